"""Sparse matrices whose entries change, and whose pattern does not."""

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Floats, Ints, sum_by


class Pattern:
    """A fixed sparsity pattern, and the slot in it of each of a list of (row, column) entries."""

    def __init__(self, rows: Ints, columns: Ints, shape: tuple[int, int]) -> None:
        height = max(shape[0], 1)
        flat, self.slots = np.unique(columns.astype(np.int64) * height + rows, return_inverse=True)
        self._indices = flat % height
        self._indptr = np.searchsorted(flat // height, np.arange(shape[1] + 1))
        self._shape, self.size = shape, len(flat)

    @classmethod
    def upper(cls, rows: Ints, columns: Ints, size: int) -> "Pattern":
        """Folds the entries into the upper triangle, and lists the diagonal after them."""
        diagonal = np.arange(size)
        return cls(
            np.concatenate([np.minimum(rows, columns), diagonal]),
            np.concatenate([np.maximum(rows, columns), diagonal]),
            (size, size),
        )

    def matrix(self, values: Floats | None = None) -> sp.csc_array:
        data = np.zeros(self.size) if values is None else sum_by(self.slots, values, self.size)
        return sp.csc_array((data, self._indices, self._indptr), shape=self._shape)


def with_entries(matrix: sp.sparray, entries: Floats) -> sp.sparray:
    """A matrix that shares this one's pattern, without the time that scipy takes to check it."""
    new = object.__new__(type(matrix))
    vars(new).update(vars(matrix), data=entries)
    return new
