"""Changes of graph and real silences, on Ray. Only the run's own actors get signals."""

import os
import signal
import time
from contextlib import contextmanager, suppress

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from tests.control.street import Street
from tests.networks.market import (
    SUPPLY,
    J,
    Market,
    assert_at_optimum,
    decided,
    line_of_queues,
    steps,
)
from tests.runtime.problems import is_gone, pids_of
from tests.waiting import wait_until

pytestmark = pytest.mark.usefixtures("cluster")
slow = pytest.mark.slow
PATIENT = {"backend": "ray", "actors": 4, "patience": 0.05}


@contextmanager
def stopped(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGCONT)


def until_all_are_back(run, seconds=120):
    found, deadline = [run.step()], time.monotonic() + seconds
    while found[-1].missing:
        assert time.monotonic() < deadline
        found.append(run.step())
    return found


@pytest.mark.parametrize(
    ("is_built", "actors"), [(True, 2), pytest.param(False, None, marks=slow)], ids=str
)
def test_changes_give_the_same_decisions_as_in_process(is_built, actors):
    def story(**options):
        street = Street(3, each_slot=False)
        street.feeder.bound = limit = cp.Parameter(value=4.0)
        with street.online(is_built, **options) as run:
            found = [run.step(street.readings(0) | {limit: 3.0}), *steps(run, 3)]
            places = [pids_of(run.result())]
            run.add(3, street.home(3), links=[0, 2])
            found += [run.step({(3, "load"): 1.0}), *steps(run, 3)]
            run.remove(1)
            run.add(4, street.home, links=[3])
            found += [run.step({(4, "load"): 0.5, street.price: 0.3}), *steps(run, 3)]
            run.remove(0)
            found += steps(run, 3)
            return list(map(vars, found)), [*places, pids_of(run.result())]

    found, (first, last) = story(backend="ray", actors=actors)
    np.testing.assert_equal(found, story()[0])
    assert last[2] == first[2] and len(set(last.values())) == (actors or 3)
    wait_until(lambda: all(map(is_gone, set(first.values()) - set(last.values()))))


@slow
def test_closed_flows_a_failed_change_and_a_lost_actor_leave_the_same_run():
    graph = nx.cycle_graph(4)

    def story(**options):
        nodes, found = line_of_queues(graph), []
        with distopt.Problem(graph, nodes.get).online(V=2, **options) as run:
            found += steps(run, 9)
            with pytest.raises(distopt.ModelError, match="build raised ZeroDivisionError"):
                run.add(9, lambda label: 1 / 0, links=[0])
            for change in (lambda: run.remove(1), lambda: run.add(1, nodes[1], links=[0, 2])):
                if options["backend"] == "ray":
                    os.kill(pids_of(run.result())[0], signal.SIGKILL)
                change()
                found += steps(run, 9)
        return list(map(vars, found))

    np.testing.assert_equal(story(backend="ray"), story(backend="inprocess"))


@pytest.mark.parametrize(("silent", "count"), [(2, 20), pytest.param(1, 200, marks=slow)])
def test_the_others_decide_while_an_actor_is_stopped_and_it_then_rejoins(silent, count):
    with Market().online(**PATIENT) as run:
        found = steps(run, 60)
        with stopped(pids_of(run.result())[silent]):
            meanwhile = steps(run, count)
            assert run.result().slots == 60 + count
        assert all(silent in step.missing and silent not in step.decisions for step in meanwhile)
        # A busy machine may make any other miss a step now and then.
        assert np.mean([len(step.decisions) for step in meanwhile]) > 2.5
        found += meanwhile + until_all_are_back(run) + steps(run, 250)
        run.add("passer-by", None)  # so that nothing is left on its way
        result = run.result()
    terms = np.array([decided(step, "x").sum() for step in found])
    assert J(result) == pytest.approx((terms - SUPPLY).sum(), abs=1e-8)
    assert result.violation < 0.05 and result.stats.restarts == 0


@slow
def test_a_node_that_is_slow_once_misses_some_steps_and_its_late_decision_is_void():
    market = Market(on_slot=lambda n, slot: time.sleep(1.5) if (n, slot) == (3, 10) else None)
    with market.online(is_built=True, **PATIENT) as run:
        found = steps(run, 11) + until_all_are_back(run)
    assert 3 in found[10].missing
    own = [step.decisions[3]["x"] for step in found if 3 not in step.missing]
    assert found[-1].states[3]["used"] == pytest.approx(sum(own))


