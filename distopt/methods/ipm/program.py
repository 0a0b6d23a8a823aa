"""A group's share of the one conic program, from its nodes' compiled forms.

A common variable is one column, however many nodes use it. A total is one row: the group of its
first user has the bound and the cone, and in the others it is an equality that only adds terms.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats, Ints, joined, max_by, spans, starts_of
from distopt.local.form import ConicForm
from distopt.local.problems import PlacedForm
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.cones.product import Product
from distopt.methods.ipm.data import Data
from distopt.methods.ipm.fronts import Fronts
from distopt.methods.ipm.sweeps import Tree
from distopt.model.layout import Layout


class ColumnCopies:
    """The columns of the nodes' forms, end to end. Each is ``sign`` times one of the group's."""

    def __init__(self, layout: Layout, placed: list[PlacedForm]) -> None:
        widths = _integers([len(p.form.q) for p in placed])
        self.node = _integers([p.node for p in placed]).repeat(widths)
        # Each output of a form is a port's entry, and a multiple of one copy.
        ports = joined([p.ports for p in placed], np.intp)
        signs = joined([p.form.sign[: len(p.ports)] for p in placed])
        copies = joined([p.form.column[: len(p.ports)] for p in placed], np.intp)
        copies += starts_of(widths).repeat([len(p.ports) for p in placed])

        # The group's first columns are the entries of its common variables.
        self.ports = layout.shared[(layout.own & ~layout.is_row)[layout.shared]]
        entries, self.of_port = np.unique(layout.coordinate[self.ports], return_inverse=True)
        # Outputs that are one number, as in a symmetric matrix, take the column of the first.
        candidates = np.flatnonzero(np.isin(ports, self.ports) & (signs != 0))
        chosen = candidates[np.unique(copies[candidates], return_index=True)[1]]
        self.common, self.common_ports = copies[chosen], ports[chosen]
        self.column, self.sign = np.full(len(self.node), -1), np.ones(len(self.node))
        self.column[self.common] = np.searchsorted(entries, layout.coordinate[self.common_ports])
        self.sign[self.common] = 1 / signs[chosen]
        private = np.flatnonzero(self.column < 0)
        self.column[private] = len(entries) + np.arange(len(private))

        count, shape = len(self.node), (len(self.node), len(entries) + len(private))
        self.lift = sp.csr_array((self.sign, (np.arange(count), self.column)), shape)
        self.outputs = sp.csr_array((signs, (ports, copies)), (layout.size, count)) @ self.lift


class Program:
    """Its unknowns are the columns, then the rows, then the border."""

    def __init__(
        self, layout: Layout, fronts: Fronts, placed: list[PlacedForm], bounds: Floats
    ) -> None:
        """``bounds`` are the totals', by port."""
        forms, is_first = [p.form for p in placed], _of_first_users(layout)
        self.copies = copies = ColumnCopies(layout, placed)
        self.may_cost_less_than_zero = not all(p.block.cost.is_nonneg() for p in placed)
        self.own_A = _along_diagonal([form.A for form in forms])  # the nodes' rows, by their copies
        self.own_row_node = _integers([p.node for p in placed]).repeat([len(f.b) for f in forms])

        self.total_ports = ports = np.flatnonzero(layout.own & layout.is_row)
        _, first, total = np.unique(
            layout.coordinate[ports], return_index=True, return_inverse=True
        )
        self.total_is_equality = layout.equality[ports]
        adding = sp.csr_array((np.ones(len(ports)), (total, ports)), (len(first), layout.size))
        self.cones, order = _cones(forms, (is_first & ~layout.equality)[ports[first]])
        self.own_rows, total_rows = np.split(np.argsort(order), [len(self.own_row_node)])
        self.total_rows = total_rows[total]  # for each of `total_ports`

        A = sp.csr_array(sp.vstack([self.own_A @ copies.lift, adding @ copies.outputs]))[order]
        A.eliminate_zeros()
        b = joined([*(form.b for form in forms), (bounds * is_first)[ports[first]]])[order]
        slopes, offset = joined([f.q for f in forms]) * copies.sign, sum(f.d for f in forms)
        self.data = Data(_curvatures(forms, copies), slopes, copies.column, offset, A, b)
        self.columns, self.rows = slice(0, A.shape[1]), slice(A.shape[1], sum(A.shape))
        self._place_in_tree(layout, fronts, is_first)

    @property
    def is_root(self) -> bool:
        return bool(self.is_counted[-1])

    def vector(self, columns: Floats | float, rows: Floats | float, border: float = 0.0) -> Floats:
        whole = np.empty(self.tree.size)
        whole[self.columns], whole[self.rows], whole[-1] = columns, rows, border
        return whole

    def cone_peaks(self, by_row: Floats) -> Exchanges[Floats]:
        """By row, the largest of these in its cone and in any group, or 1 if that is 0."""
        member = self.cones.member
        parts = self.vector(0.0, max_by(member, by_row, len(member))[member])
        (peaks,) = yield from self.tree.pool([parts], np.maximum)
        return np.where(peaks > 0, peaks, 1.0)[self.rows]

    def _place_in_tree(self, layout: Layout, fronts: Fronts, is_first: Flags) -> None:
        ports = np.r_[self.copies.ports, self.total_ports]
        unknowns = np.r_[self.copies.of_port, self.rows.start + self.total_rows]
        # Of the groups that have an unknown, one speaks for it.
        self.is_counted = np.ones(self.rows.stop + 1, bool)
        self.is_counted[unknowns] = False
        self.is_counted[unknowns[is_first[ports]]] = True
        self.is_counted[-1] = fronts.parents[layout.me] < 0
        crosses = np.isin(layout.channel[ports], fronts.channels)
        _, first = np.unique(layout.coordinate[ports[crosses]], return_index=True)
        self.tree = Tree(fronts, layout.me, unknowns[crosses][first], len(self.is_counted))


