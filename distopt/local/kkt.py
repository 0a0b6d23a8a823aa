"""The sparse linear equations of a Newton step, for a form with no cones but exponential ones.

Its *conditions* are its linear rows, and y·exp(x/y) − z ≤ 0 for each cone (x, y, z). The Hessian of
that has rank one. So with J the gradients of the active conditions, and C a row for each cone,

    ⎡ P   Jᵀ  Cᵀ ⎤
    ⎢ J   0   0  ⎥
    ⎣ C   0   −I ⎦

has CᵀC as the cones' curvature, and each of its entries is a sum of multiples of A's.
"""

import clarabel
import numpy as np
import qdldl

from distopt.arrays import Floats
from distopt.local.form import ConicForm
from distopt.local.pattern import Pattern


def is_smooth(form: ConicForm) -> bool:
    return all(isinstance(cone, clarabel.ExponentialConeT) for cone in form.other_cones)


class Kkt:
    """The pattern and its ordering, which last as long as the form does.

    Its terms are A's entries in J, those of them that are ``bent`` in C, P's, and the diagonal.
    """

    def __init__(self, form: ConicForm) -> None:
        self.form = form
        width, linear, cones = len(form.q), form.linear_count, len(form.other_cones)
        self.condition_count = count = linear + cones
        self.size = width + count + cones
        self.condition = np.r_[np.arange(linear), np.arange(linear, count).repeat(3)]  # by row
        rows, columns = form.A.indices, form.A_columns
        self.bent = bent = np.flatnonzero((rows >= linear) & ((rows - linear) % 3 < 2))
        below = width + np.r_[self.condition[rows], self.condition[rows[bent]] + cones]
        P_rows, P_columns, _ = form.P_pattern
        places = np.r_[columns, columns[bent], P_rows], np.r_[below, P_columns]
        pattern = Pattern.upper(*places, self.size)
        self.slots, self.matrix = pattern.slots, pattern.matrix()
        self._factors: qdldl.Solver | None = None

    def factor(self, entries: Floats) -> bool:
        self.matrix.data[:] = entries
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(self.matrix, upper=True)
            else:
                self._factors.update(self.matrix, upper=True)
        except (RuntimeError, ValueError):  # a pivot of zero
            return False
        return True

    def solve(self, side: Floats) -> Floats:
        assert self._factors is not None
        return self._factors.solve(side)

    def factor_counts(self) -> tuple[float, float]:
        """The entries of a factor, and the multiplications that make it."""
        entries = np.zeros(self.matrix.nnz)
        entries[self.slots[-self.size :]] = 1.0
        self.factor(entries)
        assert self._factors is not None
        heights = np.diff(self._factors.factors()[0].indptr).astype(float)
        return float(heights.sum()), float(heights @ heights)
