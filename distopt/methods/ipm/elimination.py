"""A sparse linear system whose entries are spread over the groups, eliminated up their tree.

A group factors what is wholly its own, adds its children's Schur complements to its front,
eliminates the unknowns that have no user further up, and passes on the complement that remains.
"""

import numpy as np
from scipy.linalg import lapack

from distopt.arrays import Flags, Floats, Ints, over
from distopt.methods.ipm.interior import Interior
from distopt.methods.ipm.pins import HEAVY, crowded
from distopt.methods.ipm.sweeps import Tree, as_index

_NOTHING = np.zeros(0)


class System:
    """One group's part of a quasi-definite matrix, with any row and column for the border.

    Its pattern lists the entries off the diagonal, either way round, and repeats add up. Unknowns
    past the tree's are the group's own, and have no right-hand side.
    """

    def __init__(self, tree: Tree, rows: Ints, columns: Ints, further: int) -> None:
        self.tree, count = tree, tree.size + further
        is_crowded = crowded(np.bincount(np.r_[rows, columns], minlength=count))
        self._arrange(rows, columns, is_crowded)
        if not self.interior.is_quick:
            self._arrange(rows, columns, np.zeros_like(is_crowded))

    def _arrange(self, rows: Ints, columns: Ints, is_crowded: Flags) -> None:
        """The front begins with the group's own crowded unknowns, and goes on as the tree's."""
        tree, is_own = self.tree, np.ones(len(is_crowded), bool)
        is_own[tree.shared] = False
        inside, lifted = np.flatnonzero(is_own & ~is_crowded), np.flatnonzero(is_own & is_crowded)
        outside, held = np.r_[lifted, tree.shared], np.r_[: len(lifted), len(lifted) + tree.held]
        place, is_pinned = np.empty(len(is_own), np.intp), np.zeros(len(lifted) + tree.width, bool)
        place[inside], place[outside] = np.arange(len(inside)), len(inside) + held
        is_pinned[held] = is_crowded[outside]
        low, high = np.minimum(place[rows], place[columns]), np.maximum(place[rows], place[columns])
        self.interior = Interior(low, high, len(inside), is_pinned)

        self._on_diagonal = as_index(inside), outside, held
        inside, is_real = inside[inside < tree.size], outside < tree.size
        self._inside, self._count = as_index(inside), len(inside)
        self._outside, self._held = outside[is_real], held[is_real]
        self.children = [len(lifted) + child.places for child in tree.children]
        self.eliminated_count = len(lifted) + tree.eliminated.stop

    def factoring(
        self, entries: Floats, diagonal: Floats, column: Floats, row: Floats, pivots: bool = False
    ) -> "Factoring":
        """``diagonal`` and the border's ``column`` and ``row`` are parts.

        The corner is the column's last entry, and the diagonal has a zero for it.
        """
        inside, outside, held = self._on_diagonal
        own = self._padded(diagonal[inside], HEAVY), self._within(column), self._within(row)
        front = self.interior.factor(entries, *own, pivots)
        front[held, held] += diagonal[outside]
        front[-1, self._held[:-1]] += row[self._outside[:-1]]
        front[self._held, -1] += column[self._outside]
        self._dense = Factoring(front, self.eliminated_count, self.children)
        return self._dense

    def solving(self, parts: Floats) -> "Solving":
        """It may share a sweep with the `factoring`, after it."""
        side = self._within(parts)
        solved = self.interior.solve(side)
        front = -self.interior.towards_front(solved)
        front[self._held] += parts[self._outside]
        return Solving(self._dense, front, side, solved)

    def values(self, done: "Solving") -> Floats:
        """Worked out after the sweep, so that the children need not wait for it."""
        values, own = np.empty(self.tree.size), self.interior.given_front(*done.inside, done.front)
        values[self._inside], values[self._outside] = own[: self._count], done.front[self._held]
        return values

    def _within(self, vector: Floats) -> Floats:
        return self._padded(vector[self._inside], 0.0)

    def _padded(self, inside: Floats, value: float) -> Floats:
        more = self.interior.length - len(inside)
        return np.concatenate([inside, np.full(more, value)]) if more else inside


class Factoring:
    """A front's dense factors. They have pivoting, since the border makes it unsymmetric."""

    def __init__(self, front: Floats, eliminated_count: int, children: list[Ints]) -> None:
        self._front, self.children = front, children
        self.here, self.passed = slice(0, eliminated_count), slice(eliminated_count, None)
        self.is_root = eliminated_count == len(front)

    def lengths(self, width: int) -> tuple[int, int]:
        return width * width, 0

    def up(self, from_children: list[Floats]) -> Floats:
        front, here, passed = self._front, self.here, self.passed
        del self._front
        for places, complement in zip(self.children, from_children, strict=True):
            front[np.ix_(places, places)] += complement.reshape(len(places), -1)
        if len(block := front[here, here]):
            self._scale = over(np.ones(len(block)), np.sqrt(np.abs(block).max(axis=1)))
            *self._lu, _ = lapack.dgetrf(block * self._scale * self._scale[:, None])
        if self.is_root:
            return _NOTHING
        self.right, self.below = front[here, passed].copy(), front[passed, here].copy()
        return (front[passed, passed] - self.below @ self.solve(self.right)).ravel()

    def down(self, from_parent: Floats | None) -> list[Floats]:
        return [_NOTHING] * len(self.children)

    def solve(self, sides: Floats) -> Floats:
        if not sides.size:
            return sides
        return (lapack.dgetrs(*self._lu, (sides.T * self._scale).T)[0].T * self._scale).T


class Solving:
    """Forward substitution on the way up, and backward on the way down, in the `front`."""

    def __init__(self, dense: Factoring, front: Floats, side: Floats, solved: Floats) -> None:
        self._dense, self.front, self.inside = dense, front, (side, solved)

    def lengths(self, width: int) -> tuple[int, int]:
        return width, width

    def up(self, from_children: list[Floats]) -> Floats:
        dense, front = self._dense, self.front
        for places, side in zip(dense.children, from_children, strict=True):
            front[places] += side
        if dense.is_root:
            return _NOTHING
        return front[dense.passed] - dense.below @ dense.solve(front[dense.here])

    def down(self, from_parent: Floats | None) -> list[Floats]:
        dense, front = self._dense, self.front
        if from_parent is not None:
            front[dense.passed] = from_parent
            front[dense.here] -= dense.right @ from_parent
        front[dense.here] = dense.solve(front[dense.here])
        return [front[places] for places in dense.children]
