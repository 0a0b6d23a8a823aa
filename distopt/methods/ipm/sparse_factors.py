"""Factors of one sparse quasi-definite matrix after another, all with the same pattern."""

from collections.abc import Callable

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from distopt.arrays import Floats, Ints, sum_by
from distopt.local.pattern import Pattern

_PIVOT = 1e-3  # of the largest entry in its column: a smaller diagonal entry is passed over


class SparseFactors:
    """A failure gives solutions that are wrong or NaN, which the caller's refinement sees."""

    solve: Callable[[Floats], Floats]

    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        """Finds the order of elimination. These entries are above the diagonal, and may repeat."""
        above = Pattern(rows, columns, (size, size))
        matrix, self._slots = above.matrix(), above.slots + columns
        ends = matrix.indptr + np.arange(size + 1)  # each column ends with its diagonal entry
        self._diagonal = ends[1:] - 1
        indices, identity = np.empty(ends[-1], np.intp), np.zeros(ends[-1])
        indices[self._slots], indices[self._diagonal] = rows, np.arange(size)
        identity[self._diagonal] = 1.0
        # qdldl would convert any other class to this one at each update.
        self._upper = sp.csc_matrix((identity, indices, ends), (size, size))
        del above, matrix, indices, ends  # since the search takes much memory of its own
        self._ldl = qdldl.Solver(self._upper, upper=True) if size else None

    def update(self, above: Floats, diagonal: Floats, pivots: bool) -> bool:
        """LDLᵀ in a fixed order is several times quicker. LU that ``pivots`` is stable.

        Returns whether `ldl` is now of these entries.
        """
        entries = self._upper.data = sum_by(self._slots, above, len(self._upper.indices))
        entries[self._diagonal] = diagonal
        self.solve = lambda side: side * np.nan
        if self._ldl is None or not np.isfinite(entries).all():
            return False
        try:
            if not pivots:
                self._ldl.update(self._upper, upper=True)
            self.solve = _lu(self._upper, self.ldl()[2]) if pivots else self._ldl.solve
        except RuntimeError:  # a pivot of zero
            return False
        return not pivots

    def ldl(self) -> tuple[sp.csc_matrix, Floats, Ints]:
        """L without its diagonal of ones, D's diagonal, and the unknown at each of their places."""
        assert self._ldl is not None
        return self._ldl.factors()


def _lu(upper: sp.csc_matrix, order: Ints) -> Callable[[Floats], Floats]:
    matrix = sp.csc_array(upper + sp.triu(upper, 1).T)[order][:, order]
    # By the sum, so that a row with many entries is not chosen as a pivot, to fill all the others.
    scale = 1 / np.sqrt(abs(matrix).sum(axis=0))
    scaled = sp.csc_array(sp.diags_array(scale) @ matrix @ sp.diags_array(scale))
    factors = splu(scaled, "NATURAL", _PIVOT, options={"SymmetricMode": True, "Equil": False})
    back = np.argsort(order)
    return lambda side: (scale * factors.solve(scale * side[order]))[back]
