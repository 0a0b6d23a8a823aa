"""How near a point is to each kind of answer, in a few numbers that every group learns."""

from typing import NamedTuple

import numpy as np

from distopt.arrays import Floats, largest, over, sum_by
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.newton import Iterate
from distopt.methods.ipm.program import Data, Program
from distopt.methods.ipm.sweeps import Pooling

_ROUNDING = 1e-13  # in the fitted units, of a sum of many terms
_LEAST_SIZE = 1.0


class Assessment(NamedTuple):
    """Of the point divided by τ, in the fitted units."""

    mu: float
    tau: float
    kappa: float
    value: float
    dual: float
    cost_size: float  # of the terms of those two
    price_norm: float
    # What the residuals could add to each, were every unknown as large as it could be.
    primal_doubt: float
    dual_doubt: float
    # The worst residual, over the terms of its equation or over the unit, whichever is larger.
    primal_miss: float
    dual_miss: float
    # The same without the unit, in the equations that have a constant. Near 1, that constant is
    # still lost in the residual, and so is all that may follow from it.
    blur: float
    # The residual of each certificate over its margin, and ∞ if it has none.
    as_infeasible: float
    as_unbounded: float
    unit: float = 1.0  # of cost

    @property
    def is_sound(self) -> bool:
        return bool(self.mu > 0 and np.isfinite(self.mu + self.primal_doubt + self.dual_doubt))

    def in_units(self, unit: float) -> "Assessment":
        """With costs as the user counts them."""
        costs = ("value", "dual", "cost_size", "primal_doubt", "dual_doubt", "unit")
        return self._replace(**{name: unit * getattr(self, name) for name in costs})


class Assessor:
    def __init__(self, program: Program, data: Data) -> None:
        self._program, self._data = program, data
        self._P, self._A, self._At = abs(data.P), abs(data.A), abs(data.At)
        slopes = sum_by(data.slope_columns, np.abs(data.slopes), len(data.q))
        self._constants = np.r_[slopes, np.abs(data.b), 0.0]
        self._is_row = np.r_[np.zeros(len(data.q)), np.ones(len(data.b)), 0.0]

    def assess(self, point: Iterate) -> Exchanges[Assessment]:
        program, data, tau = self._program, self._data, point.tau
        x, s, z = point.x / tau, point.s / tau, point.z / tau
        Px, size_x = data.P @ x, np.abs(x)
        terms = np.r_[self._P @ size_x + self._At @ np.abs(z), self._A @ size_x + np.abs(s), 0.0]
        parts = [
            np.r_[data.At @ z, data.A @ x + s, 0.0],
            np.r_[Px, np.zeros(len(z) + 1)],
            np.r_[data.q, -data.b, 0.0],
            terms + self._constants,
            self._constants,
            np.r_[size_x, np.abs(z), 0.0] * program.is_counted,
            self._is_row,
        ]
        sums = [point.s @ point.z, program.cones.degree, x @ Px, data.q @ x, data.b @ z, data.offset]
        pooling = Pooling(program.tree, np.array(parts), sums, summary=_summary)
        yield from program.tree.sweep(pooling)
        gap, degree, xPx, qx, bz, offset, size, squares, *rest, Atz, ray = pooling.figures
        return Assessment(
            (gap + tau * point.kappa) / (degree + 1),
            tau,
            point.kappa,
            offset + xPx / 2 + qx,
            offset - xPx / 2 - bz,
            size + abs(offset) + xPx,
            np.sqrt(squares),
            *rest,
            Atz / -bz if bz < 0 else np.inf,
            ray / -qx if qx < 0 else np.inf,
        )


def _summary(values: Floats) -> tuple[list[float], list[float]]:
    linear, Px, constant, terms, constant_size, size, groups = values
    residual, rows = np.abs(linear + Px + constant), groups > 0
    doubt = residual * (size + _LEAST_SIZE)
    miss = residual / np.maximum(terms, 1.0)
    blur = over(residual * (constant_size > 0) * (residual > _ROUNDING), terms)
    sums = [constant_size @ size, size[rows] @ size[rows], doubt[rows].sum(), doubt[~rows].sum()]
    peaks = [miss[rows], miss[~rows], blur, linear[~rows], np.where(rows, linear, Px)]
    return sums, list(map(largest, peaks))
