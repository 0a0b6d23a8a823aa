"""Many subproblems' matrices along the diagonal of one.

A sparse product adds up each entry's terms in order. So a subproblem's arithmetic does not depend
on which others are there, and nor does a NaN pass from one to another.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Floats, Ints, owners_of, starts_of, sum_by
from distopt.local.form import ConicForm


class Entries(NamedTuple):
    """A sparse matrix, row by row: far quicker than scipy's to make, and to use if small."""

    rows: Ints
    columns: Ints
    values: Floats
    shape: tuple[int, ...]

    @classmethod
    def of(cls, dense: Floats) -> "Entries":
        (places,) = (dense.ravel() != 0).nonzero()
        rows, columns = np.divmod(places, dense.shape[1])
        return cls(rows, columns, dense.take(places), dense.shape)

    @property
    def T(self) -> "Entries":
        return Entries(self.columns, self.rows, self.values, self.shape[::-1])

    def dot(self, x: Floats) -> Floats:
        return sum_by(self.rows, self.values * x[self.columns], self.shape[0])


class Diagonal:
    """Forms side by side, each with other entries for its P. Here P has both its triangles."""

    def __init__(self, forms: list[ConicForm], P_data: list[Floats]) -> None:
        heights, self.widths = np.array([form.A.shape for form in forms]).T
        self.starts, self.columns = starts_of(self.widths), slices_of(self.widths)
        self.owner = owners_of(self.widths)
        self.q, self.b = np.concatenate([f.q for f in forms]), np.concatenate([f.b for f in forms])
        self._column = end_to_end([form.column for form in forms], self.widths)
        self._sign = np.concatenate([form.sign for form in forms])

        self.A = _of_sparse([form.A for form in forms], np.concatenate([f.A.data for f in forms]))
        self.A_transposed, self.A_size, self.b_size = self.A.T, abs(self.A), np.abs(self.b)
        self.A_size_transposed, self.A_squared = self.A_size.T, self.A.power(2)
        self.P_data = np.concatenate(P_data)
        upper = _of_sparse([form.P for form in forms], self.P_data)
        self.P, self.P_diagonal = upper, upper.diagonal()
        if upper.nnz > len(self.q):
            self.P = sp.csr_array(upper + sp.triu(upper, 1).T)
            self.P.sort_indices()
        self.P_size = abs(self.P)

        kinds = np.array([(f.equalities, f.inequalities, 0) for f in forms])
        kinds[:, 2] = heights - kinds.sum(axis=1)
        kind = np.tile([0, 1, 2], len(forms)).repeat(kinds.ravel())
        self.is_equality, self.is_in_cone = kind == 0, kind == 2

    def outputs(self, u: Floats) -> Floats:
        return u[self._column] * self._sign

    def lift(self, prices: Floats) -> Floats:
        return sum_by(self._column, prices * self._sign, len(self.q))


def slices_of(sizes: Ints) -> list[slice]:
    ends = np.cumsum(sizes).tolist()
    return list(map(slice, [0, *ends], ends))


def end_to_end(indices: list[Ints], sizes: Ints) -> Ints:
    """Indices into arrays of these sizes, as indices into those arrays joined."""
    return np.concatenate(indices) + starts_of(sizes).repeat([len(own) for own in indices])


def of_entries(blocks: Sequence[Entries]) -> sp.csr_array:
    heights, widths = np.array([block.shape for block in blocks]).T
    rows = end_to_end([block.rows for block in blocks], heights)
    columns = end_to_end([block.columns for block in blocks], widths)
    ends = np.searchsorted(rows, np.arange(heights.sum() + 1))
    values = np.concatenate([block.values for block in blocks])
    return sp.csr_array((values, columns, ends), shape=(heights.sum(), widths.sum()))


def _of_sparse(blocks: list[sp.csc_array], entries: Floats) -> sp.csc_array:
    """With the entries in the order that they have in the blocks."""
    heights, widths = np.array([block.shape for block in blocks]).T
    rows = end_to_end([block.indices for block in blocks], heights)
    ends = end_to_end([block.indptr[1:] for block in blocks], np.array([b.nnz for b in blocks]))
    return sp.csc_array((entries, rows, np.r_[0, ends]), shape=(heights.sum(), widths.sum()))
