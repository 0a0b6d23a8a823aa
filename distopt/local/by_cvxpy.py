"""A program through ``problem.solve()``: slow, but it takes any solver that cvxpy does."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from distopt.arrays import Floats
from distopt.local.outcome import Outcome
from distopt.local.program import Program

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


class ByCvxpy:
    def __init__(self, program: Program, weights: Floats, unit: float, solver: Any) -> None:
        self._program, self._unit, self._solver = program, unit, solver
        self._prices = cp.Parameter(program.outputs.size, value=np.zeros(program.outputs.size))
        objective = program.cost / unit + self._prices @ program.outputs
        if weights.any():
            objective += cp.sum_squares(cp.multiply(np.sqrt(weights / unit / 2), program.outputs))
        self._problem = cp.Problem(cp.Minimize(objective), program.constraints)

    def refusal(self) -> str | None:
        """Why this solver cannot take this kind of program, if it cannot."""
        try:
            self._problem._construct_chain(solver=self._solver, ignore_dpp=True)
        except cp.SolverError as error:
            return str(error)
        return None

    def solve(self, prices: Floats) -> Outcome:
        """The outcome's point is the outputs."""
        options = _TIGHT.get(self._solver, {}) if isinstance(self._solver, str) else {}
        for variable in self._problem.variables():
            variable.save_value(None)  # cvxpy would work out a starting point, and can fail at it
        try:
            self._prices.value = prices / self._unit
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # an inaccurate solve counts as failed
                self._problem.solve(solver=self._solver, warm_start=False, **options)
        except Exception:  # the caller tries another way, or says which node failed
            return Outcome("failed")
        status = _STATUS.get(self._problem.status, "failed")
        if status != "solved":
            return Outcome(status)
        self.cost = float(self._program.cost.value)
        value = float(self._problem.value)
        lower = self._unit * (value - 1e-7 * (1 + abs(value)))
        return Outcome(status, np.array(self._program.outputs.value, float), lower)
