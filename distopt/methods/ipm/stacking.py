"""A group's compiled forms end to end, with their shape apart from their numbers."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Floats, Ints, joined, owners_of, starts_of
from distopt.local.problems import PlacedForm


class Places(NamedTuple):
    """Of the entries of blocks along a diagonal, as each block has them by compressed columns."""

    counts: Ints  # by block
    rows: Ints  # by entry
    ends: Ints  # by column

    @classmethod
    def of(cls, blocks: list[sp.csc_array]) -> "Places":
        rows = [block.indices for block in blocks]
        ends = joined([block.indptr[1:] for block in blocks], np.intp)
        return cls(_integers(list(map(len, rows))), joined(rows, np.intp), ends)

    def in_whole(self, heights: Ints, widths: Ints) -> tuple[Ints, Ints]:
        """Each entry's row and column."""
        lengths = np.diff(self.ends + starts_of(self.counts).repeat(widths), prepend=0)
        rows = self.rows + starts_of(heights).repeat(self.counts)
        return rows, owners_of(lengths)


class Shape(NamedTuple):
    # By form.
    node: Ints
    widths: Ints
    heights: Ints
    equalities: Ints
    inequalities: Ints
    output_counts: Ints
    other_cones: tuple[list[Any], ...]
    # By output. Each is a port's entry, and a multiple of one of its form's columns.
    ports: Ints
    columns: Ints
    signs: Floats
    A: Places
    P: Places


class Numbers(NamedTuple):
    P: Floats
    q: Floats
    offset: float
    A: Floats
    b: Floats
    may_cost_less_than_zero: bool


def stacked(placed: list[PlacedForm]) -> tuple[Shape, Numbers]:
    forms = [p.form for p in placed]
    sizes = [
        (node, len(f.q), len(f.b), f.equalities, f.inequalities, len(ports))
        for node, _, f, ports in placed
    ]
    node, widths, heights, equalities, inequalities, counts = _integers(sizes).reshape(-1, 6).T
    shape = Shape(
        node,
        widths,
        heights,
        equalities,
        inequalities,
        counts,
        tuple(list(f.other_cones) for f in forms),
        joined([p.ports for p in placed], np.intp),
        joined([p.form.column[: len(p.ports)] for p in placed], np.intp),
        joined([p.form.sign[: len(p.ports)] for p in placed]),
        Places.of([f.A for f in forms]),
        Places.of([f.P for f in forms]),
    )
    return shape, Numbers(
        joined([f.P.data for f in forms]),
        joined([f.q for f in forms]),
        sum(f.d for f in forms),
        joined([f.A.data for f in forms]),
        joined([f.b for f in forms]),
        not all(p.block.cost.is_nonneg() for p in placed),
    )


def _integers(values: list[Any]) -> Ints:
    """Even if there are none, as in a group of relays."""
    return np.array(values, np.intp)