def _cones(forms: list[ConicForm], total_has_cone: Flags) -> tuple[Product, Ints]:
    """Of the forms' rows and then the totals'."""
    sizes = _integers([(len(f.b), f.equalities, f.inequalities) for f in forms])
    heights, zeros, signs = sizes.reshape(-1, 3).T
    tops, totals = starts_of(heights), heights.sum() + np.arange(len(total_has_cone))
    return Product.of(
        np.r_[spans(tops, zeros), totals[~total_has_cone]],
        np.r_[spans(tops + zeros, signs), totals[total_has_cone]],
        zip((tops + zeros + signs).tolist(), (form.other_cones for form in forms), strict=True),
    )


def _curvatures(forms: list[ConicForm], copies: ColumnCopies) -> sp.coo_array:
    upper = _along_diagonal([form.P for form in forms]).tocoo()
    upper.eliminate_zeros()
    i, j, off = upper.row, upper.col, upper.row != upper.col
    values = upper.data * copies.sign[i] * copies.sign[j]
    places = copies.column[np.r_[i, j[off]]], copies.column[np.r_[j, i[off]]]
    return sp.coo_array((np.r_[values, values[off]], places), (copies.lift.shape[1],) * 2)


def _of_first_users(layout: Layout) -> Flags:
    """Which entries belong to the first node that has their channel in its model."""
    wiring = layout.wiring
    channels, first = np.unique(wiring.channel[wiring.own], return_index=True)
    node = np.full(wiring.channel.max(initial=0) + 1, -1)
    node[channels] = wiring.node[wiring.own][first]
    return layout.nodes[layout.node] == node[layout.channel]


def _along_diagonal(blocks: list[sp.csc_array]) -> sp.csc_array:
    """scipy's own takes longer for each block than the whole method does for a small node."""
    heights, widths = _integers([block.shape for block in blocks]).reshape(-1, 2).T
    data = [block.data for block in blocks]
    counts = _integers(list(map(len, data)))
    rows = joined([block.indices for block in blocks], np.intp) + starts_of(heights).repeat(counts)
    ends = joined([b.indptr[1:] for b in blocks], np.intp) + starts_of(counts).repeat(widths)
    return sp.csc_array((joined(data), rows, np.r_[0, ends]), (heights.sum(), widths.sum()))


def _integers(values: list[Any]) -> Ints:
    """Even if there are none, as in a group of relays."""
    return np.array(values, np.intp)
