"""Factors of one sparse quasi-definite matrix after another, all with the same pattern."""

from collections.abc import Callable

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from distopt.arrays import Floats, Ints

_PIVOT = 1e-3  # of the largest entry in its column: a smaller diagonal entry is passed over


class SparseFactors:
    """A failure gives solutions that are wrong or NaN, which the caller's refinement sees."""

    solve: Callable[[Floats], Floats]

    def __init__(self) -> None:
        self._ldl: qdldl.Solver | None = None

    def update(self, upper: sp.csc_array, pivots: bool) -> None:
        """LDLᵀ in a fixed order is several times quicker. LU that ``pivots`` is stable."""
        self.solve = lambda side: side * np.nan
        if not upper.shape[0] or not np.isfinite(upper.data).all():
            return
        try:
            if self._ldl is None:
                self._ldl = qdldl.Solver(upper, upper=True)
            elif not pivots:
                self._ldl.update(upper, upper=True)
            self.solve = _lu(upper, self._ldl.factors()[2]) if pivots else self._ldl.solve
        except RuntimeError:  # a pivot of zero
            pass


def _lu(upper: sp.csc_array, order: Ints) -> Callable[[Floats], Floats]:
    matrix = sp.csc_array(upper + sp.triu(upper, 1).T)[order][:, order]
    # By the sum, so that a row with many entries is not chosen as a pivot, to fill all the others.
    scale = 1 / np.sqrt(abs(matrix).sum(axis=0))
    scaled = sp.csc_array(sp.diags_array(scale) @ matrix @ sp.diags_array(scale))
    factors = splu(scaled, "NATURAL", _PIVOT, options={"SymmetricMode": True, "Equil": False})
    back = np.argsort(order)
    return lambda side: (scale * factors.solve(scale * side[order]))[back]
