"""Dense LPs and QPs by DAQP or block pivoting. An answer must meet the KKT conditions."""

from functools import cached_property
from typing import Any, NamedTuple

import daqp
import numpy as np

from distopt.arrays import Floats, max_by, over
from distopt.local.diagonal import Entries
from distopt.local.pivoting import Pivoting
from distopt.local.reduced import Reduced
from distopt.local.work import is_small

_DAQP_INFINITY = 1e30
_KKT_TOLERANCE = 1e-9
_LEAST_SIZE = 1e-6  # squared, of the objective's slope, so that a level one can pass
_LEAST_STEPS, _STEPS_A_LIMIT = 2000, 10  # more than this many is taken for cycling
_MOST_MISSES = 3  # of block pivoting, at the same weights
_SPARSE = 0.05  # of a matrix's entries: with fewer, a product is quicker entry by entry
_SETTINGS = {
    "primal_tol": 1e-10,
    # The curvature lent to flat directions while it iterates. Rounding grows as its inverse.
    "eps_prox": -1e-4,
    "eta_prox": 1e-11,
    "eq_reduction": -1,
}


# x, and the multipliers of its bounds and then of G's rows: positive at an upper limit, and
# negative at a lower.
Answer = tuple[Floats, Floats]


class Conditions(NamedTuple):
    """For the minimum of ½xᵀHx + fᵀx with lower ≤ (x, Gx) ≤ upper. H and G may be sparse."""

    H: Any
    G: Any
    G_transposed: Any
    lower: Floats
    upper: Floats

    def errors(self, x: Floats, multipliers: Floats, f: Floats) -> tuple[Floats, Floats, Floats]:
        """The Lagrangian's gradient and the limits' slack, which should be zero; and Hx."""
        # On small arrays, `dot` is quicker than `@`.
        rows, curvature = np.concatenate([x, self.G.dot(x)]), self.H.dot(x)
        pushes = multipliers[: len(x)] + self.G_transposed.dot(multipliers[len(x) :])
        # Zero just where a row is within its limits, and at the limit that its multiplier names.
        slack = rows - np.minimum(np.maximum(rows + multipliers, self.lower), self.upper)
        return curvature + f + pushes, slack, curvature


def are_small(gradient: Any, slack: Any, curvature: Any, f: Any, x: Any) -> Any:
    """Whether `Conditions.errors` are, by the squared norm of each of these."""
    is_level = gradient <= _KKT_TOLERANCE**2 * (f + curvature + _LEAST_SIZE)
    return is_level & (slack <= _KKT_TOLERANCE**2 * (x + 1.0))


