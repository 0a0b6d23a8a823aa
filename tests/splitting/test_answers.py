"""Whatever the split, values, multipliers and statuses are those of a central solve."""

import inspect

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers

import distopt
from distopt.splitting.items import NO_LINE
from tests.reference.duality import lagrangian_range
from tests.reference.field_models import FIELD_MODELS
from tests.reference.planted_problems import CONES, FAULTS, planted_problem
from tests.reference.random_problems import FAMILIES, random_problem
from tests.reference.workloads import WORKLOADS
from tests.splitting.parts import answer, in_parts, sharing

# Integers, and what Clarabel does not pass either: bounds kept apart from rows, and another solver.
NOT_FOR_US = ("_mi_", "lp_bound_attr", "qp_bound_attr", "lp_7")
STANDARD = {
    f"{title}.{name}": test
    for title, suite in inspect.getmembers(solver_test_helpers, inspect.isclass)
    if title.startswith("StandardTest")
    for name, test in inspect.getmembers(suite, inspect.isroutine)
    if name.startswith("test") and not any(word in name for word in NOT_FOR_US)
}
REFERENCES = WORKLOADS | FIELD_MODELS


@pytest.mark.parametrize("name", STANDARD)
@pytest.mark.parametrize("backend", ["inprocess", pytest.param("ray", marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore:.*dimension greater than 2")
def test_cvxpys_own_solver_tests(name, backend, request):
    if backend == "ray":
        request.getfixturevalue("cluster")
    STANDARD[name](solver=distopt.Solver(parts=2, backend=backend))


@pytest.mark.parametrize("name", REFERENCES)
def test_the_reference_problems(name):
    workload = REFERENCES[name](**({"unit": 1e6} if name == "multi_account" else {}))
    optimum, whole = workload.central(), workload.whole()
    whole.solve(solver=in_parts(4))
    assert whole.status == cp.OPTIMAL
    assert max(workload.errors(optimum)) <= 1e-6
    assert sharing(whole)[0] > 1


@pytest.fixture(params=["found", "random"])
def any_split(request, monkeypatch):
    """At random, every kind of row and column is shared, and the cones' rows are too."""

    def at_random(items, parts, most_shared):
        own = len(items.home) + np.arange(len(items.row))
        together = np.where(items.column == NO_LINE, items.home[items.row], own)
        together = np.where(items.row == NO_LINE, items.home[items.column], together)
        return np.random.default_rng(0).integers(parts, size=together.max() + 1)[together]

    if request.param == "random":
        monkeypatch.setattr("distopt.splitting.split._dealt", at_random)


@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES, start=300)))
def test_values_and_multipliers_are_the_central_ones(seed, family, any_split):
    whole = random_problem(seed, family).whole()
    value, numbers = answer(whole, cp.CLARABEL, tol_gap_rel=1e-10, tol_gap_abs=1e-10)
    found = answer(whole, in_parts(3, tol=1e-9))
    assert found[0] == pytest.approx(value, rel=1e-6)
    np.testing.assert_allclose(found[1], numbers, atol=2e-3)


@pytest.mark.parametrize(("seed", "cone"), list(enumerate(CONES)))
def test_each_cones_multipliers_meet_the_optimality_conditions(seed, cone, any_split):
    planted = planted_problem(seed, [cone], decades=1)
    whole = planted.whole()
    assert whole.solve(solver=in_parts(3)) == pytest.approx(planted.optimum, rel=1e-6)
    found = lagrangian_range(whole.objective, whole.constraints)
    assert found == pytest.approx((planted.optimum,) * 2, rel=1e-5)


@pytest.mark.parametrize(("seed", "fault"), list(enumerate(FAULTS)))
def test_planted_faults_get_their_status(seed, fault, any_split):
    planted = planted_problem(seed, fault=fault)
    whole = planted.whole()
    assert (whole.solve(solver=in_parts(3)), whole.status) == (planted.optimum, planted.status)
    assert all(variable.value is None for variable in whole.variables())


@pytest.mark.parametrize(("seed", "cone"), list(enumerate(CONES)))
def test_an_infeasible_problems_multipliers_prove_it(seed, cone):
    solver, whole = in_parts(3), planted_problem(seed, [cone], fault="total").whole()
    data, chain, _ = whole.get_problem_data(solver, solver_opts={})
    z, A = chain.solve_via_data(whole, data).z, data["A"]
    assert data["b"] @ z == pytest.approx(-1)
    assert np.abs(A.T @ z).max() <= 1e-9 * (abs(A).T @ np.abs(z)).max()


def unusual_problems():
    x, target, scale = cp.Variable(4), np.arange(4.0), cp.Variable(nonneg=True)
    z, H = cp.Variable(2, complex=True), cp.Variable((2, 2), hermitian=True)
    near = cp.Minimize(cp.sum_squares(x - target) + 5)
    pairs = np.kron(np.eye(2), [[2, 1], [1, 2]])
    return {
        "no constraints": (near, []),
        "maximum": (cp.Maximize(cp.sum(cp.log(x)) - 7), [(target + 1) @ x <= 1]),
        "infinite limits": (near, [x <= [1, np.inf, 1, np.inf], cp.sum(x) <= np.inf]),
        "empty rows": (near, [0 * x[0] <= 1, x[:0] >= 1, cp.sum(x) <= 1]),
        "blocks of P": (cp.Minimize(cp.quad_form(x, pairs)), [target @ x == 1, x[0] - x[2] >= 1]),
        "perspective": (cp.Minimize(cp.perspective(cp.sum_squares(x), scale) + scale), [x >= 1]),
        "complex": (cp.Minimize(cp.sum_squares(z - np.array([1j, 2]))), [cp.sum(z) == 1 + 3j]),
        "hermitian": (
            cp.Minimize(cp.real(cp.trace(np.array([[1, 1j], [-1j, 2]]) @ H))),
            [H >> 0, cp.trace(H) == 1],
        ),
    }


@pytest.mark.parametrize("name", unusual_problems())
def test_unusual_problems(name):
    problem = cp.Problem(*unusual_problems()[name])
    value, numbers = answer(problem, cp.CLARABEL)
    found = answer(problem, in_parts(3))
    assert found[0] == pytest.approx(value, rel=1e-6)
    assert problem.solution.opt_val == pytest.approx(value, rel=1e-6)
    np.testing.assert_allclose(found[1], numbers, atol=1e-3)


def test_a_row_with_no_entries_can_fail():
    x = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [0 * x[0] >= 1])
    assert problem.solve(solver=in_parts(2)) == np.inf


def test_a_geometric_program():
    y = cp.Variable(3, pos=True)
    problem = cp.Problem(cp.Minimize(y[0] / y[1] + y[2]), [y[1] <= 2, y[0] * y[2] >= 1])
    assert problem.solve(solver=in_parts(2), gp=True) == pytest.approx(np.sqrt(2))


def test_a_problem_that_compiles_to_nothing():
    x = cp.Variable(bounds=[2, 3])
    problem = cp.Problem(cp.Minimize(1), [x + np.zeros(0) <= 0])
    assert problem.solve(solver=in_parts(2)) == 1
    assert 2 <= x.value <= 3
    assert cp.Problem(cp.Minimize(1), [cp.Variable(0) <= 0]).solve(solver=in_parts(2)) == 1
