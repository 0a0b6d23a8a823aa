"""The sparse part of a group's linear system, and the entries that tie it to the dense front."""

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats, Ints, sum_by
from distopt.local.pattern import Pattern
from distopt.methods.ipm.kept import Kept
from distopt.methods.ipm.pins import HEAVY, Pins, Reader
from distopt.methods.ipm.sparse_factors import SparseFactors


class Interior:
    """Of a symmetric matrix whose first ``size`` unknowns are inside, and the rest in the front.

    Its vectors have `length` entries, of which those past ``size`` are zero or of no account.
    """

    def __init__(self, low: Ints, high: Ints, size: int, is_pinned: Flags, orderings: Kept) -> None:
        """``low`` and ``high`` are each entry's unknowns. ``is_pinned`` is over the front."""
        self._width = width = len(is_pinned)
        own, front = np.flatnonzero(high < size), np.flatnonzero(low >= size)
        across = np.flatnonzero((low < size) & (high >= size))
        rows, columns = low[own], high[own]

        self._pinned = pinned = across[is_pinned[high[across] - size]]
        pins = Pins(pinned, pinned)
        if len(pinned):
            rest = sp.coo_array((np.ones(len(own)), (rows, columns)), (size, size))
            pins = Pins.between(high[pinned] - size, low[pinned], rest)
        self.length = size + len(pins.owner)
        upper = Pattern.upper(
            np.r_[rows, low[pinned]], np.r_[columns, size + pins.of_entry], self.length
        )
        in_upper, self._pin_slots, diagonal = np.split(
            upper.slots, [len(own), len(own) + len(pinned)]
        )
        self._pin_diagonal, matrix = diagonal[size:], upper.matrix()
        self._factors = orderings(SparseFactors, matrix.indices, matrix.indptr)
        self._reader = Reader(self._factors, pins.owner) if len(pinned) else None
        self.is_quick = self._reader is None or self._reader.is_quick

        ties = Pattern(low[across], high[across] - size, (self.length, width))
        self._from_front, self.is_tied = ties.matrix(), len(across) > 0
        self._to_front = self._from_front.T
        self._tied = np.flatnonzero(np.diff(self._to_front.indptr))
        # One sum gathers the entries of all three blocks.
        self._ends = upper.size, upper.size + ties.size
        self._slots = np.empty(len(low), np.intp)
        self._slots[own], self._slots[across] = in_upper, upper.size + ties.slots
        self._slots[front] = self._ends[1] + (low[front] - size) * width + high[front] - size

    def factor(self, entries: Floats, column: Floats, row: Floats, pivots: bool) -> Floats:
        """Returns the Schur complement. The front ends with a border, of this column and row."""
        (first, second), width = self._ends, self._width
        sums = sum_by(self._slots, entries, second + width * width)
        upper, front = sums[:first], sums[second:].reshape(width, width)
        self._from_front.data = self._to_front.data = sums[first:second].copy()
        if self._reader:
            np.add.at(upper, self._pin_slots, entries[self._pinned])
            upper[self._pin_diagonal] = HEAVY
        is_readable = self._factors.update(upper, pivots)
        self.solve = self._factors.solve

        self._column, self._row, self._solved_column = column, row, self.solve(column)
        front = front + np.triu(front, 1).T if width > 1 else front
        front[:, -1] -= self.towards_front(self._solved_column)
        unread = self._tied
        if self._reader and is_readable:
            read = self._reader.owners
            front[np.ix_(read, read)] -= self._reader.complement()
            front[-1, read] -= (self._to_front @ self.solve(row))[read]
            unread = np.setdiff1d(unread, read)
        ties = self._from_front
        for k in unread.tolist():
            side, own = np.zeros(self.length), slice(*ties.indptr[k : k + 2])
            side[ties.indices[own]] = ties.data[own]
            front[:, k] -= (image := self.towards_front(self.solve(side)))
            if len(unread) < len(self._tied):
                front[k, read] -= image[read]
        return front

    def towards_front(self, own: Floats) -> Floats:
        front = self._to_front @ own if self.is_tied else np.zeros(self._width)
        front[-1] = self._row @ own
        return front

    def given_front(self, side: Floats, solved: Floats, front: Floats) -> Floats:
        """The solution inside, from the front's and from what it would be if that were zero."""
        if not self.is_tied:
            return solved - self._solved_column * front[-1]
        return self.solve(side - self._from_front @ front - self._column * front[-1])
