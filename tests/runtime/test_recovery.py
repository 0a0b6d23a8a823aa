"""Actors that die. Each ends itself, at a slot of the test's choosing."""

import os
import signal
import time

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from tests.runtime.problems import (
    assert_resumed,
    assert_same_answer,
    is_gone,
    noisy,
    pids_of,
    ring,
    without_times,
)
from tests.waiting import wait_until

pytestmark = pytest.mark.usefixtures("cluster")


def is_first_time(marker):
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def run_with_logs(problem, **options):
    records, decisions = [], []
    result = problem.solve(
        V=5,
        seed=3,
        max_slots=300,
        callback=records.append,
        on_decision=lambda *decision: decisions.append(decision),
        **options,
    )
    return result, without_times(records), decisions


def test_node_1_dies_and_its_neighbour_dies_during_the_replay(tmp_path):
    seen = set()  # each actor has its own copy

    def on_slot(label, slot):
        if slot == 50 and is_first_time(tmp_path / "paused"):
            time.sleep(1.5)  # so that a snapshot falls due
        if slot == 0:
            assert is_first_time(tmp_path / f"began {label}"), "it went back to the start"
        if (label, slot) == (1, 200) and is_first_time(tmp_path / "first"):
            die()
        if label == 0 and slot in seen:
            die()
        seen.add(slot)

    result, records, decisions = run_with_logs(noisy(2, on_slot))
    expected, all_records, all_decisions = run_with_logs(noisy(2), backend="inprocess")
    assert result.stats.restarts == 2
    assert_same_answer(result, expected)
    assert records == all_records == without_times(result.history)
    np.testing.assert_equal(decisions, all_decisions)  # each exactly once, and in order


@pytest.mark.parametrize("method", [{"method": "admm"}, {"totals": "replicated", "V": 10}])
@pytest.mark.slow
def test_a_static_problem_recovers_to_the_same_answer(method):
    options = {"tol": 0, "max_slots": 120, "warm_start": False, **method}
    with ring() as problem:
        pids = pids_of(problem.solve(actors=2, **options))
        victims = [pids[1]]

        def tamper(record):
            if record.slot < 30:
                time.sleep(0.3)
            elif record.slot > 50 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        result = problem.solve(actors=2, callback=tamper, **options)
    assert result.stats.restarts == 1
    assert set(pids.values()) - set(pids_of(result).values()) == {pids[1]}
    assert_resumed(result, ring().solve(backend="inprocess", **options))


@pytest.mark.slow
def test_deaths_in_start_up_between_solves_and_in_recovery(tmp_path):
    wish, common = cp.Parameter(value=1.0), cp.Variable(name="common", bounds=[-9, 9])
    total = distopt.Total("total", at_most=1.0)

    def build(label):
        if label == 0 and is_first_time(tmp_path / "died"):
            die()
        x = cp.Variable(name="x", bounds=[0, 2])
        # Node 1 alone has the Parameter, and node 0 gets it only with its estimate of x.
        limits = [x <= wish] if label else []
        cost = cp.square(common - label) + cp.square(x - 2)
        return distopt.Node(cp.Minimize(cost), limits, adds={total: x})

    options = {"totals": "replicated", "V": 5, "tol": 0, "max_slots": 60, "warm_start": False}
    with distopt.Problem(nx.path_graph(2), build) as problem:
        first = problem.solve(**options)
        os.kill(pids_of(first)[0], signal.SIGKILL)
        (tmp_path / "died").unlink()  # so its replacement dies too
        wish.value = 0.25
        second = problem.solve(**options)
    assert (first.stats.restarts, second.stats.restarts) == (1, 2)
    assert_same_answer(second, problem.solve(backend="inprocess", **options))


def test_a_crash_loop_ends_and_names_the_node_and_host(tmp_path, capsys):
    def on_slot(label, slot):
        if slot == 0:
            (tmp_path / str(os.getpid())).touch()
        if (label, slot) == (1, 10):
            die()

    message = rf"node 1 on host {os.uname().nodename} died.*max_restarts=1"
    with pytest.raises(distopt.ClusterError, match=message):
        noisy(2, on_slot).solve(V=5, max_restarts=1)
    pids = [int(path.name) for path in tmp_path.iterdir()]
    assert len(pids) == 3
    assert capsys.readouterr().out == ""  # Ray itself would report each death
    wait_until(lambda: all(map(is_gone, pids)))


@pytest.mark.slow
def test_a_node_that_is_rebuilt_with_other_data_is_refused(tmp_path):
    def build(label):
        x, noise = cp.Variable(bounds=[0, 1]), cp.Parameter()

        def events(rng, slot):
            if slot == 5 and is_first_time(tmp_path / "died"):
                die()
            return {noise: 0.0}

        return distopt.Node(cp.Minimize(cp.square(x - os.getpid()) + noise * x), events=events)

    with pytest.raises(distopt.ModelError, match="build gave another model for node 0"):
        distopt.Problem(nx.path_graph(1), build).solve(V=1)
