"""Any conic form, through Clarabel, set up once and updated in place."""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats, largest
from distopt.local.far_limits import LeftOut
from distopt.local.form import ConicForm
from distopt.local.outcome import Outcome, SolveFailed, panics_as_failures
from distopt.local.rescaling import is_far, rescaled

_PANICKED = "Panicked"
_STATUS: dict[str, Any] = {
    "Solved": "solved",
    "AlmostSolved": "solved",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
}


class Care(NamedTuple):
    tolerance: float
    # Shorter steps keep the iterates central. In a curved cone that makes the minimiser far more
    # accurate at the same tolerance, and breakdowns rarer.
    step: float


CAREFUL, LENIENT = Care(1e-9, 0.8), Care(1e-7, 0.9)


def care_for(form: ConicForm, precise: bool) -> Care:
    """Second-order and semidefinite cones gain from short steps, the rest from more digits."""
    symmetric = (clarabel.SecondOrderConeT, clarabel.PSDTriangleConeT)
    if any(isinstance(cone, symmetric) for cone in form.other_cones):
        return Care(1e-10, 0.8) if precise else Care(1e-9, 0.9)
    return Care(1e-12, 0.8) if precise else Care(1e-10, 0.99)


class ByClarabel:
    """Solves without the limits that are far from ``guess``, until one is found to matter."""

    def __init__(
        self,
        form: ConicForm,
        weights: Floats,
        unit: float,
        care: Care,
        guess: Floats | None,
        small_too: bool = False,
    ) -> None:
        self._set_up = partial(
            _Scaled, weights=weights, unit=unit, care=care, guess=guess, small_too=small_too
        )
        self._form, self._far = form, LeftOut.far_from(form, guess)
        self._solver = self._set_up(self._far.form if self._far else form)

    def solve(self, prices: Floats, near: Floats | None = None) -> Outcome:
        return self._whole(lambda: self._solver.solve(prices, near), prices)

    def minimum(self, prices: Floats, strict: bool) -> Outcome:
        return self._whole(lambda: self._solver.minimum(prices, strict), prices)

    def _whole(self, attempt: Callable[[], Outcome], prices: Floats) -> Outcome:
        outcome, far = attempt(), self._far
        if far is None:
            return outcome
        # A slope under the solver's tolerance adds up, on the long way to a far limit.
        is_met = outcome.status == "solved" and far.are_met(outcome.point)
        if is_met and (self._solver.is_curved | self._solver.is_level(prices))[far.columns].all():
            return outcome
        self._far, self._solver = None, self._set_up(self._form)
        return attempt()


class _Scaled:
    """Minimises the objective over ``unit``: Clarabel's tolerances suit values near 1.

    For the same reason it works in units that suit ``guess``, a point near the answer.
    """

    def __init__(
        self,
        form: ConicForm,
        weights: Floats,
        unit: float,
        care: Care,
        guess: Floats | None,
        small_too: bool,
    ) -> None:
        self._scale: Any = 1.0
        self._rows: sp.csr_array | None = None
        if guess is not None and (small_too or is_far(guess)):
            form, self._scale, self._rows = rescaled(form, guess, small_too)
        self._form, self._unit = form, unit
        upper = (form.P_data_with(weights) / unit, form.P.indices, form.P.indptr)
        self._P = sp.csc_array(upper, shape=form.P.shape)
        self._new = partial(new_solver, self._P, form.q / unit, form.A, form.b, cones(form), care)
        self._solver = self._new()

    def solve(self, prices: Floats, near: Floats | None = None) -> Outcome:
        """Measures from the outputs ``near``, lest a large weight swamp the relative tolerance."""
        form = self._form
        q, centre = (form.q + form.lift(prices)) / self._unit, np.zeros(len(form.q))
        if near is None:
            self._solver.update(q=q)
        else:
            held = form.sign != 0
            centre[form.column[held]] = near[held] / form.sign[held]
            self._solver.update(q=q + self._times_P(centre), b=form.b - form.A @ centre)
        self._solution = solution = solution_of(self._solver, form.A.shape)
        if solution.status is _PANICKED:  # and so would every later solve
            self._solver = self._new()
        status = status_of(solution)
        point = (solution.x + centre * (status != "unbounded")) * self._scale
        return Outcome(status, point, multipliers=partial(self._multipliers, solution))

    def minimum(self, prices: Floats, strict: bool) -> Outcome:
        """With ``lower`` from the dual solution, less ten times what its residual could hide.

        ``strict`` also refuses a slope that is within the tolerance only by being small.
        """
        outcome, form = self.solve(prices), self._form
        if outcome.status != "solved":
            return outcome
        solution, q = self._solution, (form.q + form.lift(prices)) / self._unit
        u, z = np.array(solution.x), np.array(solution.z)
        if not strict or self.is_level(prices).all():
            residual = self._times_P(u) + q + z @ form.A
            lower = min(solution.obj_val, solution.obj_val_dual)
            hidden = 10 * np.abs(residual) @ np.maximum(np.abs(u), self._scale > 1)
            outcome.lower = self._unit * (lower - hidden) + form.d
        return outcome

    @property
    def is_curved(self) -> Flags:
        return self._P.data[self._P.indptr[1:] - 1] > 0

    def is_level(self, prices: Floats) -> Flags:
        """Whether each entry of u, at the last solve, has a bound downhill or no net slope."""
        form, z = self._form, np.array(self._solution.z)
        q = (form.q + form.lift(prices)) / self._unit
        lower, upper, is_bound = form.box()
        z = np.where(is_bound | (np.abs(z) < 1e-7 * largest(z)), 0.0, z)
        slope, size = q + z @ form.A, np.abs(q) + np.abs(z) @ abs(form.A)
        is_stopped = np.isfinite(np.where(slope > 0, lower, upper))
        return is_stopped | (np.abs(slope) <= 1e-5 * size)

    def _multipliers(self, solution: Any) -> Floats:
        z = self._unit * np.array(solution.z)
        return z if self._rows is None else z @ self._rows

    def _times_P(self, u: Any) -> Floats:
        return self._form.times_P(u, self._P.data)


def cones(form: ConicForm) -> list[Any]:
    linear = [clarabel.ZeroConeT(form.equalities), clarabel.NonnegativeConeT(form.inequalities)]
    return linear + form.other_cones


def new_solver(P: Any, q: Floats, A: Any, b: Floats, cones: list[Any], care: Care) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    # Clarabel updates in place only with these two off.
    settings.presolve_enable = settings.chordal_decomposition_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = care.tolerance
    settings.max_step_fraction = care.step
    # What "almost solved" means: far tighter than Clarabel's own 5e-5.
    almost = max(10 * care.tolerance, 1e-7)
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = almost
    return clarabel.DefaultSolver(P, q, A, b, cones, settings)


def solution_of(solver: Any, shape: tuple[int, int]) -> Any:
    try:
        with panics_as_failures():
            return solver.solve()
    except SolveFailed:
        return SimpleNamespace(status=_PANICKED, z=np.zeros(shape[0]), x=np.zeros(shape[1]))


def status_of(solution: Any) -> Any:
    return _STATUS.get(str(solution.status), "failed")
