"""Many subproblems' matrices along the diagonal of one.

A sparse product adds up each entry's terms in order. So a subproblem's arithmetic does not depend
on which others are there, and nor does a NaN pass from one to another.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Floats, Ints, starts_of, sum_by
from distopt.local.form import ConicForm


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
        self.A_squared = self.A.power(2)
        self.P_data = np.concatenate(P_data)
        upper = _of_sparse([form.P for form in forms], self.P_data)
        self.P, self.P_diagonal = upper, upper.diagonal()
        if upper.nnz > len(self.q):
            self.P = sp.csr_array(upper + sp.triu(upper, 1).T)
            self.P.sort_indices()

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


def owners_of(sizes: Ints) -> Ints:
    return np.repeat(np.arange(len(sizes)), sizes)


def end_to_end(indices: list[Ints], sizes: Ints) -> Ints:
    """Indices into arrays of these sizes, as indices into those arrays joined."""
    return np.concatenate(indices) + starts_of(sizes).repeat([len(own) for own in indices])


def of_dense(blocks: Sequence[Floats]) -> sp.csr_array:
    """Without their zeros. scipy's `block_diag` would keep those."""
    heights, widths = np.array([block.shape for block in blocks]).T
    entries = np.concatenate([block.ravel() for block in blocks])
    (kept,) = (entries != 0).nonzero()
    row_starts = np.r_[0, np.cumsum(widths.repeat(heights))]
    ends = np.searchsorted(kept, row_starts)
    shifts = starts_of(widths).repeat(heights) - row_starts[:-1]
    columns = kept + shifts.repeat(np.diff(ends))
    return sp.csr_array((entries[kept], columns, ends), shape=(heights.sum(), widths.sum()))


def _of_sparse(blocks: list[sp.csc_array], entries: Floats) -> sp.csc_array:
    """With the entries in the order that they have in the blocks."""
    heights, widths = np.array([block.shape for block in blocks]).T
    rows = end_to_end([block.indices for block in blocks], heights)
    ends = end_to_end([block.indptr[1:] for block in blocks], np.array([b.nnz for b in blocks]))
    return sp.csc_array((entries, rows, np.r_[0, ends]), shape=(heights.sum(), widths.sum()))
