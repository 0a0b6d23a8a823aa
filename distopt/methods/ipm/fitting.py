"""Factors for the columns, rows and cost that bring the program's numbers nearest to 1.

They are fitted to the numbers' logarithms, as Curtis and Reid do for a matrix. The least squares
are solved exactly, by the same elimination as a Newton step, so no change of units is too large.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Floats
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.data import Data
from distopt.methods.ipm.elimination import System
from distopt.methods.ipm.program import Program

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
    tree = program.tree
    numbers, weights, factors = yield from _equations(program, data)
    unscaled = sp.eye_array(program.rows.start)
    freedoms = sp.block_diag([unscaled, program.cones.freedoms(), sp.eye_array(1)], "csr")
    used = np.flatnonzero(numbers)
    E, wanted, weights = factors[used] @ freedoms, -np.log(np.abs(numbers[used])), weights[used]

    pattern = sp.triu(abs(E.T) @ abs(E) + sp.eye_array(tree.size), format="csr")[:-1, :-1].tocoo()
    system = System(tree, pattern.row, pattern.col)
    for _ in range(_FITS):
        weighted = E.T @ sp.diags_array(np.maximum(weights, _LEAST_WEIGHT))
        normal = sp.csr_array(weighted @ E + sp.diags_array(_RIDGE * program.is_counted))
        entries = normal[pattern.row, pattern.col] if pattern.nnz else np.zeros(0)
        edge = normal[[-1]].toarray()[0]
        factoring, solving = (
            system.factoring(entries, edge, edge),
            system.solving(weighted @ wanted),
        )
        yield from tree.sweep(factoring, solving)
        found = solving.values()
        weights = 1 / (1 + ((E @ found - wanted) / np.log(_OUTLIER)) ** 2) ** 2
    return freedoms @ found


def _equations(program: Program, data: Data) -> Exchanges[tuple[Floats, Floats, sp.csr_array]]:
    """Every number, its first weight, and a row that marks the factors that multiply it."""
    tree, top = program.tree, program.rows.start
    A, P, border = data.A.tocoo(), data.curvatures, tree.size - 1
    parts = program.vector(0.0, data.row_peaks, np.abs(data.slopes).max(initial=0.0))
    (peaks,) = yield from tree.pool([parts], np.maximum)
    rows, terms = top + np.arange(len(data.b)), top + A.row
    kinds: list[tuple[Floats, Floats, list[Any]]] = [
        (A.data, _belief(A.data, peaks[terms], _COEFFICIENT_DECADES), [A.col, terms]),
        (data.b, _belief(data.b, peaks[rows], _CONSTANT_DECADES), [rows]),
        (
            data.slopes,
            _belief(data.slopes, peaks[-1], _COEFFICIENT_DECADES),
            [data.slope_columns, border],
        ),
        (P.data, np.ones(P.nnz), [P.row, P.col, border]),
    ]
    numbers, weights, _ = zip(*kinds, strict=True)
    marks = [_marks(len(values), factors, tree.size) for values, _, factors in kinds]
    return np.concatenate(numbers), np.concatenate(weights), sp.vstack(marks, "csr")


def _belief(numbers: Floats, peaks: Any, decades: float) -> Floats:
    return np.exp(-((np.log10(np.where(peaks > 0, np.abs(numbers) / peaks, 1.0)) / decades) ** 2))


def _marks(count: int, factors: list[Any], size: int) -> sp.csr_array:
    columns = np.concatenate([np.broadcast_to(factor, count) for factor in factors])
    rows = np.tile(np.arange(count), len(factors))
    return sp.csr_array((np.ones(len(rows)), (rows, columns)), (count, size))
