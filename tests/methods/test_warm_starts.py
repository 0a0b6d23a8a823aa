"""A warm start is right, and never much worse than a cold one."""

import cvxpy as cp
import numpy as np
import pytest

from distopt import Node, Total
from distopt.methods.admm.weights import Weights
from tests.model.paths import assert_optimal, on_path, solve
from tests.reference.changing_problems import FAMILIES, solves


@pytest.mark.parametrize(("seed", "change"), [(0, 0.01), (5, 0.0), (1, 0.3)])
@pytest.mark.parametrize("family", FAMILIES)
def test_on_problems_with_idle_links_or_no_cost_left(family, seed, change):
    for warm, cold, optimum in solves(family, seed, change, count=3, max_slots=1000):
        assert_optimal(warm, optimum)
        assert warm.slots <= (2 if change > 0.1 else 1) * cold.slots


def following(count=4):
    theta, wish = cp.Variable(), cp.Parameter(value=1.0)
    return on_path(*(Node(cp.Minimize(cp.square(theta - n * wish))) for n in range(count))), wish


@pytest.fixture
def useless_weights(monkeypatch):
    inherit = Weights.inherit

    def spoil(self):
        inherit(self)
        self.rho, self.gain = 1e9 * self.rho, 0 * self.gain

    monkeypatch.setattr(Weights, "inherit", spoil)
    monkeypatch.setattr("distopt.methods.admm.weights._LEAST_GAIN", 0.0)


def test_a_warm_start_that_goes_nowhere_is_given_up_for_a_cold_one(useless_weights):
    problem, wish = following()
    first = solve(problem)
    wish.value = 1.5
    warm, cold = (solve(problem, method="admm", warm_start=is_warm) for is_warm in (True, False))
    assert_optimal(warm, 5 * 1.5**2)
    assert (warm.slots, warm.value) == (2 * first.slots + cold.slots, pytest.approx(cold.value))
    assert f"slot {warm.slots}." in warm.message


def test_it_is_kept_when_a_cold_start_would_not_finish_either(useless_weights):
    problem, wish = following()
    first = solve(problem)
    wish.value = 1.5
    result = solve(problem, method="admm", max_slots=2 * first.slots + 1)
    assert [*map(float, result.common.values())] == pytest.approx([1.5], abs=1e-3)


def test_short_solves_in_a_row_carry_on_from_each_other():
    problem, _ = following(12)
    statuses = [solve(problem, max_slots=20).status for _ in range(15)]
    assert (statuses[0], statuses[-1]) == ("slot_limit", "optimal")


@pytest.mark.parametrize("factor", [1e-6, 0.2])
def test_data_that_shrink_are_not_judged_by_their_earlier_size(factor):
    problem, wish = following()
    wish.value = 1e3
    with problem:
        while wish.value > 1e-5:
            result = solve(problem)
            assert result.status == "optimal"
            assert result.value == pytest.approx(5 * wish.value**2, rel=1e-3, abs=0)
            wish.value *= factor


def test_dpp_does_not_stay_with_a_V_that_was_chosen_from_rounding():
    top = cp.Parameter(value=1.0)
    x = cp.Variable(2, bounds=[-top, top])
    problem = on_path(Node(cp.Minimize(cp.norm(x - 3))), Node(cp.Minimize(cp.sum_squares(x - 1))))
    assert solve(problem, method="dpp").slots == 1
    top.value = 0.2
    assert_optimal(solve(problem, method="dpp", max_slots=10), 2.8 * np.sqrt(2) + 1.28)


def test_quantities_that_shrink_with_no_cost_to_show_it_start_cold():
    x, low, high = cp.Variable(bounds=[0, 200]), cp.Parameter(value=100), cp.Parameter(value=101)
    problem = on_path(Node(cp.Minimize(0), [x >= low]), Node(cp.Minimize(0), [x <= high]))
    assert solve(problem).status == "optimal"
    low.value, high.value = 2e-4, 1e-4
    assert solve(problem).status == "infeasible"


@pytest.mark.parametrize(("tight", "max_slots"), [(1e-5, 2000), (1e-5, 400), (0, 300)])
def test_a_hard_or_unfinished_solve_does_not_hold_up_an_easy_one(tight, max_slots):
    budget, weights = cp.Parameter(value=tight), 1 + np.arange(5) / 2
    total, rates = Total("budget", at_most=budget), [cp.Variable(nonneg=True) for _ in weights]
    problem = on_path(
        *(
            Node(cp.Maximize(w * cp.log(x)), adds={total: x})
            for w, x in zip(weights, rates, strict=True)
        )
    )
    solve(problem, max_slots=max_slots)
    budget.value = 2
    warm, cold = solve(problem, max_slots=2000), solve(problem, warm_start=False)
    assert_optimal(warm, weights @ np.log(2 * weights / weights.sum()))
    assert warm.slots <= 3 * cold.slots


def test_dpp_does_not_judge_what_is_near_zero_by_the_cost_of_old_queues():
    need, xs = cp.Parameter(value=1e3), [cp.Variable(bounds=[0, 1e3]) for _ in range(3)]
    total = Total("need", at_least=need)
    problem = on_path(*(Node(cp.Minimize((n + 1) * x), adds={total: x}) for n, x in enumerate(xs)))
    assert_optimal(solve(problem, totals="tree"), 1e3, rel=5e-2)
    need.value = 1e-6
    result = solve(problem, totals="tree", max_slots=500)
    assert result.status == "slot_limit" or result.value == pytest.approx(1e-6, rel=0.1)