class ActiveSet:
    """Works in x / ``scale``, where H has a unit diagonal and each row of G has unit size.

    A warm start makes the choice among tied answers depend on earlier slots, so ``repeatable``
    starts cold: a run that resumes from a checkpoint then makes the same choices. Otherwise the
    first solve starts from the limits that ``start``, some multipliers, say are active.
    """

    def __init__(
        self, reduced: Reduced, H: Floats, repeatable: bool, start: Floats | None = None
    ) -> None:
        self.scale = scale = _column_scale(reduced, H)
        rows, columns, values, shape = reduced.entries
        values = values * scale[columns]
        row_size = max_by(rows, np.abs(values), shape[0])
        self.sparse_rows = Entries(rows, columns, values / row_size[rows], shape)
        self.limit_sizes = np.concatenate([scale, row_size])
        H = H * scale
        H *= scale[:, None]
        is_large = not is_small(*shape)
        G = self.sparse_rows if is_large and len(values) < _SPARSE * reduced.G.size else self._rows
        self.conditions = Conditions(H, G, G.T, *self._limits(reduced))
        self._repeatable, self._start = repeatable, None if repeatable else start
        self._first_active = np.zeros(len(self.limit_sizes), np.intc) if repeatable else None
        self._model: daqp.Model | None = None
        self._pivoting, self._misses = None, 0
        if is_large and not repeatable and H.diagonal().all():
            self._pivoting = Pivoting(H, self.sparse_rows, *self.conditions[3:], _DAQP_INFINITY)
            if start is not None:
                self._pivoting.start_from(start)

    def move(self, reduced: Reduced) -> bool:
        """Takes new limits, unless it is repeatable and they would give it other units."""
        if self._repeatable and not self._can_reuse:
            return False
        lower, upper = self._limits(reduced)
        old, self.conditions = self.conditions, self.conditions._replace(lower=lower, upper=upper)
        if self._pivoting:
            self._pivoting.move(lower, upper)
        # DAQP would go on taking two limits that were once equal for an equality.
        is_alike = not self._repeatable and np.array_equal(old.lower == old.upper, lower == upper)
        if self._model and not (is_alike and self._model.update(bupper=upper, blower=lower) >= 0):
            self._model = None
        return True

    def solve(self, f: Floats) -> Answer | None:
        """In its own units, as is ``f``."""
        if self._pivoting:
            if answer := self._checked(self._pivoting.attempt(f), f):
                return answer
            self._misses += 1
        answer = self._checked(self.attempt(f), f)
        if answer is None:
            self.forget()
        if answer is None or self._misses == _MOST_MISSES:
            self._pivoting = None
        elif self._pivoting:
            self._pivoting.start_from(answer[1])
        return answer

    def attempt(self, f: Floats) -> Answer | None:
        """DAQP's answer, unchecked."""
        model = self._model
        if model is None or not self._can_reuse:
            model = self._model = self._set_up()
        if model is None or model.update(f=f, sense=self._first_active) < 0:
            return None
        x, _, flag, info = model.solve()
        return (x, info["lam"]) if flag == 1 else None

    def forget(self) -> None:
        """A model that has failed is not used again."""
        self._model = self._start = None

    def _checked(self, answer: Answer | None, f: Floats) -> Answer | None:
        if answer is None:
            return None
        vectors = *self.conditions.errors(*answer, f), f, answer[0]
        return answer if are_small(*[vector.dot(vector) for vector in vectors]) else None

    @cached_property
    def _rows(self) -> Floats:
        rows, columns, values, shape = self.sparse_rows
        G = np.zeros(shape)
        G[rows, columns] = values
        return G

    def _limits(self, reduced: Reduced) -> tuple[Floats, Floats]:
        upper = np.concatenate([reduced.upper, reduced.h]) / self.limit_sizes
        lower = np.full(len(upper), -_DAQP_INFINITY)
        np.maximum(reduced.lower / self.scale, -_DAQP_INFINITY, out=lower[: len(self.scale)])
        return lower, np.minimum(upper, _DAQP_INFINITY)

    def _set_up(self) -> daqp.Model | None:
        (H, _, _, lower, upper), model = self.conditions, daqp.Model()
        model.settings = _SETTINGS | {"iter_limit": max(_LEAST_STEPS, _STEPS_A_LIMIT * len(upper))}
        start, self._start = self._start, None
        flag, _ = model.setup(H, np.zeros(len(H)), self._rows, upper, lower, dual_start=start)
        return model if flag >= 0 else None

    @cached_property
    def _can_reuse(self) -> bool:
        """Along flat directions DAQP remembers its last point, even with no rows active."""
        return not self._repeatable or bool(np.linalg.eigvalsh(self.conditions.H)[0] > 1e-6)


def _column_scale(reduced: Reduced, H: Floats) -> Floats:
    curvature = H.diagonal()
    is_curved = curvature > 0
    if is_curved.all():
        return curvature**-0.5
    width = reduced.upper - reduced.lower
    is_boxed = np.isfinite(width) & (width > 0)
    scale = np.where(is_boxed, width, 1.0)
    scale[is_curved] = curvature[is_curved] ** -0.5
    # A flat column is sized to match the curved, or else the boxed, ones in the rows it shares.
    known = is_curved if is_curved.any() else is_boxed
    if known.all():
        return scale
    rows, columns, values, (height, _) = reduced.entries
    size = np.abs(values)
    row_size = max_by(rows, size * (scale * known)[columns], height)
    column_size = max_by(columns, over(size, row_size[rows]), len(scale))
    matched = ~known & (column_size > 0)
    scale[matched] = 1 / column_size[matched]
    return scale
