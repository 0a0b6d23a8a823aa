"""How near a point is to each kind of answer, in a few numbers that every group learns."""

from typing import Any, NamedTuple

import numpy as np

from distopt.arrays import Floats, largest, sum_by
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.data import Data
from distopt.methods.ipm.newton import Iterate
from distopt.methods.ipm.program import Program
from distopt.methods.ipm.sweeps import Pooling

# An equation's constant has been felt once the residual is under this share of its terms.
_FELT = 1e-3
# What is left of terms that cancel is rounding below these shares: of a sum, and of a square.
_SUM_ROUNDING, _SQUARE_ROUNDING = 1e-11, 1e-14


class Assessment(NamedTuple):
    """Of the point divided by τ, in the fitted units, in which 1 is a usual size."""

    mu: float
    tau: float
    kappa: float
    value: float
    dual: float
    cost_size: float  # of the terms of those two
    price_norm: float
    # What the residuals could be worth, were every unknown larger than it is by a whole unit.
    primal_doubt: float
    dual_doubt: float
    # The worst residual, over its equation's terms or over the unit, whichever is larger.
    primal_miss: float
    dual_miss: float
    # The largest residual in which a cost or a limit is still lost, with all that follows from it.
    blur: float
    # The residual of each certificate over its margin, or ∞ if it has no margin.
    as_infeasible: float
    as_unbounded: float
    floor: float  # under the value of any point, from the signs of the user's costs
    unit: float = 1.0  # of cost

    @property
    def is_sound(self) -> bool:
        return bool(self.mu > 0 and np.isfinite(self.mu + self.primal_doubt + self.dual_doubt))

    @property
    def miss(self) -> float:
        return max(self.primal_miss, self.dual_miss)

    def with_cost_unit(self, unit: float) -> "Assessment":
        costs = ("value", "dual", "cost_size", "primal_doubt", "dual_doubt", "unit")
        return self._replace(**{name: unit * getattr(self, name) for name in costs})


class Assessor:
    def __init__(self, program: Program, data: Data) -> None:
        self._program, self._data = program, data
        self._P, self._A, self._At = abs(data.P), abs(data.A), abs(data.At)
        slopes = sum_by(data.slope_columns, np.abs(data.slopes), len(data.q))
        self._fixed = [
            program.vector(data.q, -data.b),
            program.vector(slopes, np.abs(data.b)),
            program.vector(0.0, 1.0),
        ]

    def assess(self, point: Iterate) -> Exchanges[Assessment]:
        program, data, tau = self._program, self._data, point.tau
        x, s, z = point.x / tau, point.s / tau, point.z / tau
        Px, Px_size = data.P @ x, self._P @ np.abs(x)
        parts = [
            program.vector(data.At_times(z), data.A_times(x) + s),
            program.vector(self._At @ np.abs(z), self._A @ np.abs(x) + np.abs(s)),
            program.vector(Px, 0.0),
            program.vector(Px_size, 0.0),
            np.abs(program.vector(x, z)) * program.is_counted,
            *self._fixed,
        ]
        sums: list[Any] = [point.s @ point.z, program.cones.degree, data.offset, data.q @ x]
        sums += [data.b @ z, x @ Px, np.abs(x) @ Px_size, program.may_cost_less_than_zero]
        pooling = Pooling(program.tree, np.array(parts), sums, summary=_summary)
        yield from program.tree.sweep(pooling)
        gap, degree, offset, qx, bz, xPx, xPx_size, signed, size, squares, *rest = pooling.figures
        *residuals, in_columns, in_rows = rest
        bend = xPx - _SQUARE_ROUNDING * xPx_size
        figures = [
            (gap + tau * point.kappa) / (degree + 1),
            tau,
            point.kappa,
            offset + xPx / 2 + qx,
            offset - xPx / 2 - bz,
            abs(offset) + xPx_size + size,
            np.sqrt(squares),
            *residuals,
            in_columns / -bz if bz < 0 else np.inf,
            max(in_rows / -qx, bend / qx**2) if qx < 0 else np.inf,
            -np.inf if signed else 0.0,
        ]
        return Assessment(*map(float, figures))


def _summary(values: Floats) -> tuple[list[float], list[float]]:
    linear, linear_size, Px, Px_size, size, constant, constant_size, as_row = values
    residual, terms = np.abs(linear + Px + constant), linear_size + Px_size + constant_size
    doubt = residual * (size + 1) + np.finfo(float).eps * terms * size
    miss, rows = residual / np.maximum(terms, 1.0), as_row > 0
    blur = residual[(constant_size > 0) & (residual > _FELT * terms)]
    uncancelled = np.maximum(np.abs(linear) - _SUM_ROUNDING * linear_size, 0.0)
    sums = [constant_size @ size, size[rows] @ size[rows], doubt[rows].sum(), doubt[~rows].sum()]
    peaks = [miss[rows], miss[~rows], blur, uncancelled[~rows], uncancelled[rows]]
    return sums, list(map(largest, peaks))
