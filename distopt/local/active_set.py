"""Small LPs and QPs through DAQP, whose every answer is checked against the KKT conditions."""

from functools import cached_property

import daqp
import numpy as np

from distopt.arrays import Floats
from distopt.local.reduced import Reduced

_DAQP_INFINITY = 1e30
_KKT_TOLERANCE = 1e-9
_LEAST_SIZE = 1e-6  # squared, of the objective's slope, so that a level one can pass
_SETTINGS = {
    "primal_tol": 1e-10,
    # The curvature lent to flat directions while it iterates. Rounding grows as its inverse.
    "eps_prox": -1e-4,
    "eta_prox": 1e-11,
    "iter_limit": 2000,
    "eq_reduction": -1,
}


class ActiveSet:
    """Works in units where H has a unit diagonal and each row of G has unit size.

    A warm start makes the choice among tied answers depend on earlier slots, so ``repeatable``
    starts cold: a run that resumes from a checkpoint then makes the same choices.
    """

    def __init__(self, reduced: Reduced, H: Floats, repeatable: bool) -> None:
        self._scale = scale = _column_scale(reduced, H)
        G = reduced.G * scale
        row_size = np.abs(G).max(axis=1, initial=0.0)
        self._H, self._G = H * scale * scale[:, None], G / row_size[:, None]
        upper = np.concatenate([reduced.upper / scale, reduced.h / row_size])
        self._upper = np.minimum(upper, _DAQP_INFINITY)
        self._lower = np.full(len(self._upper), -_DAQP_INFINITY)
        self._lower[: len(scale)] = np.maximum(reduced.lower / scale, -_DAQP_INFINITY)
        self._rows = np.concatenate([np.eye(len(scale)), self._G])
        self._repeatable = repeatable
        self._first_active = np.zeros(len(self._upper), np.intc) if repeatable else None
        self._model: daqp.Model | None = None

    def solve(self, f: Floats) -> Floats | None:
        f, model = f * self._scale, self._model
        self._model = None  # one that fails is not used again
        if model is None or not self._can_reuse:
            model = daqp.Model()
            model.settings = _SETTINGS
            if model.setup(self._H, np.zeros(len(f)), self._G, self._upper, self._lower)[0] < 0:
                return None
        if model.update(f=f, sense=self._first_active) < 0:
            return None
        x, _, flag, info = model.solve()
        if flag != 1 or not self._satisfies_kkt(x, info["lam"], f):
            return None
        self._model = model
        return x * self._scale

    @cached_property
    def _can_reuse(self) -> bool:
        """Along flat directions DAQP remembers its last point, even with no rows active."""
        return not self._repeatable or bool(np.linalg.eigvalsh(self._H)[0] > 1e-6)

    def _satisfies_kkt(self, x: Floats, multipliers: Floats, f: Floats) -> bool:
        # On arrays this small, `dot` is quicker than `@`.
        rows, curvature = self._rows.dot(x), self._H.dot(x)
        gradient = curvature + f + multipliers.dot(self._rows)
        # Zero just where a row is within its limits, and at the limit that its multiplier names.
        slack = rows - np.minimum(np.maximum(rows + multipliers, self._lower), self._upper)
        # Each is relative to a size, which nearly always need not be worked out.
        unmet, outside = (
            gradient.dot(gradient) / _KKT_TOLERANCE**2,
            slack.dot(slack) / _KKT_TOLERANCE**2,
        )
        return bool(
            (unmet <= _LEAST_SIZE or unmet <= f.dot(f) + curvature.dot(curvature) + _LEAST_SIZE)
            and (outside <= 1.0 or outside <= x.dot(x) + 1.0)
        )


def _column_scale(reduced: Reduced, H: Floats) -> Floats:
    curvature = np.diag(H)
    is_curved = curvature > 0
    scale = np.ones(len(curvature))
    scale[is_curved] = curvature[is_curved] ** -0.5
    if is_curved.all():
        return scale
    width = reduced.upper - reduced.lower
    is_boxed = ~is_curved & np.isfinite(width) & (width > 0)
    scale[is_boxed] = width[is_boxed]
    # A flat column is sized to match the curved, or else the boxed, ones in the rows it shares.
    known = is_curved if is_curved.any() else is_boxed
    size = np.abs(reduced.G)
    row_size = (size[:, known] * scale[known]).max(axis=1, initial=0.0)
    column_size = (size[row_size > 0] / row_size[row_size > 0, None]).max(axis=0, initial=0.0)
    matched = ~known & (column_size > 0)
    scale[matched] = 1 / column_size[matched]
    return scale
