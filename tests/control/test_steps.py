"""Measurements, shared events, and steps that fail."""

import signal
from unittest.mock import Mock

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from distopt import ModelError, Node, State
from distopt.local.subproblem import Subproblem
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


@pytest.mark.parametrize("usual", [1.0, 1, np.ones(2)])
def test_setting_the_same_value_again_counts(usual):
    p = cp.Parameter(np.shape(usual), value=usual)
    with alone(echo(p)) as run:
        for _ in range(2):
            assert seen(run.step({p: 9 * usual})) == 9
            p.value = usual
            assert seen(run.step()) == 1


@pytest.mark.parametrize("bad", [None, np.inf])
def test_a_measurement_replaces_a_bad_value(bad):
    p = cp.Parameter(name="p", value=1.0)
    with alone(echo(p)) as run:
        p.value = bad
        with pytest.raises(ModelError, match=r"Node 0, slot 0.*'p'"):
            run.step()
        assert [seen(run.step(given)) for given in ({p: 2}, {})] == [2, 2]


def test_two_runs_of_one_model_leave_each_other_alone():
    p, clock = cp.Parameter(value=1.0), State("clock")
    node = echo(p + clock, updates={clock: clock + 1})
    with alone(node) as first:
        first.step({p: 10})
        with alone(node) as second:
            found = [seen(run.step()) for run in (first, second, first, second)]
    assert found == [11, 1, 12, 2]


def test_a_parameter_has_one_value_whichever_node_names_it():
    p, total = cp.Parameter(name="p"), distopt.Total("t", at_most=1)
    problem = distopt.Problem(nx.path_graph(2), {n: echo(p, adds={total: 0}) for n in range(2)})
    with problem.online(backend="inprocess") as run:
        assert seen(run.step({(0, "p"): 3}), node=1) == 3
        with pytest.raises(ModelError, match="Slot 1: the step set Parameter 'p' twice"):
            run.step({(0, "p"): 3, (1, "p"): 4})


def test_events_that_set_a_value_themselves_are_followed():
    def events(rng, slot):
        p.value = slot
        return {}

    p = cp.Parameter(value=0)
    problem = distopt.Problem(nx.empty_graph(1), {0: echo(p, events=events)})
    assert problem.solve(max_slots=9, backend="inprocess").value == pytest.approx(0, abs=1e-9)


def test_a_parameter_that_only_one_node_draws_gets_a_warning():
    p, total = cp.Parameter(name="p", value=1.0), distopt.Total("t", at_most=1)
    nodes = {0: echo(p, adds={total: 0}, events=lambda *_: {p: 2}), 1: echo(p, adds={total: 0})}
    run = distopt.Problem(nx.path_graph(2), nodes).online(backend="inprocess")
    with run, pytest.warns(UserWarning, match="'p' is drawn by the events of node 0"):
        run.step()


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
    yield {(1, "level"): 50, street.price: 99}, "Node 1: its set is empty.*slot 5"
    yield {(2, "level"): -50}, "Node 2: its set is empty.*slot 5"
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


@pytest.mark.parametrize("where", ["on_decision", "ctrl-c"])
def test_a_step_that_raises_after_its_slot_is_undone(where, tmp_path):
    def on_decision(node, slot, values):
        if slot == 1 and faults:
            faults.pop()()

    faults = [(lambda: 1 / 0) if where == "on_decision" else lambda: signal.raise_signal(2)]
    clock, x = State("clock"), cp.Variable()
    node = Node(cp.Minimize((x - clock) ** 2), updates={clock: clock + 1})
    with alone(node, on_decision=on_decision, checkpoint=tmp_path / "run.ckpt") as run:
        run.step()
        with pytest.raises((ZeroDivisionError, KeyboardInterrupt)):
            run.step()
        with alone(node, checkpoint=tmp_path / "run.ckpt") as resumed:
            assert (run.slots, resumed.slots, x.value) == (1, 1, 0)
        assert run.step().states[0]["clock"] == 2


def test_limits_are_new_even_if_taking_them_in_was_cut_short(monkeypatch):
    x, limit = cp.Variable(name="x"), cp.Parameter()
    with alone(Node(cp.Maximize(x), [x <= limit])) as run:
        run.step({limit: 5})
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Subproblem, "_read_constraints", Mock(side_effect=KeyboardInterrupt))
            run.step({limit: 1})
        assert seen(run.step({limit: 1})) == 1


@pytest.mark.parametrize("gain", [cp.log, cp.log1p, cp.sqrt])
def test_a_gain_with_no_end_is_no_decision(gain):
    rate, backlog = cp.Variable(name="rate", nonneg=True), distopt.Queue("backlog")
    node = Node(cp.Maximize(gain(rate)), updates={backlog: backlog + rate - 1})
    with alone(node) as run, pytest.raises(distopt.DistoptError, match=r"Node 0.*'rate'.*slot 0"):
        run.step()


def test_a_decision_may_be_huge():
    with alone(echo(3e12)) as run:
        assert run.step().decisions[0]["x"] == pytest.approx(3e12)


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
