"""The sparse part of a group's linear system, and the entries that tie it to the dense front."""

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats, Ints, sum_by
from distopt.local.pattern import Pattern
from distopt.methods.ipm.pins import Pins, Reader
from distopt.methods.ipm.sparse_factors import SparseFactors


class Interior:
    """Of a symmetric matrix whose first ``size`` unknowns are inside, and the rest in the front.

    Its vectors have `length` entries, of which those past ``size`` are the pins'.
    """

    def __init__(self, low: Ints, high: Ints, size: int, is_pinned: Flags) -> None:
        """Each entry above the diagonal has a ``low`` and a ``high`` unknown. ``is_pinned`` is
        over the front."""
        self._width = width = len(is_pinned)
        own, front = high < size, np.flatnonzero(low >= size)
        across = np.flatnonzero((low < size) & ~own)
        self._pinned = pinned = across[is_pinned[high[across] - size]]
        rows, columns, pins = low[own], high[own], Pins(pinned, pinned)
        if len(pinned):
            rest = sp.coo_array((np.ones(len(rows)), (rows, columns)), (size, size))
            pins = Pins.between(high[pinned] - size, low[pinned], rest)
            rows, columns = np.r_[rows, low[pinned]], np.r_[columns, size + pins.of_entry]
        self.length = size + len(pins.owner)
        self._factors = SparseFactors(rows, columns, self.length)
        self._reader = Reader(self._factors, pins.owner) if len(pinned) else None
        self.is_quick = self._reader is None or self._reader.is_quick

        self._own, self._across = np.r_[np.flatnonzero(own), pinned], across
        self._ties = Pattern(low[across], high[across] - size, (self.length, width))
        self._from_front, self._is_tied = self._ties.matrix(), len(across) > 0
        self._to_front = self._from_front.T
        self._tied = np.flatnonzero(np.diff(self._to_front.indptr))
        self._in_front = front, (low[front] - size, high[front] - size)

    def factor(
        self, entries: Floats, diagonal: Floats, column: Floats, row: Floats, pivots: bool
    ) -> Floats:
        """Returns the Schur complement, but for the front's own diagonal and border.

        The other three are of the inside. A pin's entry is `HEAVY` in the first, and else zero.
        """
        is_readable = self._factors.update(entries[self._own], diagonal, pivots)
        self.solve, self._column, self._row = self._factors.solve, column, row
        self._solved_column, front = self.solve(column), np.zeros((self._width, self._width))
        if len((own := self._in_front)[0]):
            np.add.at(front, own[1], entries[own[0]])
            front += front.T
        if self._is_tied:
            ties = sum_by(self._ties.slots, entries[self._across], self._ties.size)
            self._from_front.data = self._to_front.data = ties
            self._take_off_ties(front, self._reader if is_readable else None)
        front[:, -1] -= self.towards_front(self._solved_column)
        return front

    def towards_front(self, own: Floats) -> Floats:
        front = self._to_front @ own if self._is_tied else np.zeros(self._width)
        front[-1] = self._row @ own
        return front

    def given_front(self, side: Floats, solved: Floats, front: Floats) -> Floats:
        """The solution inside, from the front's and from what it would be if that were zero."""
        if not self._is_tied:
            return solved - self._solved_column * front[-1]
        side = side - self._column * front[-1]
        side -= self._from_front @ front
        return self.solve(side)

    def _take_off_ties(self, front: Floats, reader: Reader | None) -> None:
        """Each column that cannot be read from the factors takes a solve."""
        read, ties = reader.owners if reader else self._tied[:0], self._from_front
        if reader:
            front[np.ix_(read, read)] -= reader.complement()
            front[-1, read] -= (self._to_front @ self.solve(self._row))[read]
        for k in np.setdiff1d(self._tied, read, assume_unique=True).tolist():
            side, own = np.zeros(self.length), slice(*ties.indptr[k : k + 2])
            side[ties.indices[own]] = ties.data[own]
            image = self.towards_front(self.solve(side))
            front[:, k] -= image
            front[k, read] -= image[read]
