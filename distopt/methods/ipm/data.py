"""One group's parts of the program's numbers, which add up over the groups."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats, Ints, max_by, owners_of, sum_by
from distopt.local.pattern import with_entries
from distopt.methods.ipm.cones.cone import RowMap, mapped
from distopt.methods.ipm.long_rows import product_with


class Entries(NamedTuple):
    """Of a sparse matrix. Repeats add up."""

    rows: Ints
    columns: Ints
    values: Floats

    def only(self, is_chosen: Flags | slice) -> "Entries":
        return Entries(self.rows[is_chosen], self.columns[is_chosen], self.values[is_chosen])


@dataclass(frozen=True)
class Data:
    """minimise ½xᵀPx + qᵀx + offset subject to Ax + s = b, with s in the cones.

    The costs are kept node by node, so that no unit depends on who shares a group.
    """

    curvatures: Entries  # P, in both triangles
    slopes: Floats  # q, with a column for each in `slope_columns`
    slope_columns: Ints
    offset: float
    A: sp.csr_array  # with no entry of zero, and each row's in order
    b: Floats

    @cached_property
    def P(self) -> sp.csr_array:
        rows, columns, values = self.curvatures
        shape = (self.A.shape[1],) * 2
        return sp.csr_array((values, (rows, columns)) if len(values) else shape, shape)

    @cached_property
    def upper(self) -> Entries:
        """Of P, with the diagonal."""
        return self.curvatures.only(self.curvatures.rows <= self.curvatures.columns)

    @cached_property
    def q(self) -> Floats:
        return sum_by(self.slope_columns, self.slopes, self.A.shape[1])

    @cached_property
    def K(self) -> sp.csr_array:
        """Over all the unknowns. It takes x, z and the border to Aᵀz, Ax and 0."""
        A, At, size = self.A, self.A.tocsc(), sum(self.A.shape) + 1
        index = index_type(size + 2 * A.nnz)
        indices = np.concatenate([At.indices + A.shape[1], A.indices], dtype=index)
        ends = np.concatenate([At.indptr, A.nnz + A.indptr[1:], [2 * A.nnz]], dtype=index)
        return sp.csr_array((np.concatenate([At.data, A.data]), indices, ends), (size, size))

    @cached_property
    def K_times(self) -> Callable[[Floats], Floats]:
        return product_with(self.K)

    def A_times(self, x: Floats) -> Floats:
        return self.K_times(np.concatenate([x, np.zeros(len(self.b) + 1)]))[len(x) : -1]

    def At_times(self, z: Floats) -> Floats:
        width = self.A.shape[1]
        return self.K_times(np.concatenate([np.zeros(width), z, [0.0]]))[:width]

    def P_times(self, x: Floats) -> Floats:
        return self.P @ x if len(self.curvatures.values) else np.zeros(len(x))

    @cached_property
    def entry_rows(self) -> Ints:
        """Of A."""
        return owners_of(np.diff(self.A.indptr))

    @cached_property
    def row_peaks(self) -> Floats:
        return max_by(self.entry_rows, np.abs(self.A.data), len(self.b))

    def scaled(self, rows: RowMap, units: Floats | None = None, cost: float = 1.0) -> "Data":
        """With the rows mapped, and the columns and cost counted in other units."""
        (i, j, curvatures), A = self.curvatures, self.A
        units = np.ones(A.shape[1]) if units is None else units
        if isinstance(rows, np.ndarray):
            values = rows[self.entry_rows] * A.data
        else:
            A = rows @ A
            A.sort_indices()
            values = A.data
        return Data(
            Entries(i, j, curvatures * units[i] * units[j] / cost),
            self.slopes * units[self.slope_columns] / cost,
            self.slope_columns,
            self.offset / cost,
            with_entries(A, values * units[A.indices]),
            mapped(rows, self.b),
        )

    def without_cost(self) -> "Data":
        flat = self.curvatures.only(slice(0))
        return replace(self, curvatures=flat, slopes=0 * self.slopes, offset=0.0)


def index_type(most: int) -> type[np.signedinteger[Any]]:
    """For a sparse matrix. The shorter takes less memory, and so less time."""
    return np.int32 if most < 2**31 else np.int64
