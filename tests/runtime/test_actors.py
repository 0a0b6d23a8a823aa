"""Real actors on a shared local cluster, with nothing going wrong."""

import os
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import networkx as nx
import numpy as np
import psutil
import pytest

import distopt
from tests.runtime.problems import assert_same_answer, is_gone, noisy, pids_of, ring, without_times
from tests.waiting import wait_until

pytestmark = pytest.mark.usefixtures("cluster")

METHODS = [
    {"method": "admm"},
    {"totals": "tree", "V": 10, "tol": 0, "max_slots": 150},
    {"totals": "replicated", "V": 10, "tol": 0, "max_slots": 150, "root": 3},
    {"totals": "tree", "max_slots": 300},  # V is chosen as it goes
]


def connections_among(pids):
    """Pairs of the labels whose processes have a TCP connection, from the one that dialled."""
    sockets = {label: psutil.Process(pid).net_connections("tcp") for label, pid in pids.items()}
    listener = {s.laddr: n for n, own in sockets.items() for s in own if s.status == "LISTEN"}
    return {
        (n, listener[s.raddr]) for n, own in sockets.items() for s in own if s.raddr in listener
    }


def test_a_process_for_each_node_and_connections_only_along_links():
    graph = nx.Graph([("a", "relay"), ("relay", "b"), ("b", "aside"), ("b", "idle")])
    common, own = cp.Variable(name="common"), cp.Variable(name="own")
    nodes = {
        "a": distopt.Node(cp.Minimize(cp.square(common - 1))),
        "b": distopt.Node(cp.Minimize(cp.square(common - 3))),
        "aside": distopt.Node(cp.Minimize(cp.square(own - 5))),
    }
    with distopt.Problem(graph, nodes) as problem:
        result = problem.solve(link_ports=(31000, 31099), pin={"a": "node:127.0.0.1"})
        pids = pids_of(result)
        assert len({os.getpid(), *pids.values()}) == 6
        # "aside" shares nothing, but has a cost for the checks. "idle" has no use for its link.
        used = {("a", "relay"), ("relay", "b"), ("b", "aside")}
        assert connections_among(pids) == used | {(b, a) for a, b in used}
        ports = [c.laddr.port for c in psutil.Process(pids["relay"]).net_connections("tcp")]
        assert any(31000 <= port <= 31099 for port in ports)
        assert psutil.Process(pids["a"]).nice() <= psutil.Process().nice()
    assert result.status == "optimal" and result.stats.messages > 0
    assert (common.value, own.value) == pytest.approx((2, 5), abs=1e-3)
    wait_until(lambda: all(map(is_gone, pids.values())))


@pytest.mark.parametrize("actors", [2, pytest.param(4, marks=pytest.mark.slow)])
def test_every_method_gives_the_answer_that_it_gives_in_process(actors):
    with ring() as problem:
        for options in METHODS:
            result = problem.solve(actors=actors, warm_start=False, **options)
            expected = ring().solve(backend="inprocess", **options)
            assert_same_answer(result, expected)
            assert without_times(result.history) == without_times(expected.history)
            assert len(set(pids_of(result).values())) == actors


@pytest.mark.slow
def test_two_runs_with_events_share_a_cluster_and_a_port_range():
    options = {"V": 5, "max_slots": 200, "actors": 2, "link_ports": (31100, 31199)}
    with noisy() as first, noisy() as second, ThreadPoolExecutor() as pool:
        problems = {1: first, 2: second}
        for seed, problem in problems.items():
            problem.solve(seed=seed, **options)  # both are now up, so the next runs overlap
        runs = {seed: pool.submit(p.solve, seed=seed, **options) for seed, p in problems.items()}
        results = {seed: run.result() for seed, run in runs.items()}
    assert results[1].value != results[2].value
    for seed, result in results.items():
        assert_same_answer(result, noisy().solve(backend="inprocess", seed=seed, **options))


