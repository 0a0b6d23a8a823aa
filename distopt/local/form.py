"""A subproblem as matrices, which is all that the solvers see."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats, Ints, owners_of, sum_by


@dataclass
class ConicForm:
    """minimise ½uᵀPu + qᵀu + d subject to b − Au ∈ K. Output k is sign[k]·u[column[k]].

    K is ``equalities`` zeros, then ``inequalities`` non-negatives, then the other cones.
    P holds its upper triangle, with the whole diagonal stored.
    """

    P: sp.csc_array
    q: Floats
    d: float
    A: sp.csc_array
    b: Floats
    equalities: int
    inequalities: int
    other_cones: list[Any]  # as Clarabel names them
    column: Ints
    sign: Floats
    integer: Flags
    boolean: Flags

    @cached_property
    def P_pattern(self) -> tuple[Ints, Ints, Ints]:
        """The row and the column of each of P's entries, and which of them are its diagonal."""
        ends = self.P.indptr.astype(np.intp)
        columns = owners_of(np.diff(ends))
        return self.P.indices.astype(np.intp), columns, ends[1:] - 1

    @cached_property
    def A_columns(self) -> Ints:
        """The column of each of A's entries."""
        ends = self.A.indptr
        return owners_of(ends[1:] - ends[:-1])

    @property
    def linear_count(self) -> int:
        return self.equalities + self.inequalities

    def outputs(self, u: Floats) -> Floats:
        return u[self.column] * self.sign

    def lift(self, prices: Floats) -> Floats:
        """Prices on the outputs, as prices on u."""
        return sum_by(self.column, prices * self.sign, len(self.q))

    def P_data_with(self, weights: Floats) -> Floats:
        """P's entries, with weights on the outputs added to its diagonal."""
        data = self.P.data.copy()
        if np.count_nonzero(weights):
            data[self.P_pattern[2]] += sum_by(self.column, weights * self.sign**2, len(self.q))
        return data

    def times_P(self, u: Floats, data: Floats) -> Floats:
        """With ``data`` as P's entries. ``u`` is a vector or a matrix."""
        size, (rows, columns, diagonal) = len(self.q), self.P_pattern
        if len(data) == size:
            return (u.T * data).T
        if u.ndim == 1:
            above, below = data * u[columns], data * u[rows] * (rows != columns)
            return sum_by(rows, above, size) + sum_by(columns, below, size)
        upper = sp.csc_array((data, self.P.indices, self.P.indptr), shape=self.P.shape)
        return upper @ u + upper.T @ u - data[diagonal, None] * u

    def cost(self, u: Floats) -> float:
        # This runs for every node at every check, and on small arrays `dot` is quicker than `@`.
        data, (rows, columns, diagonal) = self.P.data, self.P_pattern
        upper = (data * u[rows]).dot(u[columns])
        return float(upper - 0.5 * data[diagonal].dot(u * u) + self.q.dot(u) + self.d)

    def is_finite(self) -> bool:
        data = np.concatenate([self.P.data, self.q, self.A.data, self.b, [self.d]])
        return bool(np.isfinite(data).all())

    def drop_rows(self, rows: Flags) -> None:
        """Each becomes 0 = 0 or 0 ≤ 1, so that the shapes stay as a solver was set up for."""
        self.A.data[rows[self.A.indices]] = 0.0
        self.b[rows] = np.flatnonzero(rows) >= self.equalities

    def box(self) -> tuple[Floats, Floats, Flags]:
        """The bounds on u that single-entry inequalities set, and which rows those are."""
        A, size = self.A, len(self.q)
        is_bound = np.bincount(A.indices, minlength=len(self.b)) == 1
        is_bound[: self.equalities] = is_bound[self.linear_count :] = False
        is_bound[A.indices[A.data == 0]] = False
        entries = np.flatnonzero(is_bound[A.indices])
        columns, slopes = self.A_columns[entries], A.data[entries]
        limits = self.b[A.indices[entries]] / slopes
        return *tightest_bounds(size, columns, slopes, limits), is_bound


def tightest_bounds(
    size: int, columns: Ints, slopes: Floats, limits: Floats
) -> tuple[Floats, Floats]:
    """A limit is an upper bound on its column where its slope is positive, and else a lower."""
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    falls, rises = slopes < 0, slopes > 0
    np.maximum.at(lower, columns[falls], limits[falls])
    np.minimum.at(upper, columns[rises], limits[rises])
    return lower, upper
