"""What is dealt out to the parts, and the hypergraphs by which it is.

A *line* is a row or a column, and is shared if its items are in several parts. An *item* is an
entry of A, which is in two lines, or an *anchor*, which is in one. A cone has an anchor in each of
its rows and a block of P in each of its columns, and these stay together.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from distopt.arrays import Flags, Ints
from distopt.partitioning.hypergraph import Hypergraph, whole_sums
from distopt.splitting.program import LINEAR, ConeProgram

NO_LINE = -1
_NET_COST = 60  # a whole number that small counts divide


@dataclass(frozen=True)
class Items:
    """Lines are numbered with the rows first. An array by line ends with one for `NO_LINE`."""

    row: Ints
    column: Ints
    weight: Ints  # about the numbers that it adds to a part's matrices
    home: Ints  # by line: the first of those whose anchors stay with its own

    @classmethod
    def of(cls, program: ConeProgram, entries: Ints) -> Self:
        """These entries of A come first."""
        (height, width), cone = program.A.shape, program.cone_of_row
        rows, columns = program.A.row[entries], program.A.col[entries]
        _, block = connected_components(program.P, directed=False)
        _, first, block_size = np.unique(block, return_index=True, return_counts=True)
        is_unused = np.bincount(columns, minlength=width) == 0
        in_cones = np.flatnonzero(cone != LINEAR)
        anchored = np.flatnonzero(is_unused | (block_size[block] > 1))

        row_weight = np.ones(height, np.intp)
        for alike in program.cones:
            row_weight[alike.rows] = alike.row_weight
        column_weight = np.maximum(np.diff(program.P.indptr), 1)
        row_home = np.where(cone == LINEAR, np.arange(height), cone)
        return cls(
            np.r_[rows, in_cones, np.full(len(anchored), NO_LINE)],
            np.r_[height + columns, np.full(len(in_cones), NO_LINE), height + anchored],
            np.r_[np.ones(len(rows), np.intp), row_weight[in_cones], column_weight[anchored]],
            np.r_[row_home, height + first[block], NO_LINE],
        )

    def only(self, kept: Ints | Flags) -> Self:
        return type(self)(self.row[kept], self.column[kept], self.weight[kept], self.home)

    def lengths(self) -> Ints:
        """How many of them are in each line."""
        lines = np.r_[self.row, self.column]
        return np.bincount(lines[lines != NO_LINE], minlength=len(self.home))

    def hypergraphs(self, is_shared: Flags, parts: int) -> Iterator[tuple[Hypergraph, Ints]]:
        """Ways to make vertices of them, with each item's vertex. The other lines are the nets.

        By rows, a cut shares only columns, and by columns only rows. By the shorter line, as in
        Pelt and Bisseling's medium-grain method, it may share some of each.
        """
        lengths, lines = self.lengths(), np.r_[self.row, self.column]
        is_pin = (lines != NO_LINE) & ~is_shared[lines]
        # A line that every cut will meet is paid for once, so each cut bears a share of it.
        costs = np.maximum(_NET_COST // np.clip(lengths - 1, 1, parts - 1), 1)
        by_row = (self.column == NO_LINE) | (is_shared[self.column] & (self.row != NO_LINE))
        is_open = ~by_row & (self.row != NO_LINE) & ~is_shared[self.row]
        is_shorter = is_open & (lengths[self.row] <= lengths[self.column])
        choices = [is_open, np.zeros_like(is_open), is_shorter]
        for also_by_row in {choice.tobytes(): choice for choice in choices}.values():
            homes = self.home[np.where(by_row | also_by_row, self.row, self.column)]
            _, vertex = np.unique(homes, return_inverse=True)
            weights = whole_sums(vertex, self.weight)
            yield Hypergraph.of(lines[is_pin], np.tile(vertex, 2)[is_pin], costs, weights), vertex
