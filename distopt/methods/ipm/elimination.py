"""A sparse linear system whose entries are spread over the groups, eliminated up their tree.

A group factors what is wholly its own, adds its children's Schur complements to its front,
eliminates the unknowns that have no user further up, and passes on the complement that remains.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from distopt.arrays import Floats, Ints, over
from distopt.local.pattern import Pattern
from distopt.methods.ipm.sparse_factors import SparseFactors
from distopt.methods.ipm.sweeps import Tree

_BATCH_ENTRIES = 2_000_000  # of the dense columns on the way to a complement: 16 MB


class System:
    """One group's part of a quasi-definite matrix, with any row and column for the border.

    Its pattern lists each pair of unknowns either way round, and repeats add up. Unknowns past the
    tree's are the group's own, and have no right-hand side.
    """

    def __init__(self, tree: Tree, rows: Ints, columns: Ints, further: int = 0) -> None:
        self.tree, self._size = tree, len(tree.interior) + further
        # Shared unknowns are numbered after all the others.
        place = np.empty(tree.size + further, np.intp)
        place[np.r_[tree.interior, tree.size : len(place)]] = np.arange(self._size)
        place[tree.shared] = self._size + tree.held
        low, high = np.minimum(place[rows], place[columns]), np.maximum(place[rows], place[columns])
        is_own, is_front = high < self._size, low >= self._size
        self._own, self._front, self._across = map(
            np.flatnonzero, (is_own, is_front, ~is_own & ~is_front)
        )
        self._own_pattern = Pattern(low[is_own], high[is_own], (self._size, self._size))
        self._front_places = low[is_front] - self._size, high[is_front] - self._size
        # Rows of the front, and columns of the interior.
        self._across_places = high[self._across] - self._size, low[self._across]
        self._own_factors = SparseFactors()

    def factoring(
        self, entries: Floats, column: Floats, row: Floats, pivots: bool = False
    ) -> "Factoring":
        """The border's ``column`` and ``row`` are parts. The corner is the column's last entry."""
        tree, across = self.tree, entries[self._across]
        self._own_factors.update(self._own_pattern.matrix(entries[self._own]), pivots)
        coupling = sp.csr_array((across, self._across_places), (tree.width, self._size))
        self._coupling, self._column, self._row = coupling, self._inside(column), self._inside(row)

        front = np.zeros((tree.width, tree.width))
        np.add.at(front, self._front_places, entries[self._front])
        front += np.triu(front, 1).T
        front[-1, tree.held], front[tree.held, -1] = row[tree.shared], column[tree.shared]
        front[:, -1] -= self.towards_front(self.solve_own(self._column))
        touched = np.flatnonzero(np.diff(coupling.indptr))
        batch = max(1, _BATCH_ENTRIES // max(self._size, 1))
        for chosen in (touched[k : k + batch] for k in range(0, len(touched), batch)):
            solved = np.array([self.solve_own(one) for one in coupling[chosen].toarray()])
            front[:, chosen] -= self.towards_front(solved.T)
        self.dense = Factoring(tree, front)
        return self.dense

    def solving(self, parts: Floats) -> "Solving":
        """It may share a sweep with the `factoring`, after it."""
        return Solving(self, self._inside(parts), parts[self.tree.shared])

    def solve_own(self, side: Floats) -> Floats:
        return self._own_factors.solve(side)

    def towards_front(self, own: Floats) -> Floats:
        front = self._coupling @ own
        front[-1] = self._row @ own
        return front

    def from_front(self, front: Floats) -> Floats:
        return front @ self._coupling + self._column * front[-1]

    def _inside(self, vector: Floats) -> Floats:
        inside = np.zeros(self._size)
        inside[: len(self.tree.interior)] = vector[self.tree.interior]
        return inside


class Factoring:
    """A front's dense factors. They have pivoting, since the border makes it unsymmetric."""

    def __init__(self, tree: Tree, front: Floats) -> None:
        self._tree, self._front = tree, front

    def lengths(self, width: int) -> tuple[int, int]:
        return width * width, 0

    def up(self, from_children: list[Floats]) -> Floats:
        front, here, passed = self._front, self._tree.eliminated, self._tree.passed
        del self._front
        for (_, places), complement in zip(self._tree.children, from_children, strict=True):
            front[np.ix_(places, places)] += complement.reshape(len(places), -1)
        block = front[np.ix_(here, here)]
        self._scale = over(np.ones(len(here)), np.sqrt(np.abs(block).max(axis=1, initial=0.0)))
        if len(here):
            *self._lu, _ = lapack.dgetrf(block * self._scale * self._scale[:, None])
        self.right, self.below = front[np.ix_(here, passed)], front[np.ix_(passed, here)]
        return (front[np.ix_(passed, passed)] - self.below @ self.solve(self.right)).ravel()

    def down(self, from_parent: Floats | None) -> list[Floats]:
        return [np.zeros(0) for _ in self._tree.children]

    def solve(self, sides: Floats) -> Floats:
        if not sides.size:
            return sides
        return (lapack.dgetrs(*self._lu, (sides.T * self._scale).T)[0].T * self._scale).T


class Solving:
    """Forward substitution on the way up, and backward on the way down, which leaves `values`."""

    def __init__(self, system: System, own: Floats, shared: Floats) -> None:
        self._system, self._tree, self._own = system, system.tree, own
        self._front = -system.towards_front(system.solve_own(own))
        self._front[self._tree.held] += shared

    def lengths(self, width: int) -> tuple[int, int]:
        return width, width

    def up(self, from_children: list[Floats]) -> Floats:
        tree, front, dense = self._tree, self._front, self._system.dense
        for (_, places), side in zip(tree.children, from_children, strict=True):
            front[places] += side
        return front[tree.passed] - dense.below @ dense.solve(front[tree.eliminated])

    def down(self, from_parent: Floats | None) -> list[Floats]:
        system, tree, front = self._system, self._tree, self._front
        if from_parent is not None:
            front[tree.passed] = from_parent
        side = front[tree.eliminated] - system.dense.right @ front[tree.passed]
        front[tree.eliminated] = system.dense.solve(side)
        return [front[places] for _, places in tree.children]

    def values(self) -> Floats:
        """Worked out last, so that the children need not wait for it."""
        system, tree = self._system, self._tree
        values, own = (
            np.empty(tree.size),
            system.solve_own(self._own - system.from_front(self._front)),
        )
        values[tree.interior], values[tree.shared] = (
            own[: len(tree.interior)],
            self._front[tree.held],
        )
        return values
