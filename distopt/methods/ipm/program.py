"""A group's share of the one conic program, from its nodes' compiled forms.

    minimise ½xᵀPx + qᵀx + offset   subject to   Ax + s = b,  s in the cones

A common variable is one column, however many nodes use it. A total is one row: the group of its
first user has the bound and the cone, and the others only add their terms.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats, Ints, joined, spans, starts_of, sum_by
from distopt.local.form import ConicForm
from distopt.local.problems import PlacedForm
from distopt.methods.ipm.cones.product import Product
from distopt.methods.ipm.fronts import Fronts
from distopt.methods.ipm.sweeps import Tree
from distopt.model.layout import Layout


@dataclass(frozen=True)
class Data:
    """The costs are kept node by node, so that no scale depends on who shares a group."""

    curvatures: sp.coo_array  # P, in both triangles, with repeats
    slopes: Floats  # q, with a column for each in `slope_columns`
    slope_columns: Ints
    offset: float
    A: sp.csr_array
    b: Floats

    @cached_property
    def P(self) -> sp.csr_array:
        return self.curvatures.tocsr(copy=True)

    @cached_property
    def q(self) -> Floats:
        return sum_by(self.slope_columns, self.slopes, self.A.shape[1])

    @cached_property
    def At(self) -> sp.csr_array:
        return self.A.T.tocsr()

    def without_cost(self) -> "Data":
        return replace(self, curvatures=self.curvatures * 0.0, slopes=0 * self.slopes, offset=0.0)


class Program:
    """Its unknowns are the columns, then the rows, then the border.

    A *copy* is one node's own view of a column or row. Copies are listed node by node.
    """

    def __init__(self, layout: Layout, fronts: Fronts, placed: list[PlacedForm], bounds: Floats) -> None:
        """``bounds`` are the totals', by port."""
        forms, nodes = [p.form for p in placed], np.array([p.node for p in placed], np.intp)
        self._layout = layout
        self._is_first = _of_first_users(layout)
        lift = self._place_columns(placed)
        self.column_node = np.repeat(nodes, [len(form.q) for form in forms])

        own_A = _along_diagonal([form.A for form in forms])
        terms, b, is_inequality, is_equality = self._total_rows(bounds)
        heights = np.array([len(form.b) for form in forms], np.intp)
        tops = starts_of(heights)
        zeros, signs = np.array([(f.equalities, f.inequalities) for f in forms], np.intp).reshape(-1, 2).T
        self.cones, order = Product.of(
            np.r_[spans(tops, zeros), own_A.shape[0] + np.flatnonzero(~is_inequality)],
            np.r_[spans(tops + zeros, signs), own_A.shape[0] + np.flatnonzero(is_inequality)],
            zip((tops + zeros + signs).tolist(), (form.other_cones for form in forms), strict=True),
        )
        self.equalities = int(zeros.sum() + np.count_nonzero(~is_inequality))
        self.linear = self.equalities + int(signs.sum() + is_inequality.sum())
        place = np.argsort(order)
        self.own_rows, self.own_row_node = place[: own_A.shape[0]], np.repeat(nodes, heights)
        self.total_rows = place[own_A.shape[0] + self._total_of_port]  # for each of `total_ports`
        self.is_unequal_total = ~is_equality[self._total_of_port]

        self.own_A = own_A  # over the copies
        A = sp.csr_array(sp.vstack([own_A @ lift, terms]))[order]
        A.eliminate_zeros()
        self.data = Data(
            self._curvatures(forms),
            joined([form.q for form in forms]) * self.column_sign,
            self.column_of,
            sum(form.d for form in forms),
            A,
            joined([*(form.b for form in forms), b])[order],
        )
        self.columns, self.rows = slice(0, A.shape[1]), slice(A.shape[1], sum(A.shape))
        self._place_in_tree(fronts)

    def vector(self, columns: Floats | float, rows: Floats | float, border: float = 0.0) -> Floats:
        whole = np.empty(self.tree.size)
        whole[self.columns], whole[self.rows], whole[-1] = columns, rows, border
        return whole

    def _place_columns(self, placed: list[PlacedForm]) -> sp.csr_array:
        """Returns the map from columns to their copies."""
        layout, widths = self._layout, np.array([len(p.form.q) for p in placed], np.intp)
        ports, signs = joined([p.ports for p in placed], np.intp), joined([p.form.sign[: len(p.ports)] for p in placed])
        copies = joined([p.form.column[: len(p.ports)] + k for p, k in zip(placed, starts_of(widths), strict=True)], np.intp)

        is_common = np.zeros(layout.size, bool)
        is_common[layout.shared] = True
        is_common &= layout.own & ~layout.is_row
        self._common_ports = np.flatnonzero(is_common)
        coordinates, self._column_of_port = np.unique(layout.coordinate[is_common], return_inverse=True)
        # Entries that are one number, as in a symmetric matrix, use the column of the first.
        candidates = np.flatnonzero(is_common[ports] & (signs != 0))
        chosen = candidates[np.unique(copies[candidates], return_index=True)[1]]
        self.column_of, self.column_sign = np.full(widths.sum(), -1), np.ones(widths.sum())
        self.column_of[copies[chosen]] = np.searchsorted(coordinates, layout.coordinate[ports[chosen]])
        self.column_sign[copies[chosen]] = 1 / signs[chosen]
        self.common_copies, self.common_copy_ports = copies[chosen], ports[chosen]
        private = np.flatnonzero(self.column_of < 0)
        self.column_of[private] = len(coordinates) + np.arange(len(private))

        count, everyone = len(coordinates) + len(private), np.arange(widths.sum())
        lift = sp.csr_array((self.column_sign, (everyone, self.column_of)), (len(everyone), count))
        self.outputs = sp.csr_array((signs, (ports, copies)), (layout.size, len(everyone))) @ lift
        return lift

    def _total_rows(self, bounds: Floats) -> tuple[sp.csr_array, Floats, Flags, Flags]:
        """Their A and b, which have a sign here, and which are equalities anywhere."""
        layout = self._layout
        self.total_ports = ports = np.flatnonzero(layout.own & layout.is_row)
        _, first, self._total_of_port = np.unique(layout.coordinate[ports], return_index=True, return_inverse=True)
        adding = sp.csr_array((np.ones(len(ports)), (self._total_of_port, ports)), (len(first), layout.size))
        is_here, is_equality = self._is_first[ports[first]], layout.equality[ports[first]]
        b = bounds[ports[first]] * is_here
        return adding @ self.outputs, b, is_here & ~is_equality, is_equality

    def _curvatures(self, forms: list[ConicForm]) -> sp.coo_array:
        upper = _along_diagonal([form.P for form in forms]).tocoo()
        upper.eliminate_zeros()
        i, j, off = upper.row, upper.col, upper.row != upper.col
        values = upper.data * self.column_sign[i] * self.column_sign[j]
        places = self.column_of[np.r_[i, j[off]]], self.column_of[np.r_[j, i[off]]]
        return sp.coo_array((np.r_[values, values[off]], places), (self.outputs.shape[1],) * 2)

    def _place_in_tree(self, fronts: Fronts) -> None:
        layout, size = self._layout, self.rows.stop + 1
        ports = np.r_[self._common_ports, self.total_ports]
        unknowns = np.r_[self._column_of_port, self.rows.start + self.total_rows]
        # Of the groups that share an unknown, one speaks for it.
        self.is_counted = np.ones(size, bool)
        self.is_counted[unknowns] = False
        self.is_counted[unknowns[self._is_first[ports]]] = True
        self.is_counted[-1] = fronts.parents[layout.me] < 0
        crosses = np.isin(layout.channel[ports], fronts.channels)
        _, first = np.unique(layout.coordinate[ports[crosses]], return_index=True)
        self.tree = Tree(fronts, layout.me, unknowns[crosses][first], size)


def _of_first_users(layout: Layout) -> Flags:
    """Which entries belong to the first node that has their channel in its model."""
    wiring = layout.wiring
    channels, first = np.unique(wiring.channel[wiring.own], return_index=True)
    node = np.full(wiring.channel.max(initial=0) + 1, -1)
    node[channels] = wiring.node[wiring.own][first]
    return layout.nodes[layout.node] == node[layout.channel]


def _along_diagonal(blocks: list[sp.csc_array]) -> sp.csc_array:
    """scipy's own takes longer for each block than the method does for a small node."""
    heights, widths = np.array([block.shape for block in blocks], np.intp).reshape(-1, 2).T
    data = [block.data for block in blocks]
    counts = np.array(list(map(len, data)), np.intp)
    rows = joined([block.indices for block in blocks], np.intp) + starts_of(heights).repeat(counts)
    ends = joined([block.indptr[1:] for block in blocks], np.intp) + starts_of(counts).repeat(widths)
    return sp.csc_array((joined(data), rows, np.r_[0, ends]), (heights.sum(), widths.sum()))
