"""Queues and decisions with one owner, against numpy and linear programs."""

from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from tests.control.routing import Routing
from tests.control.street import alone

ABILENE = distopt.read_graph(Path(__file__).parents[2] / "graphs/abilene.edges").to_undirected()
SMALL = Routing(nx.cycle_graph(4), [0, 1])


def follow(routing, slots, V=3.0, **options):
    problem, inlets = routing.model()
    rng, backlog, rates = np.random.default_rng(0), 0 * routing.stays, 0.9 * routing.capacity()
    with problem.online(V=V, **options) as run:
        for _ in range(slots):
            arrivals = rates * rng.uniform(0, 2, rates.shape)
            step = run.step(dict(zip(inlets, arrivals, strict=True)))
            flows, backlog = routing.slot(backlog, arrivals, V)
            found = [step.states[n]["backlog"] for n in routing.labels]
            np.testing.assert_allclose(found, backlog, rtol=0, atol=1e-6)
            assert step.cost == pytest.approx(routing.costs @ flows.sum(axis=1), abs=1e-6)
            for a, b in routing.links:
                assert (step.decisions[a][f"{a}>{b}"] == step.decisions[b][f"{a}>{b}"]).all()
    assert backlog.max() > 2 * V


def test_backlogs_match_numpy_in_every_slot():
    follow(Routing(ABILENE, [0, 5, 8]), 200, backend="inprocess")


def test_backlogs_match_numpy_on_ray(cluster):
    follow(Routing(ABILENE, [0, 5, 8]), 200, actors=3)


@pytest.mark.slow
def test_backlogs_match_numpy_with_an_actor_for_each_node(cluster):
    follow(Routing(ABILENE, [0, 5, 8]), 1000, actors=11)


def simulate(routing, load, V, slots, **options):
    problem, _ = routing.model(load * routing.capacity())
    return problem.solve(V=V, max_slots=slots, seed=0, backend="inprocess", **options)


def backlogs(result):
    return [own["backlog"] for own in result.states.values()]


@pytest.mark.parametrize(
    ("routing", "slots"),
    [(SMALL, 1000), pytest.param(Routing(ABILENE, [0, 5, 8]), 4000, marks=pytest.mark.slow)],
)
def test_only_a_load_beyond_capacity_is_said_to_grow(routing, slots):
    light, heavy = (simulate(routing, load, 2, slots) for load in (0.95, 1.05))
    assert "cannot be carried" in heavy.message and any(q.grows for q in backlogs(heavy))
    assert "carried" not in light.message and not any(q.grows for q in backlogs(light))
    total = sum(q.values.sum(axis=1) for q in backlogs(light))
    _, second, _, last = (quarter.mean() for quarter in np.array_split(total, 4))
    assert last < 1.2 * second


@pytest.mark.parametrize("V", [100, 1000])
def test_queues_that_have_yet_to_fill_are_no_overload(V):
    result = simulate(SMALL, 0.5, V, V // 2 + 100)
    assert "carried" not in result.message and not any(q.grows for q in backlogs(result))
    assert V < 1000 or "still filling" in result.message


@pytest.mark.parametrize(("budget", "V"), [(1.1, 10), (1.1, 3000), (0.9, 10)])
def test_an_overload_can_come_from_a_limit_on_average(budget, V):
    served, jobs, backlog = cp.Variable(bounds=[0, 4]), cp.Parameter(), distopt.Queue("jobs")
    node = distopt.Node(
        cp.Minimize(0.1 * cp.square(served)),
        queued=[served <= budget],
        updates={backlog: backlog + jobs - served},
        events=lambda rng, slot: {jobs: rng.uniform(0.5, 1.5)},
    )
    problem = distopt.Problem(nx.empty_graph(1), {0: node})
    result = problem.solve(V=V, max_slots=1000, seed=0, backend="inprocess")
    assert result.states[0]["jobs"].grows == (budget < 1)


@pytest.mark.slow
def test_cost_and_backlog_trade_as_the_theory_says():
    """With cost ½·served², the slot serves backlog/V. So the backlog averages V, and the cost
    exceeds ½ by half of served's variance, which is that of the arrivals over 2V − 1."""
    arrivals = np.random.default_rng(0).uniform(0, 2, 3000)
    arrivals /= arrivals.mean()
    for V in (2, 4, 8):
        served, jobs, backlog = cp.Variable(bounds=[0, 9]), cp.Parameter(), distopt.Queue("q", V)
        updates = {backlog: backlog + jobs - served}
        with alone(distopt.Node(cp.Minimize(served**2 / 2), updates=updates), V=V) as run:
            for count in arrivals:
                run.step({jobs: count})
        result = run.result()
        assert result.value - 0.5 == pytest.approx(arrivals.var() / (4 * V - 2), rel=0.15)
        assert result.states[0]["q"].average == pytest.approx(V, rel=0.01)


@pytest.mark.slow
def test_routing_costs_fall_to_the_linear_programs():
    optimum, Vs = SMALL.least_cost(0.8 * SMALL.capacity()), (2, 16, 32, 64)
    results = [simulate(SMALL, 0.8, V, 6000, burn_in=2000) for V in Vs]
    assert results[0].value > 1.2 * optimum
    assert [r.value for r in results[1:]] == pytest.approx([optimum] * 3, rel=0.02)
    sizes = [sum(q.average.sum() for q in backlogs(r)) for r in results[1:]]
    assert np.divide(sizes[1:], sizes[:-1]) == pytest.approx(2, rel=0.15)
