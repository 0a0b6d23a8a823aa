"""The Schur complement of unknowns with very many neighbours, read from the factors of the rest.

Left among the rest, such an unknown makes the search for an order take quadratic time. Taken out,
it costs a sparse solve for its column of the complement. So it is taken out, and *pins* are left in
its place, one for each batch of neighbours. A pin's diagonal entry is so large that it changes no
solution, and yet the order takes account of it, and the factors hold its part of the complement.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve_triangular

from distopt.arrays import Flags, Floats, Ints, owners_of, spans, sum_by
from distopt.methods.ipm.sparse_factors import SparseFactors

HEAVY = 1e100  # on a pin's diagonal: beyond any other entry's square, and far from overflow
_CROWD = 512  # neighbours. With fewer, the order takes less time than the pins would.
_FEWEST = 5  # crowded unknowns. Reading the factors takes about as long as so many solves.
_BATCH = 128  # blocks of neighbours, which is enough for a pin to be eliminated after them


def crowded(degrees: Ints) -> Flags:
    """Which unknowns are worth pins. A dense matrix has none, since none stands out in it."""
    is_crowded = degrees > max(_CROWD, 2 * _batch(degrees > _CROWD))
    return is_crowded & (np.count_nonzero(is_crowded) >= _FEWEST)


class Pins(NamedTuple):
    of_entry: Ints
    owner: Ints  # by pin

    @classmethod
    def between(cls, owners: Ints, neighbours: Ints, rest: sp.coo_array) -> "Pins":
        """For these entries. A batch is of whole blocks of the rest, so no two are connected."""
        _, block = connected_components(rest, directed=False)
        is_touched = np.bincount(block[neighbours]) > 0
        count = _batch(np.bincount(owners) > 0)
        batch, span = (np.cumsum(is_touched) - 1)[block[neighbours]] // count, owners.max() + 1
        keys, of_entry = np.unique(batch * span + owners, return_inverse=True)
        return cls(of_entry, keys % span)


class Reader:
    """For a matrix [B Cᵀ; C HEAVY·I], it finds C·B⁻¹·Cᵀ with each owner's pins added together.

    That is HEAVY² times the pins' block of the inverse, but for its first term, I/HEAVY. The block
    is ZᵀD⁻¹Z, where Z is the pins' columns of L⁻¹, which are zero except at the pins' *ancestors*.
    """

    def __init__(self, factors: SparseFactors, owner: Ints) -> None:
        """The pins are the last unknowns."""
        (L, _, order), self._factors = factors.ldl(), factors
        self.owners, numbers = np.unique(owner, return_inverse=True)
        number = np.r_[np.full(len(order) - len(owner), -1), numbers][order]  # by place in L
        lengths, is_pin = np.diff(L.indptr), number >= 0
        self._in_rows = np.flatnonzero(is_pin[L.indices])  # the entries in the pins' rows
        self._columns = owners_of(lengths)[self._in_rows]
        self._numbers = number[L.indices[self._in_rows]]

        most = len(order) // len(self.owners) + len(owner)
        self._top = top = _with_ancestors(L, np.flatnonzero(is_pin), most)
        self.is_quick = len(top) <= most  # so that Z is about as large as one solution
        self._in_top = spans(L.indptr[top], lengths[top])
        self._top_pattern = (
            np.searchsorted(top, L.indices[self._in_top]).astype(np.intc),
            np.r_[0, np.cumsum(lengths[top])].astype(np.intc),
        )
        self._top_numbers = number[top]

    def complement(self) -> Floats:
        (L, D, _), count, top = self._factors.ldl(), len(self.owners), self._top
        corner = sp.csc_array((L.data[self._in_top], *self._top_pattern), (len(top),) * 2)
        marks = 1.0 * (self._top_numbers[:, None] == np.arange(count))
        Z = HEAVY * (spsolve_triangular(corner, marks, unit_diagonal=True) - marks)
        others = self._top_numbers < 0
        between = marks.T @ Z
        # What the pins' own pivots have lost to rounding.
        lost = sum_by(self._numbers, L.data[self._in_rows] ** 2 * D[self._columns], count)
        return Z[others].T / D[top[others]] @ Z[others] + between + between.T + np.diag(lost)


def _batch(is_owner: Flags) -> int:
    """A batch's pins end as a dense block, which must be small beside the batch."""
    return max(_BATCH, 2 * int(is_owner.sum()))


def _with_ancestors(L: sp.csc_matrix, places: Ints, most: int) -> Ints:
    """In the tree of elimination. It gives up when it has found more than ``most``."""
    is_found, count = np.zeros(L.shape[0], bool), 0
    while len(places) and count <= most:
        is_found[places], count = True, count + len(places)
        parents = L.indices[L.indptr[places[L.indptr[places] < L.indptr[places + 1]]]]
        places = np.unique(parents[~is_found[parents]])
    return np.flatnonzero(is_found)
