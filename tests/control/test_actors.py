"""Online runs on Ray: the same decisions as in-process, whatever is lost on the way."""

import os
import pickle
import signal

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from distopt.cluster.ray_crew import RayCrew
from tests.control.street import Street, outcome
from tests.runtime.problems import pids_of
from tests.runtime.test_recovery import die, is_first_time

pytestmark = pytest.mark.usefixtures("cluster")
ON_RAY = {"backend": "ray", "actors": 3}


def in_process(street, slots):
    with street.online() as run:
        return street.steps(run, slots), outcome(run.result())


@pytest.mark.parametrize(
    ("is_built", "model"), [(True, {"wear": 0.02}), (False, {"each_slot": False})]
)
def test_the_decisions_are_the_same_to_the_last_bit(is_built, model):
    street = Street(5, **model)
    with street.online(is_built, **ON_RAY) as run:
        found = street.steps(run, 40), outcome(run.result())
    np.testing.assert_equal(found, in_process(street, 40))


@pytest.mark.slow
def test_shared_events_and_integers_are_the_same_from_solve_and_from_steps():
    price, moved = cp.Parameter(name="price"), cp.Variable(name="moved", integer=True)

    def build(n):
        backlog, jobs = distopt.Queue("backlog"), cp.Parameter()
        on = cp.Variable(name="on", boolean=True)
        return distopt.Node(
            cp.Minimize((3 - 2 * n) * price * on + (0 if n else 0.1 * moved)),
            [] if n else [moved >= 0, moved <= 2],
            updates={backlog: backlog + jobs - 3 * on + (2 * n - 1) * moved},
            events=lambda rng, slot: {jobs: rng.poisson(1)},
        )

    problem = distopt.Problem(nx.path_graph(2), build, events=lambda r, _: {price: r.uniform(1, 2)})
    with problem.online(V=4, seed=0) as run:
        assert {float(run.step().decisions[1]["moved"]) for _ in range(40)} == {0, 2}
    for backend in ("ray", "inprocess"):
        result = problem.solve(V=4, seed=0, max_slots=40, backend=backend)
        np.testing.assert_equal(outcome(result)[3:], outcome(run.result())[3:])


@pytest.mark.slow
def test_shared_events_that_differ_between_actors_are_refused():
    street = Street(2)
    nodes = {n: street.home(n) for n in range(2)}
    problem = distopt.Problem(street.graph, nodes, events=lambda *_: {street.price: os.getpid()})
    with problem.online() as run, pytest.raises(distopt.ModelError, match="different actors"):
        run.step({(n, "load"): 1 for n in range(2)})


def test_a_measurement_goes_only_to_the_actors_that_use_it(monkeypatch):
    street, sent, call = Street(), [], RayCrew.call
    with street.online(**ON_RAY) as run:
        monkeypatch.setattr(RayCrew, "call", lambda *own: sent.append(own[1]) or call(*own))
        run.step(street.readings(0) | {(1, "load"): np.pi / 4})
        (calls,) = sent
    secret = np.float64(np.pi / 4).tobytes()
    assert sorted(secret in pickle.dumps(own) for own in calls.values()) == [False, False, True]


@pytest.mark.slow
def test_a_callback_that_the_actors_copy_gets_a_warning():
    meter = cp.CallbackParam(lambda: 1.0, name="meter")
    node = distopt.Node(cp.Minimize((cp.Variable() - meter) ** 2))
    with pytest.warns(UserWarning, match="'meter' runs in the actors"):
        distopt.Problem(nx.empty_graph(1), {0: node}).online().close()


def test_a_lost_actor_is_rebuilt_within_the_step(tmp_path):
    def on_slot(n, slot):
        if (n, slot) == (2, 7) and is_first_time(tmp_path / "died"):
            die()

    street = Street(on_slot=on_slot)
    with street.online(is_built=True, **ON_RAY) as run:
        steps = street.steps(run, 13)
        os.kill(pids_of(run.result())[1], signal.SIGKILL)  # node 1, between two steps
        steps += street.steps(run, 20)
    assert run.result().stats.restarts == 2
    np.testing.assert_equal((steps, outcome(run.result())), in_process(Street(), 20))


@pytest.mark.slow
def test_a_slot_that_ipm_solves_is_the_same_to_its_accuracy():
    def steps(**options):
        wish, total, nodes = cp.Parameter(3), distopt.Total("t", at_most=np.ones(3)), {}
        for n in (0, 2, 3):
            x, level = cp.Variable(3, name="x"), distopt.State("level", np.zeros(3), target=1)
            cost = cp.Minimize(cp.sum_squares(x - n * wish))
            nodes[n] = distopt.Node(cost, adds={total: x}, updates={level: level + x})
        with distopt.Problem(nx.path_graph(5), nodes).online(each_slot=True, **options) as run:
            found = [run.step({wish: np.arange(3) + slot}) for slot in range(4)]
        return [[s.prices["t"], *(s.states[n]["level"] for n in nodes)] for s in found]

    np.testing.assert_allclose(steps(actors=5), steps(backend="inprocess"), atol=1e-6)
