"""Factors for the columns, rows and cost that bring the program's numbers nearest to 1.

They are fitted to the numbers' logarithms, as Curtis and Reid do for a matrix. The least squares
are solved exactly, by the same elimination as a Newton step, so no change of units is too large.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats, Ints, spans
from distopt.local.pattern import with_entries
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.cones.cone import as_matrix, mapped
from distopt.methods.ipm.data import Data, index_type
from distopt.methods.ipm.elimination import System
from distopt.methods.ipm.kept import Kept
from distopt.methods.ipm.program import Program
from distopt.methods.ipm.sweeps import Tree

_RIDGE = 1e-9  # picks one fit where several are as good, and is too faint to bend any other
_LEAST_WEIGHT = 1e-5  # far above the ridge, so that a number with no rival is still fitted
# Each later fit all but ignores the numbers that the last one missed by well over this factor.
_FITS, _OUTLIER = 3, 30.0
# No fit can tell 1e-9 ≤ x ≤ 1 from 1 ≤ x ≤ 1e9, nor noise from a small coefficient. So where
# numbers disagree, the first fit believes constants within a few powers of ten of their row's
# largest coefficient, and coefficients within a few more of the largest beside them.
_CONSTANT_DECADES, _COEFFICIENT_DECADES = 3.0, 6.0


def fit(program: Program, data: Data) -> Exchanges[Floats]:
    """By unknown, the logarithm of its factor. The border's is the cost's."""
    tree, A, P, freedoms = program.tree, data.A, data.upper, program.cones.freedoms()
    places = A.indices, data.entry_rows, data.slope_columns, P.rows, P.columns
    free = None if isinstance(freedoms, np.ndarray) else freedoms
    arrays = None if free is None else (free.data, free.indices, free.indptr)
    normal = program.kept(_Normal, tree, program.rows.start, places, arrays, program.systems)

    numbers = np.concatenate([A.data, data.b, data.slopes, P.values])
    wanted, times = -np.log(np.where(numbers != 0, np.abs(numbers), 1.0)), 1.0 * (numbers != 0)
    times[len(times) - len(P.values) :] *= 1 + (P.rows != P.columns)  # once in each triangle
    weights, ridge = (yield from _first_weights(program, data)), _RIDGE * program.is_counted
    for fits_left in reversed(range(_FITS)):
        found = yield from normal.solve(np.maximum(weights, _LEAST_WEIGHT) * times, wanted, ridge)
        if fits_left:
            weights = 1 / (1 + ((normal.E @ found - wanted) / np.log(_OUTLIER)) ** 2) ** 2
    found[program.rows] = mapped(freedoms, found[program.rows])
    return found


class _Normal:
    """The normal equations. E has a row for each number, which marks the factors on it."""

    def __init__(
        self,
        tree: Tree,
        top: int,
        places: tuple[Ints, ...],
        freedoms: tuple[Floats, Ints, Ints] | None,
        systems: Kept,
    ) -> None:
        E, border = _marks(tree.size, top, places, freedoms), tree.size - 1
        self.E, self._sums = E, E.T
        self._squares = self._sums if (E.data == 1).all() else with_entries(E, E.data**2).T
        self._on_border = E @ (np.arange(tree.size) == border)
        self._number, self._product, *pattern = _pairs(E, self._on_border != 0)
        self._system = systems(System, tree, *pattern, 0)

    def solve(self, weights: Floats, wanted: Floats, ridge: Floats) -> Exchanges[Floats]:
        system, diagonal = self._system, self._squares @ weights + ridge
        edge = self._sums @ (weights * self._on_border)
        edge[-1], diagonal[-1] = diagonal[-1], 0.0
        factoring = system.factoring(weights[self._number] * self._product, diagonal, edge, edge)
        solving = system.solving(self._sums @ (weights * wanted))
        yield from system.tree.sweep(factoring, solving)
        return system.values(solving)


def _marks(
    size: int, top: int, places: tuple[Ints, ...], freedoms: tuple[Floats, Ints, Ints] | None
) -> sp.csr_array:
    (A_columns, A_rows, q_columns, P_rows, P_columns), border = places, size - 1
    kinds: list[list[Any]] = [
        [A_columns, top + A_rows],
        [np.arange(top, border)],
        [q_columns, border],
        [P_rows, P_columns, border],
    ]
    widths, counts = np.array([(len(kind), len(kind[0])) for kind in kinds]).T
    index = index_type(size + widths @ counts)
    marks = [np.stack(np.broadcast_arrays(*k), axis=1, dtype=index).ravel() for k in kinds]
    ends = np.append(0, widths.repeat(counts)).cumsum(dtype=index)
    E = sp.csr_array((np.ones(ends[-1]), np.concatenate(marks), ends), (counts.sum(), size))
    if freedoms:
        free = sp.csr_array(freedoms, (border - top,) * 2)
        E = E @ sp.block_diag([as_matrix(np.ones(top)), free, as_matrix(np.ones(1))], "csr")
    E.sum_duplicates()
    return E


def _pairs(E: sp.csr_array, has_border: Flags) -> tuple[Ints, Floats, Ints, Ints]:
    """For each two marks in a row, but for the border's: the row, their product, their columns."""
    lengths = np.diff(E.indptr) - has_border
    rows = np.flatnonzero(lengths > 1)
    starts, counts = E.indptr[rows], lengths[rows] - 1
    entries = spans(starts, counts)
    later = (starts + counts).repeat(counts) - entries
    first, second = entries.repeat(later), spans(entries + 1, later)
    row = rows.repeat(counts).repeat(later)
    return row, E.data[first] * E.data[second], E.indices[first], E.indices[second]


def _first_weights(program: Program, data: Data) -> Exchanges[Floats]:
    parts = program.vector(0.0, data.row_peaks, np.abs(data.slopes).max(initial=0.0))
    (peaks,) = yield from program.tree.pool([parts], np.maximum)
    by_row = peaks[program.rows]
    weights = [
        _belief(data.A.data, by_row[data.entry_rows], _COEFFICIENT_DECADES),
        _belief(data.b, by_row, _CONSTANT_DECADES),
        _belief(data.slopes, peaks[-1], _COEFFICIENT_DECADES),
        np.ones(len(data.upper.values)),
    ]
    return np.concatenate(weights)


def _belief(numbers: Floats, peaks: Any, decades: float) -> Floats:
    shares = np.where((peaks > 0) & (numbers != 0), np.abs(numbers) / peaks, 1.0)
    return np.exp(-((np.log10(shares) / decades) ** 2))
