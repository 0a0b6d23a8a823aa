"""Measurements, shared events, and steps that fail."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from distopt import ModelError, Node, State
from tests.control.street import Street, alone, outcome


def echo(parameter, **others):
    """A node whose decision is the Parameter's value, as it saw it."""
    return Node(cp.Minimize(cp.sum_squares(cp.Variable(name="x") - parameter)), **others)


def seen(step, node=0):
    return pytest.approx(float(step.decisions[node]["x"]), abs=1e-9)


def test_a_parameter_keeps_its_value_until_it_is_given_another():
    p = cp.Parameter(name="p", value=1.0)
    with alone(echo(p)) as run:
        found = [seen(run.step(given)) for given in (None, {p: 2}, {}, {(0, "p"): 3})]
        p.value = 4
        found += [seen(run.step(given)) for given in ({}, {p: 5}, {})]
    assert found == [1, 2, 2, 3, 4, 5, 5] and run.slots == 7


def test_an_array_is_taken_as_it_was_when_it_was_given():
    p, buffer = cp.Parameter(2), np.array([1.0, 3.0])
    with alone(echo(p)) as run:
        first = run.step({p: buffer})
        buffer[:], first.decisions[0]["x"][...] = 0, 9
        assert seen(run.step()) == 2


def test_a_measured_state_goes_on_from_there():
    level = State("level", 1.0)
    with alone(echo(level, updates={level: level + 1})) as run:
        steps = [run.step(given) for given in ({}, {level: 7}, {})]
    assert [seen(step) for step in steps] == [1, 7, 8] and level.value == 1


def test_shared_events_are_seen_alike_and_give_way_to_measurements():
    p = cp.Parameter(name="p")
    nodes = {n: echo(p) for n in range(3)}
    problem = distopt.Problem(nx.path_graph(3), nodes, events=lambda rng, _: {p: rng.normal()})
    with pytest.warns(UserWarning, match="share"), problem.online(backend="inprocess") as run:
        steps = [run.step(), run.step({p: 7}), run.step()]
    assert all(seen(step, 0) == seen(step, n).expected for step in steps for n in nodes)
    assert [seen(step) == 7 for step in steps] == [False, True, False]


def bad_readings(street):
    yield {(1, "load"): np.nan}, "Node 1, slot 5.*'load'.*NaN"
    yield {street.price: np.inf}, "Nodes 0, 1 and 2, slot 5.*'price'"
    yield {(2, "load"): [1, 2]}, "Node 2, slot 5.*'load'"
    yield {(2, "load"): None}, "Node 2, slot 5.*'load'"
    yield {(2, "load"): "1"}, "Node 2, slot 5.*'load'"
    yield {(0, "lode"): 1}, "Node 0, slot 5.*'lode'.*It has.*'load'"
    yield {(7, "load"): 1}, "Slot 5.*node 7"
    yield {cp.Parameter(name="other"): 1}, "Slot 5.*'other', which no node uses"
    yield {"price": 1}, "Slot 5.*key 'price'"
    yield {(1, "level"): 50, street.price: 99}, "node 1.*slot 5"
    yield {(1, "load"): 50, street.price: 99}, "feeder.*slot 5"


@pytest.mark.parametrize("actors", [None, 3])
def test_a_step_that_fails_leaves_the_run_as_it_was(actors, request):
    options = {"backend": "ray", "actors": actors} if actors else {}
    if actors:
        request.getfixturevalue("cluster")
    street = Street()
    with street.online() as unbroken:
        expected = street.steps(unbroken, 12)
    with street.online(**options) as run:
        steps = street.steps(run, 5)
        for bad, words in bad_readings(street):
            with pytest.raises(ModelError, match=words):
                run.step(street.readings(5) | bad)
            assert run.slots == 5
        run.result()
        steps += street.steps(run, 12)
    np.testing.assert_equal(steps, expected)
    np.testing.assert_equal(outcome(run.result()), outcome(unbroken.result()))


@pytest.mark.parametrize("fault", [KeyboardInterrupt, OSError])
def test_a_slot_cut_short_draws_the_same_events_again(fault):
    def draws(faults):
        def events(rng, slot):
            value = rng.normal()
            if slot == 2 and faults:
                raise faults.pop()
            return {p: value}

        p, found = cp.Parameter(), []
        with alone(echo(p, events=events), seed=0) as run:
            while run.slots < 5:
                try:
                    found.append(seen(run.step()).expected)
                except (KeyboardInterrupt, ModelError):
                    assert run.slots == 2
        return found

    assert draws([fault]) == draws([])


def test_a_parameter_with_no_value_is_named():
    p = cp.Parameter(name="p")
    with alone(echo(p)) as run:
        with pytest.raises(ModelError, match=r"Node 0, slot 0.*'p'.*measure it"):
            run.step()
        assert run.result().slots == 0
        assert seen(run.step({p: 2})) == 2


def test_an_update_with_no_value_is_named():
    level, p = State("level", 1.0), cp.Parameter()
    with alone(echo(p, updates={level: cp.log(p)})) as run:
        with pytest.raises(ModelError, match="Node 0, slot 0: the update of 'level' is NaN"):
            run.step({p: -1})
        assert run.step({p: 1}).states[0]["level"] == 0


def test_a_closed_run_says_so():
    run = alone(echo(1.0))
    run.close()
    run.close()
    with pytest.raises(ModelError, match="closed"):
        run.step()


def test_the_callbacks_of_solve_are_called():
    street, decisions, records = Street(), [], []
    with street.online(on_decision=lambda *d: decisions.append(d), callback=records.append) as run:
        steps = street.steps(run, 30)
    assert decisions == [(n, s["slot"], s["decisions"][n]) for s in steps for n in range(3)]
    assert records and records == run.result().history[: len(records)]


def test_a_misspelt_option_is_named():
    with pytest.raises(ModelError, match=r"online\(\) has no option 'eachslot'.*each_slot"):
        Street().online(eachslot=True)
