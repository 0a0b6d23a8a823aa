"""One group's parts of the program's numbers, which add up over the groups."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Floats, Ints, row_peaks, sum_by
from distopt.methods.ipm.long_rows import product_with


@dataclass(frozen=True)
class Data:
    """minimise ½xᵀPx + qᵀx + offset subject to Ax + s = b, with s in the cones.

    The costs are kept node by node, so that no unit depends on who shares a group.
    """

    curvatures: sp.coo_array  # P, in both triangles, with repeats
    slopes: Floats  # q, with a column for each in `slope_columns`
    slope_columns: Ints
    offset: float
    A: sp.csr_array
    b: Floats

    @cached_property
    def P(self) -> sp.csr_array:
        return self.curvatures.tocsr(copy=True)

    @cached_property
    def q(self) -> Floats:
        return sum_by(self.slope_columns, self.slopes, self.A.shape[1])

    @cached_property
    def At(self) -> sp.csr_array:
        return self.A.T.tocsr()

    @cached_property
    def A_times(self) -> Callable[[Floats], Floats]:
        return product_with(self.A)

    @cached_property
    def At_times(self) -> Callable[[Floats], Floats]:
        return product_with(self.At)

    @cached_property
    def row_peaks(self) -> Floats:
        return row_peaks(self.A)

    def scaled(self, rows: sp.sparray, units: Floats | None = None, cost: float = 1.0) -> "Data":
        """With the rows mapped by a matrix, and the columns and cost counted in other units."""
        P, units = self.curvatures, np.ones(self.A.shape[1]) if units is None else units
        return Data(
            sp.coo_array((P.data * units[P.row] * units[P.col] / cost, P.coords), P.shape),
            self.slopes * units[self.slope_columns] / cost,
            self.slope_columns,
            self.offset / cost,
            sp.csr_array(rows @ self.A @ sp.diags_array(units)),
            rows @ self.b,
        )

    def without_cost(self) -> "Data":
        flat = sp.coo_array(self.curvatures.shape)
        return replace(self, curvatures=flat, slopes=0 * self.slopes, offset=0.0)
