"""A model that is one cvxpy problem: solved in parts, and reported in its own terms."""

import warnings
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from distopt.arrays import Floats, row_peaks
from distopt.errors import ModelError
from distopt.local.outcome import EmptySet
from distopt.methods.ipm.sharpening import BLAMED
from distopt.model.channels import name_entries, unused_name
from distopt.model.packing import dense
from distopt.model.routing import name_some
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
    try:
        solution = solver._solve(data, *solver._request({}), display, is_maximised)
    except EmptySet:
        raise ModelError(_conflict([])) from None
    assert solution.result is not None
    result = solution.result

    def unpack(**changes: Any) -> None:
        with warnings.catch_warnings(action="ignore"):
            problem.unpack_results(replace(solution, **changes), chain, inverse)

    common: dict[str, Any] = {}
    duals: list[Dual] = [None] * len(problem.constraints)
    if solution.x is not None:
        unpack(status=solver.SOLVED)
        taken: set[str] = set()
        common = {unused_name(v.name(), taken): dense(v.value) for v in problem.variables()}
        duals = [_as_arrays(constraint.dual_value) for constraint in problem.constraints]
    elif result.status == "unbounded":
        result = replace(result, message="The objective improves without limit. Add bounds.")
    else:
        unpack(z=None if solution.z is None else _heavy(solution.z, data["A"]))
        result = replace(result, message=_conflict(problem.constraints))
    nothing: dict[str, Any] = {name: {} for name in ("local", "prices", "totals", "queues")}
    return replace(result, common=common, duals={1: duals}, **nothing)


def _heavy(certificate: Floats, A: sp.sparray) -> Floats:
    """Without the rows that are not to blame. Each is weighed in its own units."""
    peaks = row_peaks(A)
    weights = np.abs(certificate) * np.where(peaks > 0, peaks, 1.0)
    return certificate * (weights >= BLAMED * weights.max())


def _conflict(constraints: list[cp.Constraint]) -> str:
    """Names those that have a multiplier, since the user has never heard of the parts."""
    names = []
    for k, constraint in enumerate(constraints):
        dual = _as_arrays(constraint.dual_value)
        if isinstance(dual, list) and any(map(np.any, dual)):
            names.append(f"constraints[{k}]")
        elif isinstance(dual, np.ndarray) and len(at := np.flatnonzero(dual.ravel(order="F"))):
            where = f" (at {name_entries(at, len(at), dual.shape)})" if dual.size > 1 else ""
            names.append(f"constraints[{k}]{where}")
    blamed = name_some(names, len(names)) if names else "the constraints"
    return f"No point is feasible: {blamed} cannot be met within the variables' bounds and domains."


def _as_arrays(dual: Any) -> Dual:
    parts = dual if isinstance(dual, list) else [dual]
    if any(part is None or np.isnan(part).any() for part in parts):
        return None
    return list(map(np.asarray, dual)) if isinstance(dual, list) else np.asarray(dual)
