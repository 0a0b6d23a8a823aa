"""Blocks are found from the sparsity, and only what ties them is shared."""

import cvxpy as cp
import numpy as np
import pytest

from tests.reference.vectorised import two_stage, vehicles
from tests.splitting.parts import in_parts, sharing


def solved(problem, parts):
    optimum = problem.solve(solver=cp.CLARABEL)
    assert problem.solve(solver=in_parts(parts)) == pytest.approx(optimum, rel=1e-6, abs=1e-7)
    assert problem.status == cp.OPTIMAL
    return sharing(problem)


@pytest.mark.parametrize("has_batteries", [False, True])
@pytest.mark.parametrize("parts", [2, 4, 7])
def test_vehicles_share_only_the_feeders_rows(parts, has_batteries):
    problem = vehicles(28, 12, has_batteries=has_batteries)
    assert solved(problem, parts) == (parts, 0, 12)
    result = problem.solver_stats.extra_stats
    np.testing.assert_allclose(*result.prices.values(), problem.constraints[0].dual_value)
    sizes = [sum(value.size for value in own.values()) for own in result.local.values()]
    assert max(sizes) == min(sizes)


@pytest.mark.parametrize("parts", [2, 3, 4])
def test_scenarios_share_only_the_first_stage(parts):
    problem = two_stage()
    assert solved(problem, parts) == (parts, 6, 0)
    (shared,) = problem.solver_stats.extra_stats.common.values()
    np.testing.assert_array_equal(shared, problem.var_dict["capacity"].value)


def test_the_order_of_rows_and_columns_does_not_matter():
    rng = np.random.default_rng(0)
    A = np.vstack([np.kron(np.eye(8), np.ones((6, 10))), np.ones((2, 80))]) * rng.random((50, 80))
    A = np.c_[A, np.ones(50)][rng.permutation(50)][:, rng.permutation(81)]
    x = cp.Variable(81, nonneg=True)
    assert solved(cp.Problem(cp.Maximize(cp.sum(x)), [A @ x <= 1]), 4) == (4, 1, 2)


def test_periods_share_only_the_state_between_them():
    state, push = cp.Variable((121, 2)), cp.Variable((120, 1), bounds=[-1, 1])
    moves = state[1:] == state[:-1] @ np.array([[1, 0], [0.1, 0.9]]) + push @ np.array([[0, 0.1]])
    cost = cp.sum_squares(state) + cp.sum_squares(push)
    parts, variables, rows = solved(cp.Problem(cp.Minimize(cost), [moves, state[0] == 3]), 4)
    assert (parts, variables + rows) == (4, 3 * 2)


def test_a_cone_over_every_block_stays_whole_and_drags_none_together():
    problem = vehicles(28, 6)
    load = cp.sum(problem.var_dict["power"], axis=0)
    risky = cp.Problem(problem.objective, [*problem.constraints[1:], cp.norm(load) <= 75])
    assert solved(risky, 4) == (4, 0, 6)


@pytest.mark.filterwarnings("error")
def test_blocks_that_share_nothing_need_no_warning():
    X = cp.Variable((4, 5))
    problem = cp.Problem(cp.Minimize(cp.sum(cp.norm(X - 1, axis=1))), [cp.sum(X, axis=1) == 0])
    assert solved(problem, 4) == (4, 0, 0)


@pytest.mark.parametrize("kind", ["rows", "quadratic", "cone", "matrix", "scalar"])
def test_a_problem_with_no_blocks_is_solved_in_fewer_parts(kind):
    rng, x, S = np.random.default_rng(0), cp.Variable(20), cp.Variable((6, 6), PSD=True)
    A, b = rng.normal(size=(20, 20)), rng.normal(size=20)
    problem = {
        "rows": cp.Problem(cp.Minimize(cp.sum_squares(x)), [A @ x <= b]),
        "quadratic": cp.Problem(cp.Minimize(cp.quad_form(x, A.T @ A + np.eye(20)) + b @ x)),
        "cone": cp.Problem(cp.Minimize(b @ x), [cp.norm(A @ x) <= 1]),
        "matrix": cp.Problem(cp.Minimize(cp.trace(A[:6, :6] @ S)), [cp.diag(S) == 1]),
        "scalar": cp.Problem(cp.Minimize(y := cp.Variable()), [y >= 1]),
    }[kind]
    assert solved(problem, 8)[0] <= 2


def test_no_more_is_shared_than_ipm_can_factor(monkeypatch):
    monkeypatch.setattr("distopt.solver.MOST_DENSE_ROWS", 11)
    assert solved(vehicles(28, 12), 4) == (1, 0, 0)


def test_verbose_says_how_it_split(capsys):
    vehicles(28, 12).solve(solver=in_parts(4), verbose=True)
    said = capsys.readouterr().err
    assert "into 4 parts of 84 to 84 variables, which share 0 variables and 12 rows" in said
    cp.Problem(cp.Minimize(cp.square(cp.Variable()))).solve(solver=in_parts(4, verbose=True))
    assert "in 1 part. To make 4 would share too much" in capsys.readouterr().err