def test_maximize_and_dual_values_have_the_signs_of_cvxpy():
    x = [cp.Variable(3, name="x", bounds=[0, 5]) for _ in range(2)]
    totals = [
        distopt.Total("cap", at_most=1.0),
        distopt.Total("floor", at_least=7.0),
        distopt.Total("balance", equals=1.0),
    ]
    gains = [-cp.sum_squares(x[n] - (n + 1)) for n in range(2)]
    nodes = {
        n: distopt.Node(cp.Maximize(gains[n]), adds={t: x[n][k] for k, t in enumerate(totals)})
        for n in range(2)
    }
    both = x[0] + x[1]
    constraints = [both[0] <= 1, both[1] >= 7, both[2] == 1]
    optimum = cp.Problem(cp.Maximize(sum(gains)), constraints).solve()
    central = [v.value.copy() for v in x]

    result = distopt.Problem(nx.path_graph(2), nodes).solve(tol=1e-6)
    assert result.value == pytest.approx(optimum, rel=1e-5)
    assert result.bound >= optimum - 1e-6
    np.testing.assert_allclose([v.value for v in x], central, atol=1e-4)
    duals = [c.dual_value for c in constraints]
    np.testing.assert_allclose([t.dual_value for t in totals], duals, atol=1e-3)


def test_a_with_block_keeps_its_actors_and_takes_new_parameter_values(tmp_path):
    target, cap, own_cap = (cp.Parameter(value=v) for v in (2.0, 3.0, 9.0))
    common = cp.Variable(name="common", bounds=[-9, 9])
    x = {n: cp.Variable(name="x", bounds=[0, 9]) for n in range(2)}
    total = distopt.Total("total", at_most=cap)

    def build(label):
        with (tmp_path / "builds").open("a") as builds:
            print(os.getpid(), os.environ["HOME"], file=builds)
        y = cp.Variable(name="y", bounds=[0, 9])
        cost = cp.square(x[label] - 4) + cp.square(common - target - label) + cp.square(y - 8)
        alone = distopt.Total(f"alone {label}", at_most=own_cap)
        return distopt.Node(cp.Minimize(cost), adds={total: x[label], alone: y})

    with distopt.Problem(nx.path_graph(2), build) as problem:
        first = problem.solve(tol=1e-6)
        assert (common.value, x[0].value, x[1].value) == pytest.approx((2.5, 1.5, 1.5), abs=1e-3)
        assert first.local[1]["y"] == pytest.approx(8, abs=1e-2)
        target.value, cap.value, own_cap.value = -1.0, 5.0, 6.0
        second = problem.solve(tol=1e-6)
        assert (common.value, x[0].value, x[1].value) == pytest.approx((-0.5, 2.5, 2.5), abs=1e-3)
        assert total.dual_value == pytest.approx(3, abs=1e-2)
        assert second.local[1]["y"] == pytest.approx(6, abs=1e-3)
    assert pids_of(second) == pids_of(first)
    # Each node was built once, in its own actor, which has the user's HOME and not Ray's.
    home = os.path.expanduser("~")
    expected = sorted(f"{pid} {home}" for pid in pids_of(first).values())
    assert sorted((tmp_path / "builds").read_text().splitlines()) == expected


def test_too_many_actors_are_refused_before_any_starts():
    size = psutil.virtual_memory().total // 2**26
    x = cp.Variable()
    problem = distopt.Problem(nx.path_graph(size), {0: distopt.Node(cp.Minimize(cp.square(x)))})
    with pytest.raises(distopt.ModelError, match=r"actors need about .* Lower actors="):
        problem.solve(actors=size)


def test_a_pin_that_no_host_meets_is_refused():
    with pytest.raises(distopt.ClusterError, match="Node 2 is pinned to the resource 'north'"):
        ring().solve(pin={2: "north"})
    with pytest.raises(distopt.ModelError, match="pin names '2', which is not in the graph"):
        ring().solve(pin={"2": "north"})
