"""A program through ``problem.solve()``: slow, but it takes any solver that cvxpy does."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np

from distopt.arrays import Floats
from distopt.errors import ModelError, describe_user_error
from distopt.local.engine import HAS_ENGINE
from distopt.local.outcome import Outcome, panics_as_failures
from distopt.local.program import Program, with_flat_diagonals
from distopt.options import LocalSolver

_STATUS: dict[str, Any] = {
    cp.OPTIMAL: "solved",
    cp.INFEASIBLE: "infeasible",
    cp.UNBOUNDED: "unbounded",
}
# The defaults of the first-order solvers are too loose for a status to rest on.
_TIGHT: dict[str, dict[str, Any]] = {
    cp.SCS: {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 10_000},
    cp.OSQP: {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 100_000},
}


def check_solver(solver: Any) -> None:
    if isinstance(solver, str) and solver.upper() not in (installed := cp.installed_solvers()):
        raise ModelError(f"solver={solver!r} is not installed. Choose from {', '.join(installed)}.")


def check_solver_options(solver: LocalSolver | None) -> None:
    """On a trivial problem. In a slot, an error would pass for a failure, and be worked around."""
    if solver is None or not solver.options:
        return
    x = cp.Variable()
    try:
        with suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
            cp.Problem(cp.Minimize(x), [x >= 0]).solve(solver=solver.name, **solver.options)
    except Exception as error:
        raise ModelError(
            f"solver={solver.name!r} does not take solver_options={dict(solver.options)!r}: "
            f"{describe_user_error(error)}"
        ) from None


class ByCvxpy:
    def __init__(
        self,
        program: Program,
        weights: Floats,
        unit: float,
        solver: Any,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        program = with_flat_diagonals(program)
        self._program, self._unit, self._solver = program, unit, solver
        tight = _TIGHT.get(solver, {}) if isinstance(solver, str) else {}
        self._options = {"warm_start": False, **tight, **(options or {})}
        self._prices = cp.Parameter(program.outputs.size, value=np.zeros(program.outputs.size))
        objective = program.cost / unit + self._prices @ program.outputs
        if weights.any():
            objective += cp.sum_squares(cp.multiply(np.sqrt(weights / unit / 2), program.outputs))
        self._problem = cp.Problem(cp.Minimize(objective), program.constraints)
        if HAS_ENGINE and not self._problem.is_dpp():  # its new prices would go to the engine
            self._options.setdefault("canon_backend", cp.SCIPY_CANON_BACKEND)

    def refusal(self) -> str | None:
        """Why this solver cannot take this kind of program, if it cannot."""
        try:
            self._problem._construct_chain(solver=self._solver, ignore_dpp=True)
        except cp.SolverError as error:
            return str(error)
        return None

    def solve(self, prices: Floats) -> Outcome:
        """The outcome's point is the outputs."""
        for variable in self._problem.variables():
            variable.save_value(None)  # cvxpy would work out a starting point, and can fail at it
        try:
            self._prices.value = prices / self._unit
            with warnings.catch_warnings(), panics_as_failures():
                warnings.simplefilter("ignore", UserWarning)  # an inaccurate solve counts as failed
                self._problem.solve(solver=self._solver, **self._options)
        except Exception:  # the caller tries another way, or says which node failed
            return Outcome("failed")
        status = _STATUS.get(self._problem.status, "failed")
        if status != "solved":
            return Outcome(status)
        self.cost = float(self._program.cost.value)
        value = float(self._problem.value)
        lower = self._unit * (value - 1e-7 * (1 + abs(value)))
        return Outcome(status, np.array(self._program.outputs.value, float), lower)
