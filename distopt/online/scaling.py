"""Units for a linear program's variables and rows that do not depend on those it was given in."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from distopt.arrays import Floats, largest, max_by, sum_by
from distopt.limits import NO_LIMIT
from distopt.online.inputs import LARGEST
from distopt.online.linear_program import CLEARLY, LinearProgram

# b and c settle only what A leaves open, such as the units of parts that share no row.
_BORDER_WEIGHT = 0.1
# Once scaled, an entry below this share of its row's largest has next to no say in the units.
_NOISE = 1e-6
_LOG_LARGEST = np.log(LARGEST)
# A slight pull towards 1 gives the fit one answer, even for an empty row or column.
_ANCHOR = 1e-9
# Units need only be right to a small factor, and these many steps come well within that.
_FIT_STEPS = 200
_FIT_TOL = 1e-6
_BALANCING_PASSES = 5
# If the start misses a row, the answer is at least that far, and seldom far beyond.
_MOST_OVER_MISS = 100.0


class Units(NamedTuple):
    """A first guess at x, how far each variable may be from it, and what that moves a row by."""

    start: Floats
    variables: Floats
    rows: Floats

    @classmethod
    def of(cls, program: LinearProgram, tight: LinearProgram) -> Self:
        """``tight`` is the program over the box that its rows imply."""
        start, widths = np.clip(0, tight.low, tight.high), program.high - program.low
        A = sparse.coo_array(sparse.csr_array(program.magnitudes) * (widths > 0))
        A.eliminate_zeros()
        slacks = np.where(np.abs(program.b) < NO_LIMIT, program.b - program.A @ start, 0)
        slacks[np.abs(slacks) <= CLEARLY * (program.magnitudes @ np.abs(start))] = 0
        spans = tight.high - tight.low
        spans[spans <= CLEARLY * np.abs(start)] = 0
        shape = _balanced(A, _fitted(A, np.abs(slacks), np.abs(program.c) * (widths > 0)))

        row_norms = _row_norms(A, shape)
        # Loose rows and wide bounds say nothing of the answer's size, so ask the nearer ones.
        size = min(
            lower_quartile(np.abs(slacks) / row_norms),
            lower_quartile((spans / shape)[widths < NO_LIMIT]),
        )
        if missed := largest(np.maximum(-slacks, program.floors) / row_norms):
            size = min(max(size, missed), _MOST_OVER_MISS * missed)
        elif size == np.inf:
            size = 1 / float(np.median(shape))
        variables = _usable(np.minimum(size * shape, np.where(spans > 0, spans, widths)))
        return cls(start, variables, _row_norms(A, variables))

    def costs(self, program: LinearProgram) -> Floats:
        """What a unit of each variable costs, or 0 if it is fixed."""
        return np.abs(program.c) * self.variables * (program.low < program.high)

    def reach(self, x: Floats) -> Floats:
        """How far the answer may plausibly be from x: as far again as x has come."""
        return self.variables * largest((x - self.start) / self.variables)


def _fitted(A: sparse.coo_array, b: Floats, c: Floats) -> Floats:
    """Column factors that, with row factors, bring the logarithms of the entries nearest to 0.

    Least squares undoes any rescaling exactly, which balancing norms does not.
    """
    rows, columns = A.shape
    whole = sparse.block_array([[A, b[:, None]], [c[None, :], None]], format="coo")
    logs = np.log(whole.data)
    weights = np.where((whole.row == rows) | (whole.col == columns), _BORDER_WEIGHT, 1.0)
    by_row, by_column = _least_squares(whole, logs, weights)
    # An entry such as 1e-17, left by rounding where 0 was meant, pulls hard on a logarithm.
    scaled = np.exp(
        np.clip(logs + by_row[whole.row] + by_column[whole.col], -_LOG_LARGEST, _LOG_LARGEST)
    )
    is_noise = scaled < _NOISE * max_by(whole.row, scaled * (weights == 1), rows + 1)[whole.row]
    if is_noise.any():
        _, by_column = _least_squares(whole, logs, np.where(is_noise, _NOISE, weights))
    return np.exp(np.clip(by_column[:-1] - by_column[-1], -_LOG_LARGEST, _LOG_LARGEST))


def _least_squares(A: sparse.coo_array, logs: Floats, weights: Floats) -> list[Floats]:
    """The numbers to add to each row's ``logs``, and to each column's, by the normal equations."""
    rows = A.shape[0]
    links = sparse.coo_array((weights, A.coords), shape=A.shape)
    links = sparse.block_array([[None, links], [links.T, None]], format="csr")
    diagonal = links.sum(axis=1) + _ANCHOR
    sums = sum_by(np.concatenate([A.row, rows + A.col]), np.tile(weights * logs, 2), len(diagonal))
    normal, inverse = links + sparse.diags_array(diagonal), sparse.diags_array(1 / diagonal)
    shifts, _ = cg(normal, -sums, rtol=_FIT_TOL, maxiter=_FIT_STEPS, M=inverse)
    return np.split(shifts, [rows])


def _balanced(A: sparse.coo_array, factors: Floats) -> Floats:
    """Even out the columns' norms, so that a few tiny entries do not set a column's unit."""
    for _ in range(_BALANCING_PASSES):
        shares = A.data * factors[A.col] / _row_norms(A, factors)[A.row]
        norms = np.sqrt(sum_by(A.col, shares**2, len(factors)))
        factors = _usable(factors / np.sqrt(np.where(norms > 0, norms, 1.0)))
    return factors


def _row_norms(A: sparse.coo_array, factors: Floats) -> Floats:
    norms = np.sqrt(sum_by(A.row, (A.data * factors[A.col]) ** 2, A.shape[0]))
    return np.where(norms > 0, np.maximum(norms, 1 / LARGEST), 1.0)


def lower_quartile(distances: Floats) -> float:
    """Of those above zero, and infinite if there are none."""
    if not distances.any():
        return np.inf
    return float(np.quantile(distances[distances > 0], 0.25, method="lower"))


def _usable(units: Floats) -> Floats:
    return np.clip(units, 1 / LARGEST, LARGEST)
