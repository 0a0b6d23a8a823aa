"""Options, limits, errors and the cluster, as cvxpy's user meets them."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import distopt
from distopt.record import STALLED
from distopt.splitting.spread import Spread
from tests.reference.vectorised import vehicles
from tests.splitting.parts import answer, in_parts, sharing


def capped(cap=2.0):
    """The optimum is 5.5 at (0, 0, 0.5, 1.5), where the cap's multiplier is 3."""
    x = cp.Variable(4, name="x")
    cost = cp.Minimize(cp.sum_squares(x - np.arange(4)))
    return cp.Problem(cost, [cp.sum(x) <= cap, x >= 0, x <= 5])


@pytest.mark.parametrize(
    ("method", "error"), [(None, 1e-6), ("admm", 1e-3), ("auto", 1e-3), ("dpp", 1e-1)]
)
def test_any_method_fills_in_values_duals_and_stats(method, error):
    problem = capped()
    assert problem.solve(solver=in_parts(3, method=method)) == pytest.approx(5.5, rel=error)
    assert problem.status == cp.OPTIMAL
    assert problem.var_dict["x"].value == pytest.approx([0, 0, 0.5, 1.5], abs=10 * error)
    assert problem.constraints[0].dual_value == pytest.approx(3, abs=10 * error)
    assert problem.constraints[1].dual_value == pytest.approx([3, 1, 0, 0], abs=10 * error)
    stats = problem.solver_stats
    assert (stats.solver_name, stats.num_iters) == ("DISTOPT", stats.extra_stats.slots)
    assert stats.extra_stats.method == {None: "ipm", "auto": "admm"}.get(method, method)
    assert stats.solve_time > 0 and stats.setup_time > 0


def test_a_solver_follows_parameters_and_serves_other_problems():
    cap, solver = cp.Parameter(), in_parts(2)
    problem = capped(cap)
    for cap.value, value in [(2, 5.5), (6, 0), (-1, np.inf), (2, 5.5)]:
        assert problem.solve(solver=solver) == pytest.approx(value, abs=1e-6)
        assert capped().solve(solver=solver) == pytest.approx(5.5)


def test_on_ray_the_parts_default_to_the_cpus_and_a_block_keeps_the_cluster(cluster):
    import ray

    problem, cpus = vehicles(64, 4), int(ray.cluster_resources()["CPU"])
    with distopt.Solver() as solver:
        value, numbers = answer(problem, solver)
    assert sharing(problem)[0] == min(cpus, 64) or cpus > 16
    assert len(set(problem.solver_stats.extra_stats.stats.placement.values())) >= min(cpus, 2)
    here = answer(problem, in_parts(cpus))
    assert value == pytest.approx(here[0], rel=1e-9)
    np.testing.assert_allclose(numbers, here[1], atol=1e-6)


def test_a_limit_gives_user_limit_and_the_point_reached():
    problem = capped()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=in_parts(2, max_slots=50), max_slots=2)
    assert (problem.status, problem.solver_stats.num_iters) == (cp.USER_LIMIT, 2)
    assert np.isfinite(problem.var_dict["x"].value).all()


def test_a_checkpoint_resumes(tmp_path):
    problem, slots = capped(), []
    solver = in_parts(2, checkpoint=tmp_path / "run", callback=lambda p: slots.append(p.slot))
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=solver, max_slots=3)
    slots.clear()
    assert problem.solve(solver=solver) == pytest.approx(5.5)
    assert min(slots) >= 3


@pytest.mark.parametrize("method", ["ipm", "admm"])
@pytest.mark.parametrize("fault", ["shared", "own"])
def test_an_infeasible_problem_keeps_nothing_of_the_last_solve(method, fault):
    least = cp.Parameter(value=0.0)
    base = capped(2 if fault == "shared" else 100)
    problem = cp.Problem(base.objective, [*base.constraints, base.var_dict["x"] >= least])
    problem.solve(solver=in_parts(2, method=method))
    least.value = 1.0 if fault == "shared" else 6.0
    assert problem.solve(solver=in_parts(2, method=method)) == np.inf
    assert problem.var_dict["x"].value is None
    cap, low, high, floor = (c.dual_value for c in problem.constraints)
    if method == "admm":
        assert cap is low is high is floor is None
    else:  # a proof: the rows' weights cancel, and those of their limits do not
        assert cap - low + high - floor == pytest.approx(0, abs=1e-7)
        limits = (
            cap * base.constraints[0].args[1].value + 5 * high.sum() - least.value * floor.sum()
        )
        assert limits == pytest.approx(-1)


def test_a_miss_that_a_larger_constraint_hides_is_not_called_optimal(monkeypatch):
    x, values = cp.Variable(2), Spread.values
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x[0] <= 1e9, x[1] <= 1])
    monkeypatch.setattr(Spread, "values", lambda *given: values(*given) + miss)
    miss = 1e-5
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=in_parts(1, tol=1e-9))
    assert problem.status == cp.OPTIMAL_INACCURATE
    miss = 1.0
    with pytest.raises(cp.SolverError, match="misses a constraint by"):
        problem.solve(solver=in_parts(1))


def test_a_stall_far_from_the_optimum_is_an_error(monkeypatch):
    solve = distopt.Problem._solve

    def stall(*given, **named):
        stalled = {"status": "slot_limit", "message": f"{STALLED} here.", "bound": -np.inf}
        return replace(solve(*given, **named), **stalled)

    monkeypatch.setattr(distopt.Problem, "_solve", stall)
    with pytest.raises(cp.SolverError, match=r"no answer\. Stalled here"):
        capped().solve(solver=in_parts(2))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"parts": 0}, "parts must be a whole number above 0"),
        ({"parts": 2.5}, "parts must be"),
        ({"parts": "4"}, "parts must be"),
        ({"tolerance": 1e-3}, "no option 'tolerance'"),
        ({"method": "newton"}, "method must be"),
        ({"V": 10}, 'belongs to method="dpp"'),
    ],
)
def test_bad_options_are_refused_at_once(options, cause):
    with pytest.raises(distopt.ModelError, match=cause):
        distopt.Solver(**options)


def test_bad_problems_are_refused():
    with pytest.raises(cp.SolverError, match="mixed-integer"):
        cp.Problem(cp.Minimize(cp.Variable(boolean=True))).solve(solver=in_parts(2))
    with pytest.raises(distopt.ModelError, match="infinite number that is not a slack limit"):
        capped(-np.inf).solve(solver=in_parts(2))
