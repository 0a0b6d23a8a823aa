"""Problems built to tempt a wrong status."""

import itertools
import os
import signal

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from distopt import Node, Total
from tests.reference.workloads import section_vi


def solve(nodes, graph=None, **options):
    graph = graph or nx.path_graph(max(nodes) + 1)
    return distopt.Problem(graph, nodes).solve(backend="inprocess", **options)


def right_or_not_optimal(result, optimum, tol=1e-4):
    assert result.bound <= optimum + 1e-7 * abs(optimum)
    assert result.status in ("optimal", "slot_limit")
    assert result.status != "optimal" or abs(result.value - optimum) <= 10 * tol * abs(optimum)


@pytest.mark.parametrize(
    "pull", ["everywhere", pytest.param("at the ends", marks=pytest.mark.slow)]
)
def test_a_long_chain_with_l1_ties_is_right_or_not_called_optimal(pull):
    size, rng = 200, np.random.default_rng(0)
    x = [cp.Variable(name=f"x{n}") for n in range(size)]
    data = np.repeat(rng.normal(size=4), size // 4) + 0.3 * rng.normal(size=size)
    nodes = {}
    for n in range(size):
        is_pulled = pull == "everywhere" or n in (0, size - 1)
        cost = cp.square(x[n] - 100 - data[n]) if is_pulled else cp.Constant(0)
        nodes[n] = Node(cp.Minimize(cost + (20 * cp.abs(x[n] - x[n + 1]) if n + 1 < size else 0)))
    problem = distopt.Problem(nx.path_graph(size), nodes)
    optimum = problem.central().solve(cp.CLARABEL)
    right_or_not_optimal(problem.solve(backend="inprocess", max_slots=500), optimum)


@pytest.mark.parametrize(
    "options", [{}, {"totals": "tree", "max_slots": 2000}, {"V": 1e3, "max_slots": 2000}]
)
def test_a_tiny_shortfall_with_a_steep_price_is_not_waved_through(options):
    """The last 0.001% of the demand costs ten times as much as all the rest."""
    demand, nodes = Total("demand", equals=3.00003), {}
    for n in range(3):
        made, shed = cp.Variable(bounds=[0, 1]), cp.Variable(bounds=[0, 1])
        nodes[n] = Node(cp.Minimize(made + 1e6 * shed), adds={demand: made + shed})
    result = solve(nodes, **options)
    right_or_not_optimal(result, 33.0, 1e-2 if options else 1e-4)
    assert options or result.status == "optimal"


def test_a_variable_that_creeps_is_not_taken_for_settled():
    """y has a millionth of the slope of the rest, and a million times as far to go."""
    y, z, w = cp.Variable(name="y"), cp.Variable(name="z"), cp.Variable(name="w")
    nodes = {
        0: Node(cp.Minimize(cp.square(z - 1) + cp.abs(1e-6 * y - 1) + cp.abs(w - z))),
        1: Node(cp.Minimize(cp.square(z + 1) + cp.abs(1e-6 * y - 1) + cp.abs(w - z))),
    }
    result = solve(nodes)
    assert result.status == "optimal"
    assert result.value == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"V": 1e9, "max_slots": 300}])
def test_a_violation_is_not_hidden_by_small_units(options):
    limit = Total("limit", at_most=1e-6)
    xs = [cp.Variable(bounds=[0, 2e-6]) for _ in range(2)]
    nodes = {
        n: Node(cp.Minimize(cp.square(1e6 * x - 2)), adds={limit: x}) for n, x in enumerate(xs)
    }
    result = solve(nodes, **options)
    right_or_not_optimal(result, 4.5, 1e-2 if options else 1e-4)
    assert options or result.status == "optimal"


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("loss", [cp.sum_squares, cp.norm1])
def test_an_optimum_of_zero_is_reached(loss, unit):
    rng, theta, truth = np.random.default_rng(0), cp.Variable(4, name="theta"), np.arange(4.0)
    rows = rng.normal(size=(4, 2, 4))
    nodes = {n: Node(cp.Minimize(unit * loss(A @ theta - A @ truth))) for n, A in enumerate(rows)}
    result = solve(nodes)
    assert result.status == "optimal"
    assert result.value <= 1e-6 * unit
    np.testing.assert_allclose(theta.value, truth, atol=1e-3)


