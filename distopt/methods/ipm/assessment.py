"""How near a point is to each kind of answer, in a few numbers that every group learns."""

from typing import Any, NamedTuple

import numpy as np

from distopt.arrays import Floats, sum_by
from distopt.local.pattern import with_entries
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.data import Data
from distopt.methods.ipm.newton import Iterate
from distopt.methods.ipm.program import Program
from distopt.methods.ipm.sweeps import Pooling

# An equation's constant has been felt once the residual is under this share of its terms.
_FELT = 1e-3
# What is left of terms that cancel is rounding below these shares: of a sum, and of a square.
_SUM_ROUNDING, _SQUARE_ROUNDING = 1e-11, 1e-14
_EPSILON = float(np.finfo(float).eps)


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
        self._K = with_entries(data.K, np.abs(data.K.data))
        self._P = with_entries(data.P, np.abs(data.P.data)) if len(data.curvatures.rows) else None
        slopes = sum_by(data.slope_columns, np.abs(data.slopes), len(data.q))
        self._constant = program.vector(data.q, -data.b)
        self._constant_size = program.vector(slopes, np.abs(data.b))
        self._as_row = program.vector(0.0, 1.0) * program.is_counted

    def assess(self, point: Iterate) -> Exchanges[Assessment]:
        program, data, tau = self._program, self._data, point.tau
        columns, rows = program.columns, program.rows
        values, s = program.vector(point.x, point.z), point.s / tau
        values /= tau
        x, z, size = values[columns], values[rows], np.abs(values)
        linear, linear_size = data.K_times(values), self._K @ size
        linear[rows] += s
        linear_size[rows] += np.abs(s)
        residual, terms = linear + self._constant, linear_size + self._constant_size
        bends: list[Any] = [0.0, 0.0]
        if self._P is not None:
            Px, Px_size = data.P_times(x), self._P @ size[columns]
            residual[columns] += Px
            terms[columns] += Px_size
            bends = [x @ Px, size[columns] @ Px_size]
        size[program.tree.shared] *= program.is_counted[program.tree.shared]
        parts = [linear, linear_size, residual, terms, size, self._constant_size, self._as_row]
        sums: list[Any] = [point.s @ point.z, program.cones.degree, data.offset, data.q @ x]
        sums += [data.b @ z, *bends, program.may_cost_less_than_zero]
        pooling = Pooling(program.tree, parts, sums, summary=_summary)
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


def _summary(values: list[Floats]) -> tuple[list[Any], list[Any]]:
    linear, linear_size, residual, terms, size, constant_size, as_row = values
    residual, as_column = np.abs(residual), 1 - as_row
    doubt = residual * (size + 1) + _EPSILON * terms * size
    miss = residual / np.maximum(terms, 1.0)
    blur = residual * ((constant_size > 0) & (residual > _FELT * terms))
    uncancelled = np.abs(linear) - _SUM_ROUNDING * linear_size
    sums = [constant_size @ size, (size * as_row) @ size, doubt @ as_row, doubt @ as_column]
    peaks = [miss * as_row, miss * as_column, blur, uncancelled * as_column, uncancelled * as_row]
    return sums, [np.maximum.reduce(one, initial=0.0) for one in peaks]
