"""Models in raw units, far from the numbers near 1 that solvers like. Optima are worked by hand."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

from distopt import Node, Problem, Total


def solve(nodes, **options):
    return Problem(nx.path_graph(len(nodes)), nodes).solve(backend="inprocess", **options)


def assert_solved(result, optimum):
    assert result.status == "optimal"
    assert result.value == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("size", [1e3, 1e4])
def test_a_quadratic_total_of_large_quantities(size):
    """Each x is pulled to twice what the budget allows it."""
    budget, nodes = Total("budget", at_most=3 * size**2), {}
    for n in range(3):
        x = cp.Variable()
        nodes[n] = Node(cp.Minimize(cp.square(x - 2 * size)), adds={budget: cp.square(x)})
    assert_solved(solve(nodes), 3 * size**2)


@pytest.mark.parametrize("capacity", [1e-3, 1e4, 1e7])
def test_log_utilities_share_a_capacity_of_any_size(capacity):
    link, weights, nodes = Total("link", at_most=capacity), np.array([1.0, 2, 3]), {}
    for n, weight in enumerate(weights):
        rate = cp.Variable()
        nodes[n] = Node(cp.Maximize(weight * cp.log(rate)), adds={link: rate})
    assert_solved(solve(nodes), weights @ np.log(capacity * weights / 6))


def test_sets_that_meet_only_far_away_are_not_called_infeasible():
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    nodes = {0: Node(cp.Minimize(x / 1e8), [y <= x / 1e8]), 1: Node(cp.Minimize(0), [y >= 1])}
    result = solve(nodes, max_slots=2000)
    assert result.status in ("optimal", "slot_limit")
    assert result.status != "optimal" or result.value == pytest.approx(1, rel=1e-3)


def test_a_slope_that_nearly_cancels_is_still_unbounded():
    x = cp.Variable(name="x")
    nodes = {0: Node(cp.Minimize(x)), 1: Node(cp.Minimize(-1.0001 * x))}
    assert solve(nodes).status == "unbounded"


@pytest.mark.parametrize("seed", range(2))
def test_nearly_collinear_features_are_right_or_not_called_optimal(seed):
    rng, weights = np.random.default_rng(seed), cp.Variable(2)
    common, faint = rng.normal(size=(2, 3, 1))
    features = np.stack([common, common + 1e-4 * faint], axis=-1)
    outcomes = faint + 0.1 * rng.normal(size=(3, 1))
    nodes = {
        n: Node(cp.Minimize(cp.sum_squares(features[n] @ weights - outcomes[n]))) for n in range(3)
    }
    optimum = np.linalg.lstsq(features.reshape(3, 2), outcomes.ravel())[1].item()
    result = solve(nodes, max_slots=1500)
    assert result.status in ("optimal", "slot_limit")
    assert result.status != "optimal" or result.value == pytest.approx(optimum, rel=1e-3)


def test_large_data_do_not_make_a_small_optimum_count_as_zero():
    theta = cp.Variable()
    nodes = {n: Node(cp.Minimize(cp.square(theta - 1e6 - n))) for n in range(3)}
    assert_solved(solve(nodes), 2)


@pytest.mark.parametrize("change", [1e-9, 1e9])
def test_a_second_solve_in_quite_other_units(change):
    theta, unit = cp.Variable(), cp.Parameter(nonneg=True, value=1.0)
    nodes = {n: Node(cp.Minimize(unit * cp.square(theta - n))) for n in range(3)}
    with Problem(nx.path_graph(3), nodes) as problem:
        assert_solved(problem.solve(backend="inprocess"), 2)
        unit.value = change
        assert_solved(problem.solve(backend="inprocess"), 2 * change)


@pytest.mark.parametrize("unit", [1e9, 1e10, 1e12])
def test_a_private_variable_near_zero_with_a_vast_range(unit):
    """The first cost's slope in w is then 2, so w = 2 and z = 2 − log 2 units."""
    w, z = cp.Variable(), cp.Variable()
    first = Node(cp.Minimize(cp.exp(w - z / unit) + 2 * z / unit), [z >= 0, z <= 3 * unit])
    result = solve({0: first, 1: Node(cp.Minimize(cp.square(w - 3)))})
    assert_solved(result, optimum := 7 - 2 * np.log(2))
    assert result.bound <= optimum + 1e-6


@pytest.mark.parametrize("unit", [1e8, 1e11])
def test_a_slight_slope_that_turns_between_solves(unit):
    w, z, slope = cp.Variable(), cp.Variable(), cp.Parameter(value=1.0)
    first = Node(cp.Minimize(100 * cp.exp(w) + slope * z / unit), [z >= 0, z <= unit])
    with Problem(nx.path_graph(2), {0: first, 1: Node(cp.Minimize(100 * cp.exp(-w)))}) as problem:
        assert_solved(problem.solve(backend="inprocess"), 200)
        slope.value = -1.0
        assert_solved(problem.solve(backend="inprocess"), 199)