@pytest.mark.parametrize("method", ["admm", "dpp"])
def test_a_problem_with_no_cost_ends_at_a_feasible_point(method):
    theta = cp.Variable(2, bounds=[-5, 5])
    nodes = {
        0: Node(cp.Minimize(0), [theta[0] >= 1]),
        1: Node(cp.Minimize(0), [cp.sum(theta) == -1]),
    }
    result = solve(nodes, method=method)
    assert (result.status, result.value) == ("optimal", 0)
    assert theta.value[0] >= 0.98
    assert theta.value.sum() == pytest.approx(-1, abs=0.02)


@pytest.mark.parametrize("margin", [0, 1e-9, 1e-6, 1e-3])
@pytest.mark.parametrize("options", [{}, {"totals": "tree", "max_slots": 1000}])
def test_a_barely_feasible_problem_is_never_called_infeasible(margin, options):
    theta, need = cp.Variable(2, bounds=[-3, 3]), Total("need", at_least=3 - margin)
    nodes = {}
    for n in range(3):
        x, side = cp.Variable(bounds=[0, 1]), cp.sum(theta) * (1 - n)
        cost = (n + 1) * x + cp.sum_squares(theta + 2 * (1 - n) - n)
        nodes[n] = Node(cp.Minimize(cost), [side >= (1 - n) - margin], adds={need: x})
    optimum = distopt.Problem(nx.path_graph(3), nodes).central().solve(cp.CLARABEL)
    right_or_not_optimal(solve(nodes, **options), optimum, 1e-2 if options else 1e-4)


@pytest.mark.parametrize("method", ["admm", "dpp"])
def test_sets_that_do_not_meet_are_named_with_their_nodes_and_no_others(method):
    theta, other = (
        cp.Variable(name="theta", bounds=[-9, 9]),
        cp.Variable(name="other", bounds=[-9, 9]),
    )
    sets = {"a": [theta >= 2], "b": [], "c": [theta <= 1]}
    cost = cp.Minimize(cp.square(theta) + cp.square(other - 1))
    result = solve(
        {n: Node(cost, own) for n, own in sets.items()}, nx.path_graph("abc"), method=method
    )
    assert result.status == "infeasible"
    assert "variable 'theta' (nodes 'a' and 'c')" in result.message
    assert "other" not in result.message
    assert theta.value is None


@pytest.mark.parametrize("options", [{}, {"totals": "tree"}, {"totals": "replicated"}])
def test_a_total_that_cannot_be_met_is_named(options):
    fuel, fine = Total("fuel", at_least=4), Total("fine", at_most=10)
    xs = [cp.Variable(bounds=[0, 1]) for _ in range(3)]
    nodes = {n: Node(cp.Maximize(-x), adds={fuel: cp.sqrt(x), fine: x}) for n, x in enumerate(xs)}
    result = solve(nodes, **options)
    assert (result.status, result.bound) == ("infeasible", -np.inf)
    assert "total 'fuel' (nodes 0, 1 and 2)" in result.message
    assert "fine" not in result.message


@pytest.mark.parametrize("method", ["admm", "dpp"])
def test_a_queued_constraint_that_cannot_be_met_makes_the_problem_infeasible(method):
    x = cp.Variable(bounds=[0, 1])
    result = solve({1: Node(cp.Minimize(x), queued=[x >= 2])}, method=method)
    assert result.status == "infeasible"
    assert "node 1" in result.message
    assert "queued" in result.message


def unbounded_problems():
    theta, x, y = cp.Variable(2, name="theta"), cp.Variable(name="x"), cp.Variable(name="y")
    trade, shared = Total("trade", equals=1), cp.square(theta[1] - 1)
    yield (
        "'theta'",
        {
            0: Node(cp.Minimize(shared - 2 * theta[0])),
            1: Node(cp.Minimize(cp.abs(theta[0]) + shared)),
        },
    )
    yield (
        "'trade'",
        {0: Node(cp.Minimize(x), adds={trade: x}), 2: Node(cp.Minimize(2 * y), adds={trade: y})},
    )
    yield "'x'", {0: Node(cp.Minimize(shared + x), [x <= 0]), 1: Node(cp.Minimize(shared))}


