"""The user's settings reach the local solver, and no solver's failure passes for an answer."""

import cvxpy as cp
import numpy as np
import pytest

import distopt
from distopt import Node
from distopt.local import by_clarabel
from tests.model.paths import assert_optimal, on_path, solve
from tests.reference.random_problems import random_problem


def medians():
    x = cp.Variable(2)
    return on_path(*(Node(cp.Minimize(cp.norm(x - n)), [x <= 5]) for n in (0, 1, 3)))


@pytest.mark.parametrize(
    ("solver", "options"), [("SCS", {"eps_abs": 1e-8, "alpha": 1.2}), (None, {"max_iter": 77})]
)
def test_they_reach_the_solver(solver, options, monkeypatch):
    calls, solve_by_cvxpy = [], cp.Problem.solve

    def spy(problem, **given):
        calls.append(given)
        return solve_by_cvxpy(problem, **given)

    monkeypatch.setattr(cp.Problem, "solve", spy)
    result = solve(medians(), solver=solver, solver_options=options)
    assert_optimal(result, 3 * np.sqrt(2))
    wanted = {"solver": solver or "CLARABEL", **options}.items()
    assert sum(wanted <= call.items() for call in calls) >= 3 * result.slots


def test_on_ray(cluster):
    result = medians().solve(solver="SCS", solver_options={"alpha": 1.2}, actors=2)
    assert_optimal(result, 3 * np.sqrt(2))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"solver_options": {"max_itr": 5}}, "max_itr"),
        ({"solver_options": [1]}, "must be a dict"),
        ({"solver_options": {"max_iter": 5}, "method": "ipm"}, "no use for solver_options"),
    ],
)
def test_bad_ones_are_refused(options, cause):
    with pytest.raises(distopt.ModelError, match=cause):
        solve(medians(), **options)


@pytest.mark.parametrize("family", ["lp", "qp", "soc"])
@pytest.mark.parametrize("error", [1e-1, 1e-2])
def test_sloppy_ones_give_no_false_optimum_or_bound(family, error):
    workload = random_problem(1, family)
    optimum, sloppy = workload.central(), {"eps_abs": error, "eps_rel": error}
    result = solve(workload.problem(), solver="SCS", solver_options=sloppy, max_slots=60)
    assert result.bound <= optimum + 1e-7 * abs(optimum)
    assert result.status == "slot_limit" or max(workload.errors(optimum)) <= 1e-3


def test_a_panic_in_clarabel_is_one_failed_attempt(monkeypatch):
    panic, new_solver, solves = (
        type("PanicException", (BaseException,), {}),
        by_clarabel.new_solver,
        [],
    )

    class Panicky:
        def __init__(self, *given):
            self._solver, self._is_broken = new_solver(*given), False
            self.update = self._solver.update

        def solve(self):
            assert not self._is_broken
            solves.append(self)
            if len(solves) == 5:
                self._is_broken = True
                raise panic
            return self._solver.solve()

    monkeypatch.setattr(by_clarabel, "new_solver", Panicky)
    assert_optimal(solve(medians(), method="admm"), 3 * np.sqrt(2))
    assert len(solves) > 5
