"""A total's bound may hold variables, and one that cannot be met names its entries."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from distopt import Node, Problem, Total
from tests.model.paths import assert_optimal, on_path, solve

CAPACITY = np.array([2.0, 1.0])


def balancing(sense="at_most", bound=lambda t: CAPACITY * t):
    """Two nodes each send 3 over two links. A third pays for the worst utilisation, which is 2."""
    t, sign = cp.Variable(name="t", bounds=[0, 10]), -1 if sense == "at_least" else 1
    load = Total("load", **{sense: sign * bound(t)})

    def build(n):
        if n == 2:
            return Node(cp.Minimize(t))
        x = cp.Variable(2, name="x", bounds=[0, 3])
        return Node(cp.Minimize(0), [cp.sum(x) == 3], adds={load: sign * x})

    return build, load, t


@pytest.mark.parametrize("method", ["admm", "ipm"])
@pytest.mark.parametrize("sense", ["at_most", "at_least", "equals"])
def test_a_bound_may_hold_a_variable(sense, method):
    build, load, t = balancing(sense)
    problem = on_path(*map(build, range(3)))
    result = solve(problem, method=method)
    assert_optimal(result, 2)
    assert load.dual_value == pytest.approx([1 / 3, 1 / 3], rel=1e-2)
    total, sign = result.totals["load"], -1 if sense == "at_least" else 1
    assert total.bound == pytest.approx(sign * CAPACITY * t.value)
    assert total.value == pytest.approx(sign * np.array([4, 2]), rel=1e-3)
    assert problem.central().solve(solver=cp.CLARABEL) == pytest.approx(2)


@pytest.mark.parametrize("totals", ["replicated", "tree"])
def test_under_dpp(totals):
    problem = on_path(*map(balancing()[0], range(3)))
    assert_optimal(solve(problem, method="dpp", totals=totals), 2, rel=0.1)


@pytest.mark.parametrize("backend", ["inprocess", "ray"])
def test_from_a_build_function(backend, request):
    if backend == "ray":
        request.getfixturevalue("cluster")
    build, _, t = balancing()
    assert_optimal(Problem(nx.path_graph(3), build).solve(backend=backend, actors=2), 2)
    assert t.value == pytest.approx(2, rel=1e-3)


def test_a_concave_scalar_bound_follows_its_parameter_and_can_be_replaced():
    capacity = cp.Parameter(nonneg=True)
    build, load, t = balancing(bound=lambda t: capacity * cp.sqrt(t))
    with on_path(*map(build, range(3))) as problem:
        for capacity.value in (1.0, 3.0):
            assert_optimal(solve(problem), (3 / capacity.value) ** 2)
        load.bound = CAPACITY * t
        assert_optimal(solve(problem), 2)
        load.bound = 3.0
        assert_optimal(solve(problem), 0)


def test_a_variable_that_only_the_bound_holds_is_solved_for():
    share, x, y = cp.Variable(bounds=[0, 1]), cp.Variable(), cp.Variable()
    first, second = Total("first", at_most=4 * share), Total("second", at_most=4 - 4 * share)
    nodes = [Node(cp.Maximize(2 * x), adds={first: x}), Node(cp.Maximize(y), adds={second: y})]
    assert_optimal(solve(on_path(*nodes)), 8)
    assert share.value == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("bound", "cause"),
    [
        (lambda t: cp.square(t), "must be real and concave"),
        (lambda t: np.inf * t, "NaN or infinity"),
        (lambda t: np.ones(3) * t, r"shape \(3,\)"),
    ],
)
def test_a_bad_bound_is_refused(bound, cause):
    with pytest.raises(distopt.ModelError, match=cause):
        solve(on_path(*map(balancing(bound=bound)[0], range(3))))


@pytest.mark.parametrize("method", ["admm", "ipm", "dpp"])
@pytest.mark.parametrize(
    ("shape", "short", "named"),
    [
        ((24,), [17], "at entry 17 "),
        ((24,), [3, 17], "at entries 3 and 17 "),
        ((2, 3), [5], "1, 2"),
    ],
)
def test_a_total_that_cannot_be_met_names_the_entries(shape, short, named, method):
    limit = np.full(shape, 5.0)
    limit.flat[short] = 1.0
    feeder = Total("feeder", at_most=limit)
    loads = [cp.Variable(shape, bounds=[1, 2]) for _ in range(2)]
    nodes = [Node(cp.Minimize(cp.sum_squares(x - 2)), adds={feeder: x}) for x in loads]
    result = solve(on_path(*nodes), method=method)
    assert result.status == "infeasible"
    assert "'feeder'" in result.message and named in result.message


def test_further_culprits_are_not_taken_for_further_entries():
    shared = [cp.Variable(2, name=f"v{k}") for k in range(6)]
    total = sum(variable[1] for variable in shared)
    costs = cp.Minimize(sum(map(cp.sum_squares, shared)))
    nodes = Node(costs, [total >= 1]), Node(costs, [total <= 0])
    assert "at entry 1, with 2 more like them" in solve(on_path(*nodes), method="ipm").message
