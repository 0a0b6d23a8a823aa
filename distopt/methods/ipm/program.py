"""A group's share of the one conic program, from its nodes' compiled forms.

A common variable is one column, however many nodes use it. A total is one row: the group of its
first user has the bound and the cone, and in the others it is an equality that only adds terms.
"""

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats, Ints, max_by, spans, starts_of, sum_by
from distopt.local.pattern import Pattern
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.cones.product import Product
from distopt.methods.ipm.data import Data, Entries
from distopt.methods.ipm.fronts import Fronts
from distopt.methods.ipm.kept import Kept
from distopt.methods.ipm.stacking import Numbers, Shape
from distopt.methods.ipm.sweeps import Tree
from distopt.model.layout import Layout
from distopt.model.trees import Trees


class ColumnCopies:
    """The columns of the nodes' forms, end to end. Each is ``sign`` times one of the group's."""

    def __init__(self, layout: Layout, shape: Shape) -> None:
        self.node, ports, signs = shape.node.repeat(shape.widths), shape.ports, shape.signs
        copies = shape.columns + starts_of(shape.widths).repeat(shape.output_counts)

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

        used = signs != 0
        outputs = (signs * self.sign[copies])[used], (ports[used], self.column[copies[used]])
        self.outputs = sp.csr_array(outputs, (layout.size, len(entries) + len(private)))


class Program:
    """Its unknowns are the columns, then the rows, then the border.

    All but what `load` sets follows from the shape, and serves any number of solves.
    """

    data: Data
    may_cost_less_than_zero: bool

    def __init__(self, layout: Layout, trees: Trees, shape: Shape) -> None:
        # For what also depends on which numbers are zero. The fit of units and the Newton steps
        # often have one pattern, and then take turns with one of `systems`.
        self.kept, self.systems = Kept(), Kept()
        self.copies = copies = ColumnCopies(layout, shape)
        self.own_row_node, is_first = shape.node.repeat(shape.heights), _of_first_users(layout)

        self.total_ports = ports = np.flatnonzero(layout.own & layout.is_row)
        _, first, total = np.unique(
            layout.coordinate[ports], return_index=True, return_inverse=True
        )
        self.total_is_equality = layout.equality[ports]
        self.cones, order = _cones(shape, (is_first & ~layout.equality)[ports[first]])
        self.own_rows, total_rows = np.split(np.argsort(order), [len(self.own_row_node)])
        self.total_rows = total_rows[total]  # for each of `total_ports`
        self._bounded_rows, self._bounds = total_rows, (ports[first], is_first[ports[first]])

        width, terms = copies.outputs.shape[1], copies.outputs[ports].tocoo()
        self.columns, self.rows = slice(0, width), slice(width, width + len(order))
        self._in_A = i, j = shape.A.in_whole(shape.heights, shape.widths)
        self._in_P, self._terms = shape.P.in_whole(shape.widths, shape.widths), terms.data
        self._transposed = Pattern(
            np.r_[copies.column[j], terms.col],
            np.r_[self.own_rows[i], self.total_rows[terms.row]],
            (width, len(order)),
        )
        self._place_in_tree(layout, Fronts(layout.wiring, trees, layout.group_of), is_first)

    def load(self, numbers: Numbers, bounds: Floats) -> None:
        """``bounds`` are the totals', by port."""
        copies, (ports, is_first), self._own_A = self.copies, self._bounds, numbers.A
        entries = np.concatenate([numbers.A * copies.sign[self._in_A[1]], self._terms])
        A = self._transposed.matrix(entries).T
        if not A.data.all():
            A = A.copy()
            A.eliminate_zeros()
        b = np.empty(A.shape[0])
        b[self.own_rows], b[self._bounded_rows] = numbers.b, bounds[ports] * is_first
        slopes, curvatures = numbers.q * copies.sign, self._curvatures(numbers.P)
        self.data = Data(curvatures, slopes, copies.column, numbers.offset, A, b)
        self.may_cost_less_than_zero = numbers.may_cost_less_than_zero

    @property
    def is_root(self) -> bool:
        return bool(self.is_counted[-1])

    def vector(self, columns: Floats | float, rows: Floats | float, border: float = 0.0) -> Floats:
        whole = np.empty(self.tree.size)
        whole[self.columns], whole[self.rows], whole[-1] = columns, rows, border
        return whole

    def pulls(self, own_z: Floats) -> Floats:
        """What multipliers of the nodes' own rows put on each copy of a column."""
        rows, copies = self._in_A
        return sum_by(copies, own_z[rows] * self._own_A, len(self.copies.node))

    def cone_peaks(self, by_row: Floats) -> Exchanges[Floats]:
        """By row, the largest of these in its cone and in any group, or 1 if that is 0."""
        member = self.cones.member
        parts = self.vector(0.0, max_by(member, by_row, len(member))[member])
        (peaks,) = yield from self.tree.pool([parts], np.maximum)
        return np.where(peaks > 0, peaks, 1.0)[self.rows]

    def _curvatures(self, upper: Floats) -> Entries:
        used, column, sign = np.flatnonzero(upper), self.copies.column, self.copies.sign
        i, j = (places[used] for places in self._in_P)
        values, off = upper[used] * sign[i] * sign[j], i != j
        both = column[i], column[j], values
        mirrored = column[j[off]], column[i[off]], values[off]
        return Entries(*map(np.concatenate, zip(both, mirrored, strict=True)))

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


def _cones(shape: Shape, total_has_cone: Flags) -> tuple[Product, Ints]:
    """Of the forms' rows and then the totals'."""
    heights, zeros, signs = shape.heights, shape.equalities, shape.inequalities
    tops, totals = starts_of(heights), heights.sum() + np.arange(len(total_has_cone))
    return Product.of(
        np.r_[spans(tops, zeros), totals[~total_has_cone]],
        np.r_[spans(tops + zeros, signs), totals[total_has_cone]],
        zip((tops + zeros + signs).tolist(), shape.other_cones, strict=True),
    )


def _of_first_users(layout: Layout) -> Flags:
    """Which entries belong to the first node that has their channel in its model."""
    wiring = layout.wiring
    channels, first = np.unique(wiring.channel[wiring.own], return_index=True)
    node = np.full(wiring.channel.max(initial=0) + 1, -1)
    node[channels] = wiring.node[wiring.own][first]
    return layout.nodes[layout.node] == node[layout.channel]
