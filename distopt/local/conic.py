"""A program's matrices, kept in step with its Parameters."""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from distopt.arrays import Floats
from distopt.local.duals import DualMap
from distopt.local.form import ConicForm
from distopt.local.molds import Cast, Molds
from distopt.local.parameters import folded
from distopt.local.program import Program, with_flat_diagonals
from distopt.local.refill import AffineMap, Refill
from distopt.local.rounding import rounding_rows
from distopt.local.translation import Translation, as_problem, marked
from distopt.model.packing import dense
from distopt.model.parts import data_of, parameters_in


class Compiled:
    """Its ``form`` is cast in the mold of its kind, or else comes from a compile of its own.

    New values then reach it through that mold, through an `AffineMap`, or by compiling again.
    """

    form: ConicForm
    _problem: cp.Problem

    def __init__(
        self, program: Program, priced: int = 0, changes: bool = False, molds: Molds | None = None
    ) -> None:
        """``priced`` is how many of the first constraints have multipliers that are wanted.

        ``changes`` says that its Parameters do in every slot, and hold stand-ins until the first.
        """
        self._program, self._priced, self._changes = program, priced, changes
        self._value_of = _Values(is_provisional=changes)
        self._refill: Refill | None = None
        cast = molds.cast(program, priced, self._value_of) if molds else None
        if cast and cast.is_sound(numbers := cast.numbers()):
            self.parameters: list[cp.Parameter] = cast.parameters
            self.duals, self._sources = cast.mold.duals, cast.mold.sources
            self._fill(cast, numbers)
        else:
            self._go_alone()

    @cached_property
    def duals(self) -> DualMap:
        return self._translation.duals(self._priced)

    @property
    def recompiles(self) -> bool:
        if not self.parameters or self._refill:
            return False
        return _has_changing_cones(self._problem) or not self._problem.is_dpp()

    def update(self, afresh: bool = False) -> bool:
        """Takes in the Parameters' present values. Returns whether the constraints changed."""
        self._value_of.is_provisional = False
        if (refill := self._refill) is None:
            if self.recompiles:  # the old problem holds old cones, and an engine that is unchecked
                self._problem = cp.Problem(self._problem.objective, self._problem.constraints)
            self._compile()
            return True
        numbers = refill.numbers()
        if isinstance(refill, Cast) and not refill.is_sound(numbers):
            self._go_alone()
            return True
        refill.blank.set_cost(self.form, numbers)
        limits = numbers[: refill.blank.after_b]
        if not afresh and np.array_equal(limits, self._limits):
            return False
        refill.blank.set_constraints(self.form, numbers)
        self._drop_idle_rows()
        self._limits: Floats = limits
        return True

    def _go_alone(self) -> None:
        program = with_flat_diagonals(self._program)
        parts = [folded(part, self._value_of, self._changes) for part in marked(program)]
        self._problem, self.parameters = as_problem(parts), parameters_in(parts)
        self._compile()
        if self._refill or not self.parameters:
            self.duals = self.duals
            # With all that cvxpy built on the way, which is most of the memory.
            del self._problem, self._translation

    def _compile(self) -> None:
        self._translation = translation = Translation(self._problem)
        vars(self).pop("duals", None)
        self._sources, self._refill = translation.sources, None
        is_affine = not _has_changing_cones(self._problem)
        if is_affine and (refill := AffineMap.of(translation, self.parameters)):
            self._fill(refill, refill.numbers())
        else:
            self.form = translation.form
            self._drop_idle_rows()

    def _fill(self, refill: Refill, numbers: Floats) -> None:
        self.form = refill.blank.filled(numbers)
        if self.parameters:
            self._refill, self._limits = refill, numbers[: refill.blank.after_b].copy()
        self._drop_idle_rows()

    def _drop_idle_rows(self) -> None:
        """Clarabel's presolve would drop x ≤ ∞, but updates need presolve off."""
        form = self.form
        if np.count_nonzero(infinite := form.b == np.inf):
            form.drop_rows(infinite)
        if np.count_nonzero(rounding := rounding_rows(form.A, form.b, self._sources)):
            form.drop_rows(rounding)


def _has_changing_cones(problem: cp.Problem) -> bool:
    """As with a Parameter for a power cone's exponent, which cvxpy takes for a constant."""
    return bool(parameters_in(datum for limit in problem.constraints for datum in data_of(limit)))


class _Values:
    """Of parts that have no variables. While ``is_provisional``, their Parameters are stand-ins."""

    def __init__(self, is_provisional: bool) -> None:
        self.is_provisional = is_provisional

    def __call__(self, part: cp.Expression) -> Any:
        if not part.args:
            return part.value
        with np.errstate(all="ignore"):
            value = part.value
        if self.is_provisional and not np.isfinite(dense(value)).all():
            return np.full(part.shape, -1.0 if part.is_nonpos() else 1.0)
        if np.isnan(dense(value)).any():
            raise ValueError(f"{part} has no value at its Parameters' present values")
        return value
