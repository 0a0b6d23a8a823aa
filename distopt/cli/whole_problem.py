"""A model that is one cvxpy problem: solved in parts, and reported in its own terms."""

import warnings
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from distopt.errors import ModelError
from distopt.model.channels import unused_name
from distopt.model.packing import dense
from distopt.record import Dual
from distopt.report.progress import Display
from distopt.result import Result
from distopt.solver import Solver

_REFUSALS = (cp.SolverError, cp.DCPError, cp.error.ParameterError, ValueError)


def solve_in_parts(problem: cp.Problem, solver: Solver, display: Display) -> Result:
    """Its variables are in `common`, and its constraints' multipliers in ``duals[1]``."""
    if not problem.variables():
        raise ModelError("The problem has no variables, so there is nothing to solve.")
    if unset := [p.name() for p in problem.parameters() if p.value is None]:
        raise ModelError(f"Parameter {unset[0]!r} has no value. Set its .value first.")
    display.stage("Compiling the problem")
    try:
        data, chain, inverse = problem.get_problem_data(solver, ignore_dpp=True, solver_opts={})
    except _REFUSALS as error:
        raise ModelError(f"cvxpy cannot compile the problem. {error}") from None
    is_maximised = isinstance(problem.objective, cp.Maximize)
    solution = solver._solve(data, *solver._request({}), display, is_maximised)
    assert solution.result is not None

    common: dict[str, Any] = {}
    duals: list[Dual] = [None] * len(problem.constraints)
    if solution.x is not None:
        with warnings.catch_warnings(action="ignore"):
            problem.unpack_results(replace(solution, status=solver.SOLVED), chain, inverse)
        taken: set[str] = set()
        common = {unused_name(v.name(), taken): dense(v.value) for v in problem.variables()}
        duals = [_as_arrays(constraint.dual_value) for constraint in problem.constraints]
    nothing: dict[str, Any] = {name: {} for name in ("local", "prices", "totals", "queues")}
    return replace(solution.result, common=common, duals={1: duals}, **nothing)


def _as_arrays(dual: Any) -> Dual:
    parts = dual if isinstance(dual, list) else [dual]
    if any(part is None or np.isnan(part).any() for part in parts):
        return None
    return list(map(np.asarray, dual)) if isinstance(dual, list) else np.asarray(dual)