@pytest.mark.parametrize(("named", "nodes"), list(unbounded_problems()))
def test_an_unbounded_problem_is_named(named, nodes):
    result = solve(nodes)
    assert (result.status, result.bound) == ("unbounded", -np.inf)
    assert named in result.message


def test_a_ray_does_not_make_an_infeasible_problem_unbounded():
    theta, x = cp.Variable(name="theta"), cp.Variable(name="x")
    nodes = {0: Node(cp.Minimize(x), [theta >= 1]), 1: Node(cp.Minimize(0), [theta <= 0])}
    assert solve(nodes).status == "infeasible"


@pytest.mark.parametrize("distance", [1e4, 1e8])
def test_a_distant_optimum_is_not_called_unbounded(distance):
    theta = cp.Variable()
    nodes = {0: Node(cp.Minimize(-theta)), 1: Node(cp.Minimize(0), [theta <= distance])}
    result = solve(nodes)
    assert result.status == "optimal"
    assert result.value == pytest.approx(-distance, rel=1e-3)


def test_the_bound_is_infinite_where_the_dual_function_is():
    a, b = cp.Variable(), cp.Variable()
    nodes = {
        0: Node(cp.Minimize(cp.square(a - b - 1))),
        1: Node(cp.Minimize(cp.square(a + 1) + cp.square(b))),
    }
    assert solve(nodes, max_slots=3).bound == -np.inf


def test_a_time_limit_returns_the_answer_so_far():
    workload = section_vi()
    result = workload.problem().solve(tol=0, max_slots=10**9, time_limit=0.2, backend="inprocess")
    assert (result.status, result.slots > 0) == ("time_limit", True)
    assert result.value == pytest.approx(workload.whole().objective.value)


@pytest.mark.parametrize("method", ["admm", "dpp"])
def test_ctrl_c_returns_the_answer_so_far(method):
    workload, calls = section_vi(), itertools.count()

    def press(_):
        if next(calls) == 2:
            os.kill(os.getpid(), signal.SIGINT)

    result = workload.problem().solve(method, callback=press, backend="inprocess")
    assert (result.status, len(result.history)) == ("interrupted", 3)
    assert result.value == pytest.approx(workload.whole().objective.value)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_history_stays_bounded_and_ends_with_the_result(monkeypatch):
    monkeypatch.setattr("distopt.runtime.history._MOST_RECORDS", 10)
    records = []
    theta = cp.Variable()
    nodes = {n: Node(cp.Minimize(cp.square(theta - n))) for n in range(2)}
    result = solve(nodes, tol=0, max_slots=500, callback=records.append)
    assert len(result.history) <= 10 < len(records)
    assert result.history[-1] == records[-1]
    assert (records[-1].slot, records[-1].value, records[-1].bound) == (
        500,
        result.value,
        result.bound,
    )


def test_a_limit_may_fall_on_any_slot_of_an_unbounded_run():
    _, nodes = next(unbounded_problems())
    last = solve(nodes).slots
    statuses = [solve(nodes, max_slots=slots).status for slots in range(10, last + 11, 10)]
    assert (set(statuses), statuses[-1]) == ({"slot_limit", "unbounded"}, "unbounded")


def test_a_tiny_total_is_not_hidden_by_the_size_of_the_first_slots():
    """Beamforming in watts, where each receiver needs 1e-13 W over its interference."""
    rng, size = np.random.default_rng(0), 4
    gains = rng.normal(size=(size, size, 3)) * (0.15 + np.eye(size))[:, :, None]

    def beams(amplitude):
        needed, nodes = Total("margin", at_least=np.full(size, 0.1 * amplitude**2)), {}
        for n in range(size):
            X, weights = cp.Variable((3, 3), PSD=True), np.where(np.arange(size) == n, 0.2, -1)
            received = cp.hstack([h @ X @ h for h in amplitude * gains[n]])
            nodes[n] = Node(cp.Minimize(cp.trace(X)), adds={needed: cp.multiply(weights, received)})
        return nodes

    optimum = distopt.Problem(nx.path_graph(size), beams(1.0)).central().solve("CLARABEL")
    result = solve(beams(1e-6))
    assert result.status == "optimal" and result.value == pytest.approx(optimum, rel=1e-3)
