"""A fault in the user's model, met inside an actor, comes back by name and is not retried."""

import os
import sys
import threading
import time

import cvxpy as cp
import networkx as nx
import pytest

import distopt
from tests.runtime.problems import is_gone, noisy
from tests.waiting import wait_until

pytestmark = pytest.mark.usefixtures("cluster")


def test_build_raising_does_not_wait_for_the_other_nodes(tmp_path):
    def build(label):
        if label == 0:
            time.sleep(3600)
        with (tmp_path / "tries").open("a") as tries:
            print(label, file=tries)
        raise KeyError("no such site")

    with pytest.raises(distopt.ModelError, match=r"Node 1: build raised KeyError.*faults.py, line"):
        distopt.Problem(nx.path_graph(2), build).solve()
    assert (tmp_path / "tries").read_text() == "1\n"


def test_events_that_exit_are_not_taken_for_a_crash(tmp_path):
    def on_slot(label, slot):
        if (label, slot) == (1, 30):
            with (tmp_path / "tries").open("a") as tries:
                print(os.getpid(), file=tries)
            sys.exit("the feed ended")

    with pytest.raises(distopt.ModelError, match=r"Node 1, slot 30: events raised .*feed ended"):
        noisy(2, on_slot).solve(V=5)
    (pid,) = (tmp_path / "tries").read_text().split()
    wait_until(lambda: is_gone(int(pid)))


def test_actors_that_stopped_in_mid_slot_can_solve_again():
    """Each of these verdicts starts as a fault in one actor, while the other waits for it."""
    common, x = cp.Variable(name="common", bounds=[-5, 5]), cp.Variable(name="x")
    need, slope, floor = (cp.Parameter(value=v) for v in (9.0, -1.0, 0.0))
    nodes = {
        0: distopt.Node(cp.Minimize(cp.square(common - 1))),
        1: distopt.Node(
            cp.Minimize(cp.square(common - 3) + slope * x),
            [x >= 0, common >= floor],
            queued=[common >= need],
        ),
    }
    with distopt.Problem(nx.path_graph(2), nodes) as problem:
        unmet = problem.solve()
        assert unmet.status == "infeasible" and "ode 1" in unmet.message
        need.value = 0.0
        assert problem.solve().status == "unbounded"
        slope.value = 1.0
        result = problem.solve()
        assert result.status == "optimal" and common.value == pytest.approx(2, abs=1e-2)
        assert result.stats.placement == unmet.stats.placement
        floor.value = 6.0
        with pytest.raises(distopt.ModelError, match="Node 1"):
            problem.solve(V=1)  # its set is now empty


def test_an_unbounded_subproblem_of_dpp_names_the_variable():
    common, free = cp.Variable(name="common", bounds=[0, 1]), cp.Variable(name="free")
    nodes = {0: distopt.Node(cp.Minimize(common)), 1: distopt.Node(cp.Minimize(common + free))}
    with pytest.raises(distopt.ModelError, match=r"Node 1.*'free'.*compact"):
        distopt.Problem(nx.path_graph(2), nodes).solve(V=1)


def test_a_model_that_cannot_be_sent_says_what_to_do():
    lock = threading.Lock()
    with pytest.raises(distopt.ModelError, match=r"cannot be sent to the actors .*lock"):
        distopt.Problem(nx.path_graph(1), lambda label: lock and None).solve()