@slow
def test_a_dead_actor_is_replaced_while_the_others_go_on():
    with Market().online(is_built=True, **PATIENT) as run:
        found = steps(run, 20)
        os.kill(pids_of(run.result())[1], signal.SIGKILL)
        found += until_all_are_back(run)
        assert len(found) > 22 and run.result().stats.restarts == 1
        own = [step.decisions[1]["x"] for step in found if 1 not in step.missing]
        assert found[-1].states[1]["used"] == pytest.approx(sum(own))


@slow
def test_no_step_waits_for_a_replacement_and_it_needs_no_silent_actor(tmp_path):
    market, gate, begun = Market(), tmp_path / "closed", tmp_path / "begun"

    def build(n):
        while gate.exists():
            begun.touch()
            time.sleep(0.05)
        return market.node(n)

    with distopt.Problem(market.graph, build).online(V=10, **PATIENT) as run:
        found, pids = steps(run, 20), pids_of(run.result())
        with stopped(pids[2]):
            gate.touch()
            os.kill(pids[0], signal.SIGKILL)
            wait_until(lambda: found.append(run.step()) or begun.exists())
            found += steps(run, 5)
            assert {0, 2} <= set(found[-1].missing)
            gate.unlink()
            wait_until(lambda: found.append(run.step()) or found[-1].missing == [2])
        found += until_all_are_back(run) + steps(run, 5)
        run.cut(0, 1)  # so that nothing is left on its way
        result = run.result()
    assert result.stats.restarts == 1 and pids_of(result)[2] == pids[2]
    owed = sum(decided(step, "x").sum() - SUPPLY for step in found)
    assert J(result) == pytest.approx(owed, abs=1e-8)


@slow
def test_an_actor_that_stops_between_calls_is_never_taken_for_hung():
    with Market().online(hang_timeout=1, **PATIENT) as run:
        until_all_are_back(run)
        pid = pids_of(run.result())[2]
        with stopped(pid), pytest.raises(distopt.ClusterError, match=r"node 2 did not answer"):
            run.cut(0, 1)
        until_all_are_back(run)
        with pytest.raises(distopt.ModelError, match="build raised ZeroDivisionError"):
            run.add(9, lambda label: 1 / 0, links=[0])
        with stopped(pid):
            assert 2 in run.step().missing
            assert (run.result().stats.restarts, pids_of(run.result())[2]) == (0, pid)


@slow
def test_nodes_hear_each_other_through_a_relay_that_never_waits_for_them():
    market = Market(nx.path_graph(2), on_slot=lambda n, slot: time.sleep(0.1))
    with market.online(is_built=True, **PATIENT | {"patience": 0.03}) as run:
        run.add("relay", None, links=[0, 1])
        run.cut(0, 1)
        found = steps(run, 150)
    assert np.mean([not step.missing for step in found]) > 0.5
    last = next(step for step in reversed(found) if not step.missing)
    assert_at_optimum(last, [0, 1], tolerance=0.1)
    assert run.result().stats.late_messages > 0


@slow
@pytest.mark.parametrize("sent", [signal.SIGSTOP, signal.SIGKILL])
def test_missing_nodes_can_be_removed_and_a_bad_step_waits_for_none(sent):
    def fail(n, slot):
        assert (n, slot) != (0, 8) or sent == signal.SIGKILL or tries.append(1) or len(tries) > 1

    tries = []
    with Market(on_slot=fail).online(max_restarts=0, **PATIENT | {"patience": 0.5}) as run:
        steps(run, 6)
        pid = pids_of(run.result())[1]
        with stopped(pid):
            os.kill(pid, sent)
            assert steps(run, 2)[-1].missing == [1]
            if sent == signal.SIGSTOP:
                with pytest.raises(distopt.ModelError, match="Node 0, slot 8"):
                    run.step()
            run.remove(*run.step().missing)
            assert_at_optimum(steps(run, 250)[-1], [0, 2, 3])
        wait_until(lambda: is_gone(pid))
