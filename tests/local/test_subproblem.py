"""Every way of solving a subproblem, against ``problem.solve()`` on the same model."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from distopt.local import active_set, by_clarabel, fast, newton, translation
from distopt.local.box import Box, LongBox
from distopt.local.by_cvxpy import ByCvxpy
from distopt.local.engine import HAS_ENGINE
from distopt.local.fast import FastPath
from distopt.local.outcome import Outcome, SolveFailed
from distopt.local.subproblem import Subproblem
from distopt.model.blocks import Block
from distopt.model.standard import Row


def random_block(kind, rng, size=4):
    """A block on one variable x, with an affine and a convex row."""
    x = cp.Variable(size, bounds=[-rng.uniform(0.5, 2, size), rng.uniform(0.5, 2, size)])
    A, b, c = rng.normal(size=(3, size)), rng.normal(size=3), rng.normal(size=size)
    if kind == "box":
        cost = cp.sum_squares(cp.multiply(rng.uniform(0.5, 2, size), x) - c) + c @ x
        return Block(0, cost, [], {0: x})
    cost, convex = {
        "lp": (cp.norm1(A @ x - b) + c @ x, cp.max(x)),
        "qp": (cp.sum_squares(A @ x - b) + c @ x, cp.abs(x[:2])),
        "priced": (cp.sum_squares(x - c), cp.square(A @ x - b)),
        "huber": (cp.sum(cp.huber(A @ x - b)), cp.norm_inf(x)),
        "soc": (cp.norm(A @ x - b) + cp.sum_squares(x), cp.norm(x - c)),
        "exp": (cp.sum(cp.logistic(A @ x - b)), cp.log_sum_exp(x)),
        "entropy": (c @ x - cp.sum(cp.entr(x + 3) + cp.log(3 - x)), cp.sum(cp.exp(x))),
    }[kind]
    constraints = [rng.normal(size=(2, size)) @ x <= 1, cp.cumsum(x)[-1] == 0.1, x <= np.inf]
    return Block(0, cost, constraints, {0: x}, {1: Row(c @ x + 1, True), 2: Row(convex, False)})


def outputs_of(block):
    rows = (cp.vec(row.expression, order="F") for row in block.rows.values())
    return cp.hstack([block.variables[0], *rows])


def engine_of(subproblem):
    engine = subproblem._engine or subproblem._clarabel
    return type(engine.engine if isinstance(engine, FastPath) else engine)


ENGINES = {
    "box": Box,
    "lp": active_set.ActiveSet,
    "qp": active_set.ActiveSet,
    "priced": active_set.ActiveSet,
    "huber": active_set.ActiveSet,
    "soc": by_clarabel.ByClarabel,
    "exp": by_clarabel.ByClarabel,
    "entropy": by_clarabel.ByClarabel,
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ENGINES)
def test_priced_solves_and_minima_match_cvxpy(kind, seed):
    rng = np.random.default_rng(seed)
    block = random_block(kind, rng)
    subproblem, x = Subproblem(block, proximal=False), block.variables[0]
    for _ in range(3):
        prices = rng.normal(size=subproblem.size)
        prices[5:] = np.abs(prices[5:]) * (rng.random() < 0.7)
        objective = block.cost + prices[:4] @ x
        for row, price in zip(block.rows.values(), np.split(prices[4:], [1]), strict=False):
            objective += price @ cp.vec(row.expression, order="F")
        least = cp.Problem(cp.Minimize(objective), block.constraints).solve(cp.CLARABEL)

        y = subproblem.solve(prices)
        assert engine_of(subproblem) is ENGINES[kind]
        x.value = y[:4]
        assert_allclose(y, outputs_of(block).value, atol=1e-7)
        assert objective.value == pytest.approx(least, abs=1e-6)
        assert all(np.max(c.violation()) < 1e-7 for c in block.constraints[:2])
        assert least - 1e-6 <= subproblem.minimum(prices, 1.0) <= least + 1e-7


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("kind", ENGINES)
def test_proximal_solves_match_cvxpy_in_any_unit_of_cost(kind, unit):
    rng = np.random.default_rng(len(kind))
    block = random_block(kind, rng)
    cost, block.cost = block.cost, unit * block.cost
    subproblem = Subproblem(block, proximal=True)
    y = cp.Variable(subproblem.size)
    ties = (
        [y[:5] == outputs_of(block)[:5]]
        if not block.rows
        else [
            y[:4] == block.variables[0],
            y[4] == block.rows[1].expression,
            y[5:] >= block.rows[2].expression,
        ]
    )
    for _ in range(2):
        weights = 10 ** rng.uniform(-1, 2, subproblem.size)
        subproblem.weigh(unit * weights, unit, precise=True)
        for centre in rng.normal(size=(2, subproblem.size)):
            found = subproblem.solve(-unit * weights * centre, near=centre)
            found_cost = subproblem.cost()
            objective = cost + weights @ cp.square(y - centre) / 2
            cp.Problem(cp.Minimize(objective), block.constraints + ties).solve(
                cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, max_step_fraction=0.7
            )
            assert_allclose(found, y.value, atol=2e-4)
            assert found_cost / unit == pytest.approx(cost.value, abs=1e-3)


def long_block(kind, rng):
    if kind in ("exp", "entropy"):
        block = random_block(kind, rng)
        return Block(0, block.cost, block.constraints[:2], block.variables)
    x = cp.Variable(300 if kind == "banded" else 170)
    if kind == "banded":
        cost = cp.sum_squares(x - rng.normal(size=x.size).cumsum() / 5) + cp.sum_squares(cp.diff(x))
        return Block(0, cost, [x <= 1, cp.diff(x) <= 0.1, cp.sum(x) == 1], {0: x})
    A = rng.normal(size=({"tall": 2, "square": 1}[kind] * x.size, x.size))
    return Block(0, cp.sum_squares(A @ x - rng.normal(size=len(A))), [x >= 0], {0: x})


@pytest.mark.parametrize("kind", ["tall", "square", "banded", "exp", "entropy"])
def test_a_solve_from_the_last_answer_needs_no_interior_point(kind, monkeypatch):
    rng = np.random.default_rng(0)
    block = long_block(kind, rng)
    block.sources = [(0, k) for k in range(len(block.constraints))]
    subproblem, x = Subproblem(block, proximal=True), block.variables[0]
    prices = rng.normal(size=x.size)
    subproblem.solve(prices)
    monkeypatch.delattr(by_clarabel.ByClarabel, "solve")
    for unit in (1.0, 4.0):
        weights, prices = rng.uniform(0, 0.3, x.size), prices + rng.normal(0, 0.05, x.size)
        subproblem.weigh(weights, unit)
        found = subproblem.solve(prices)
    is_dense = kind in ("tall", "square")
    assert engine_of(subproblem) is (active_set.ActiveSet if is_dense else newton.Newton)
    objective = block.cost + prices @ x + weights @ cp.square(x) / 2
    cp.Problem(cp.Minimize(objective), block.constraints).solve(
        cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11, max_step_fraction=0.8
    )
    assert_allclose(found, x.value, atol=2e-5)
    for c, (dual,) in zip(block.constraints, subproblem.multipliers(prices, None), strict=True):
        assert_allclose(dual, c.dual_value, atol=1e-4)


@pytest.mark.parametrize("pivots", [True, False])
def test_a_large_dense_qp_is_solved_by_pivoting_or_else_by_daqp(pivots, monkeypatch):
    rng, x = np.random.default_rng(0), cp.Variable(120, bounds=[-0.1, 0.2])
    A, G, T = (rng.normal(size=(height, x.size)) for height in (200, 30, 5))
    cost = cp.sum_squares(A @ x - rng.normal(size=200))
    constraints = [G @ x <= 0.3, x[0] <= 0.05, x[0] >= 0.05, cp.sum(x[-9:]) == 0.1]
    rows = {1: Row(2 * x, False), 2: Row(T @ x, False), 3: Row(cp.sum(x), True)}
    subproblem = Subproblem(Block(0, cost, constraints, {0: x}, rows), proximal=True)
    monkeypatch.delattr(by_clarabel.ByClarabel, "solve")
    if pivots:
        monkeypatch.delattr(active_set.daqp, "Model")
    else:
        monkeypatch.setattr(
            active_set.Pivoting,
            "attempt",
            lambda _, f: (0 * f, np.zeros(len(subproblem._engine.worth))),
        )
    y = cp.Variable(subproblem.size)
    ties = [y[:120] == x, y[120:240] >= 2 * x, y[240:245] >= T @ x, y[245] == cp.sum(x)]
    for _ in range(2):
        weights = rng.uniform(1, 30, y.size) * (np.arange(y.size) >= 100)
        subproblem.weigh(weights, 8.0)
        for centre in rng.normal(0, 0.2, (2, y.size)):
            found = subproblem.solve(-weights * centre)
        objective = cost + weights @ cp.square(y - centre) / 2
        cp.Problem(cp.Minimize(objective), constraints + ties).solve(
            cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11
        )
        assert_allclose(found, y.value, atol=1e-5)


def test_a_wrong_newton_step_is_caught(monkeypatch):
    block = long_block("exp", np.random.default_rng(0))
    subproblem, prices = Subproblem(block, proximal=True), np.full(4, 0.1) * np.arange(4)
    subproblem.solve(np.zeros(4))
    monkeypatch.setattr(newton.Kkt, "solve", lambda _, side: 0 * side)
    x = block.variables[0]
    cp.Problem(cp.Minimize(block.cost + prices @ x), block.constraints).solve(cp.CLARABEL)
    assert_allclose(subproblem.solve(prices), x.value, atol=1e-3)


@pytest.mark.parametrize("proximal", [False, True])
@pytest.mark.parametrize("kind", ["box", "lp", "qp", "huber"])
def test_an_active_set_gives_the_bound_and_the_multipliers(kind, proximal, monkeypatch):
    monkeypatch.delattr(by_clarabel.ByClarabel, "solve")
    rng = np.random.default_rng(1)
    block = random_block(kind, rng)
    x = block.variables[0]
    block.constraints = [*block.constraints[:2], 2 * x[:2] >= -0.3]
    block.sources = [(0, k) for k in range(len(block.constraints))]
    block.rows = {1: Row(cp.sum(x[1:]), False)}
    subproblem = Subproblem(block, proximal)
    for on_row in (1e-9, 0.5, 3.0):
        prices = np.r_[3 * rng.normal(size=4), on_row]
        objective = block.cost + prices[:4] @ x + on_row * cp.sum(x[1:])
        least = cp.Problem(cp.Minimize(objective), block.constraints).solve(
            cp.HIGHS if kind == "lp" else cp.CLARABEL
        )
        assert subproblem.minimum(prices, 1.0) == pytest.approx(least, abs=1e-6)
    subproblem.solve(prices)
    for c, (dual,) in zip(block.constraints, subproblem.multipliers(prices, None), strict=True):
        assert_allclose(dual, c.dual_value, atol=1e-4)


@pytest.mark.parametrize("error", [1e-10, 1e-3])
def test_a_wrong_answer_from_the_active_set_solver_cannot_lift_the_bound(error, monkeypatch):
    class Liar(active_set.daqp.Model):
        def solve(self):
            x, value, flag, info = super().solve()
            return x + error, value, flag, info | {"lam": info["lam"] * (1 - error)}

    monkeypatch.setattr(active_set.daqp, "Model", Liar)
    x = cp.Variable(2, bounds=[0, 5])
    subproblem = Subproblem(Block(0, x[0] + 2 * x[1], [cp.sum(x) >= 1], {0: x}), proximal=True)
    assert 1 - 1e-7 <= subproblem.minimum(np.zeros(2), 1.0) <= 1


@pytest.mark.parametrize("slope", [1e-3, 1e-9, 1e-15])
def test_a_faint_slope_without_end_has_no_bound_from_an_active_set(slope):
    x = cp.Variable(3)
    block = Block(0, x[0] + slope * x[2], [x[0] + x[1] >= 1, x[1] <= 2], {0: x})
    assert Subproblem(block, proximal=True)._shortcuts.minimum(np.zeros(3), 1.0, None) is None


@pytest.mark.parametrize("proximal", [False, True])
def test_new_limits_and_slopes_keep_the_factors(proximal):
    rng, x = np.random.default_rng(0), cp.Variable(4)
    b, top, total = cp.Parameter(6), cp.Parameter(4), cp.Parameter()
    cost = cp.sum_squares(rng.normal(size=(6, 4)) @ x - b) + b[:4] @ x
    constraints = [x >= 0, x <= top, cp.sum(x) == total, x[0] + 2 * x[1] <= top[0]]
    block, subproblem, engines = Block(0, cost, constraints, {0: x}), None, set()
    for turn in range(8):
        b.value, total.value = 3 * rng.normal(size=6), rng.uniform(0.2, 0.5)
        top.value = rng.uniform(0.3, 1, 4) * (np.arange(4) != turn % 6)  # some pin their entry
        subproblem = subproblem or Subproblem(block, proximal)
        subproblem.refresh()
        found = subproblem.solve(np.zeros(4))
        engines.add(subproblem._engine.engine)
        if not proximal:
            assert np.array_equal(found, Subproblem(block, proximal).solve(np.zeros(4)))
        cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)
        assert_allclose(found, x.value, atol=1e-5)
    assert len(engines) == 1


def test_a_long_separable_problem_is_solved_in_closed_form():
    rng, size = np.random.default_rng(0), 3000
    x, a, prices = cp.Variable(size, nonneg=True), rng.normal(size=size), rng.normal(size=size)
    subproblem = Subproblem(Block(0, cp.sum_squares(2 * x - a), [x <= 0.5], {0: x}), proximal=False)
    assert_allclose(subproblem.solve(prices), np.clip(a / 2 - prices / 8, 0, 0.5), atol=1e-12)
    assert isinstance(subproblem._shortcuts._region.reduced, LongBox)


@pytest.mark.parametrize("form", ["dpp", "not dpp", "symmetric"])
def test_new_parameter_values_reach_the_matrices(form):
    rng, x = np.random.default_rng(0), cp.Variable(2, bounds=[-5, 5])
    M, v, s = (
        cp.Parameter((2, 2), symmetric=form == "symmetric"),
        cp.Parameter(2),
        cp.Parameter(nonneg=True),
    )
    cost = cp.sum_squares(M @ x - v) + (s * s if form == "not dpp" else s) * cp.sum_squares(x) + s
    block, subproblem = Block(0, cost, [v @ x <= s / 10], {0: x}), None
    for _ in range(3):
        half = rng.normal(size=(2, 2))
        M.value, v.value, s.value = half + half.T, rng.normal(size=2), rng.uniform(0.5, 2)
        subproblem = subproblem or Subproblem(block, proximal=True)
        subproblem.refresh()
        found, found_cost = subproblem.solve(np.zeros(2)), subproblem.cost()
        least = cp.Problem(cp.Minimize(cost), block.constraints).solve(cp.CLARABEL, ignore_dpp=True)
        assert_allclose(found, x.value, atol=1e-4)
        assert found_cost == pytest.approx(least)
    assert (subproblem._compiled._refill is not None) == (form == "dpp" or HAS_ENGINE)


def test_slots_do_not_go_through_cvxpy(monkeypatch):
    subproblem = Subproblem(random_block("exp", np.random.default_rng(0)), proximal=False)
    monkeypatch.delattr(cp.Problem, "solve")
    monkeypatch.delattr(cp.Problem, "get_problem_data")
    first, solver = subproblem.solve(np.ones(6)), subproblem._clarabel._solver
    assert not np.allclose(subproblem.solve(np.arange(6.0)), first)
    assert subproblem._clarabel._solver is solver


def expected_and_subproblem():
    block = random_block("qp", np.random.default_rng(1))
    block.rows, block.cost = {}, block.cost + cp.sum_squares(block.variables[0])
    cp.Problem(cp.Minimize(block.cost), block.constraints[:2]).solve(cp.CLARABEL)
    block.constraints.pop()
    return block.variables[0].value.copy(), Subproblem(block, proximal=False)


def test_a_wrong_answer_from_the_active_set_solver_is_caught(monkeypatch):
    class Liar(active_set.daqp.Model):
        def solve(self):
            x, *rest = super().solve()
            return x + 1e-3, *rest

    monkeypatch.setattr(active_set.daqp, "Model", Liar)
    expected, subproblem = expected_and_subproblem()
    assert_allclose(subproblem.solve(np.zeros(4)), expected, atol=1e-6)


def test_a_failed_solve_is_retried_with_another_solver_and_then_names_the_node(monkeypatch):
    monkeypatch.setattr(fast, "suits_dense_solver", lambda *_: False)
    monkeypatch.setattr(by_clarabel.ByClarabel, "solve", lambda *_: Outcome("failed"))
    expected, subproblem = expected_and_subproblem()
    assert_allclose(subproblem.solve(np.zeros(4)), expected, atol=1e-6)

    monkeypatch.setattr(ByCvxpy, "solve", lambda *_: Outcome("failed"))
    with pytest.raises(SolveFailed, match="Node 0: no solver"):
        subproblem.solve(np.zeros(4))


def test_cvxpy_solves_what_it_compiles_in_a_way_not_understood(monkeypatch):
    def refuse(*_):
        raise translation.NotUnderstood

    monkeypatch.setattr(translation.Translation, "_read", refuse)
    expected, subproblem = expected_and_subproblem()
    assert_allclose(subproblem.solve(np.zeros(4)), expected, atol=1e-5)
    assert engine_of(subproblem) is ByCvxpy


@pytest.mark.parametrize("kind", ["lp", "qp", "priced", "huber"])
def test_a_dpp_solve_does_not_depend_on_earlier_ones(kind):
    """To the last bit, so that a run that resumes makes the same choices."""
    rng = np.random.default_rng(0)
    block = random_block(kind, rng)
    block.rows = {}
    used = Subproblem(block, proximal=False)
    for prices in rng.normal(size=(8, 4)) * rng.choice([0.1, 10], (8, 1)):
        assert np.array_equal(used.solve(prices), Subproblem(block, proximal=False).solve(prices))


def test_the_logarithm_of_a_tiny_number_needs_no_other_solver(monkeypatch):
    monkeypatch.setattr(ByCvxpy, "solve", lambda *_: Outcome("failed"))
    x, weight = cp.Variable(nonneg=True), 1.2e7
    subproblem = Subproblem(Block(0, -2 * cp.log(x), [], {0: x}, {1: Row(x, False)}), proximal=True)
    subproblem.weigh(np.array([0.0, weight]), unit=16.0, precise=True)
    found = None
    for price in np.linspace(3e4, 9e4, 60):
        found = subproblem.solve(np.array([0.0, price]), near=found)
        root = (np.sqrt(price**2 + 8 * weight) - price) / (2 * weight)
        assert found[1] == pytest.approx(root, rel=1e-2)
