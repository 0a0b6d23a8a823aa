"""Limits far beyond the data, written for infinity or meant as they are. Optima are by hand."""

import cvxpy as cp
import numpy as np
import pytest

from distopt import ModelError, Node, Total
from tests.model.paths import assert_optimal, on_path, solve

HUGE = [1e15, 1e20, 1e30, np.finfo(float).max]
WAYS = {
    "bounds": lambda top: (cp.Variable(2, bounds=[0, top]), lambda x: []),
    "both bounds": lambda top: (cp.Variable(2, bounds=[-top, np.array([9.9, top])]), lambda x: []),
    "constraint": lambda top: (cp.Variable(2), lambda x: [x[0] + 2 * x[1] <= top, x >= -top]),
    "atom": lambda top: (cp.Variable(2), lambda x: [cp.norm1(x) <= top]),
    "Parameter": lambda top: (cp.Variable(2), lambda x: [x <= cp.Parameter(value=top)]),
}


@pytest.mark.parametrize("top", HUGE)
@pytest.mark.parametrize("way", WAYS)
def test_a_huge_limit_beside_a_cone_acts_as_none(way, top):
    x, limits = WAYS[way](top)
    problem = on_path(
        Node(cp.Minimize(-cp.sum(x)), [cp.norm(x) <= 10, *limits(x)]),
        Node(cp.Minimize(-2 * x[0]), limits(x)),
    )
    assert_optimal(solve(problem, max_slots=300), -10 * np.hypot(3, 1))


@pytest.mark.parametrize("top", [1e20, 1e30])
def test_the_run_is_that_with_infinite_bounds(top):
    def run(top):
        x = cp.Variable(bounds=[-top, top])
        return solve(on_path(Node(cp.Minimize(cp.exp(x))), Node(cp.Minimize(-2 * x))))

    assert_optimal(result := run(top), 2 - 2 * np.log(2))
    assert result.slots == run(np.inf).slots


def test_a_ray_runs_through_a_limit_that_stands_for_infinity():
    x = cp.Variable(name="x", bounds=[0, 1e20])
    problem = on_path(Node(cp.Minimize(-x)), Node(cp.Minimize(x / 2)))
    result = solve(problem)
    assert result.status == "unbounded" and "below 1e+20" in result.message
    with pytest.raises(ModelError, match="unbounded along variable 'x'"):
        solve(problem, V=1)


@pytest.mark.parametrize("top", [1e9, 6e23])
def test_a_huge_limit_that_the_answer_reaches_holds(top):
    x = cp.Variable(bounds=[0, top])
    assert_optimal(solve(on_path(Node(cp.Minimize(cp.square(x - 3 * top))))), 4 * top**2)


def test_a_far_limit_that_matters_beside_a_cone_holds():
    x, y = cp.Variable(bounds=[0, 1e9]), cp.Variable(2)
    problem = on_path(Node(cp.Minimize(-x / 1e9 + cp.norm(y - 1)), [y <= 0]))
    assert_optimal(solve(problem), np.sqrt(2) - 1)


def test_a_huge_limit_on_a_huge_term_is_an_ordinary_one():
    x = cp.Variable()
    assert_optimal(solve(on_path(Node(cp.Maximize(x), [1e20 * x <= 2e20]))), 2)


def with_a_cone(x):
    """Within the ball, which does not bind."""
    return cp.Minimize(cp.sum_squares(x - 2)), [cp.norm(x) <= 5]


METHODS = [{}, {"totals": "tree"}, {"totals": "replicated"}]


@pytest.mark.parametrize("options", METHODS, ids=str)
@pytest.mark.parametrize("top", [1e3, 1e12, 1e30])
def test_a_slack_entry_of_a_total_hides_no_miss_in_another(top, options):
    total, xs = Total("sum", at_most=[2, top]), [cp.Variable(2) for _ in range(2)]
    result = solve(on_path(*(Node(*with_a_cone(x), adds={total: x}) for x in xs)), **options)
    assert_optimal(result, 2, rel=5e-2 if options else 1e-3)
    assert total.dual_value == pytest.approx([2, 0], abs=0.2)
    assert result.totals["sum"].bound.tolist() == [2, top]


@pytest.mark.parametrize("method", ["admm", "dpp"])
@pytest.mark.parametrize("top", [1e9, 1e30])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_slack_entry_of_a_queued_constraint_hides_no_miss_in_another(sign, top, method):
    x, limit = cp.Variable(2), np.array([1, top])
    queued = [x <= limit] if sign == 1 else [-x >= -limit]
    result = solve(on_path(Node(*with_a_cone(x), queued=queued)), method=method)
    assert_optimal(result, 1, rel=5e-2)
    assert result.bound <= 1 + 1e-7


def test_a_limit_can_come_and_go_between_solves():
    top, xs = cp.Parameter(2), [cp.Variable(2) for _ in range(2)]
    total = Total("sum", at_least=-top)
    with on_path(*(Node(*with_a_cone(x), adds={total: -x}) for x in xs)) as problem:
        for top.value, optimum in [([2, 2], 4), ([2, 1e30], 2), ([1e30, 0], 8), ([2, 2], 4)]:
            assert_optimal(solve(problem), optimum)


def test_a_replicated_total_that_is_missed_by_little_of_its_size_is_not_optimal_for_that():
    total, xs = Total("sum", at_most=1002), [cp.Variable(bounds=[0, 5]) for _ in range(2)]
    nodes = [Node(cp.Minimize(cp.square(x - 2) + 1), adds={total: x + 500}) for x in xs]
    assert_optimal(solve(on_path(*nodes), totals="replicated"), 4, rel=5e-2)
