"""One group's view of what ties the nodes together, and the ways in which a check travels."""

from collections.abc import Mapping, Sequence

import numpy as np

from distopt.arrays import Flags, Floats, Ints, max_by, spans, starts_of, sum_by
from distopt.limits import NO_LIMIT, felt_size
from distopt.methods.exchange import Exchanges
from distopt.methods.forest import Forest
from distopt.model.channels import Kind
from distopt.model.layout import Layout
from distopt.model.plan import Formulation
from distopt.model.trees import Trees


class Couplings:
    """A *coordinate* is one real number of a channel. A *copy* is a shared port's entry for one.

    An array by copy covers this group's ports. An array by coordinate covers the channels whose
    keeper is in this group. `up` and `down` go between the two, along each channel's own tree.
    """

    def __init__(self, layout: Layout, trees: Trees, formulation: Formulation) -> None:
        wiring, group_of, me, shared = layout.wiring, layout.group_of, layout.me, layout.shared
        self._layout, self.node_count = layout, len(layout.nodes)
        self.trees, self.formulation = trees, formulation
        # Where totals are transfers, a relay has no subproblem, so no price counts there.
        relays_are_priced = formulation != "transfers"

        self.ports = shared  # of the copies
        self.node, self.channel = layout.node[shared], layout.channel[shared]
        self.own, self.on_row = layout.own[shared], layout.is_row[shared]
        self.on_common, self.priced = self.own & ~self.on_row, self.own | relays_are_priced

        is_kept = (trees.keeper >= 0) & (group_of[trees.keeper] == me)
        kept, self.start = np.flatnonzero(is_kept), starts_of(trees.size * is_kept)
        self.channel_count, self.channel_keeper = len(kept), self._here(trees.keeper[kept])
        self._kept_channel = np.repeat(np.arange(len(kept)), trees.size[kept])
        channel = kept[self._kept_channel]
        self.size, self._keeper = len(channel), self.channel_keeper[self._kept_channel]
        self.is_total = trees.kind[channel] == Kind.TOTAL
        self.is_row, self.equality = trees.kind[channel] != Kind.VARIABLE, trees.equality[channel]
        own, held = (
            sum_by(wiring.channel, counted, len(trees.size))[channel]
            for counted in (wiring.own, None)
        )
        self.has_copies, self.users = held > 0, np.maximum(own, 1)
        self._payers = np.maximum(held, 1) if relays_are_priced else self.users

        size, group = trees.size[trees.seat_channel], group_of[trees.seat_node]
        start, roots = starts_of(size * (group == me)), np.flatnonzero(trees.seat_parent < 0)
        roots = roots[np.argsort(trees.seat_channel[roots])]
        self._at_keepers, self._at_rows = (
            spans(start[seats], size[seats] * (group[seats] == me))
            for seats in (roots, trees.row_seats)
        )
        self._channel_trees = Forest(trees.seat_parent, size, group, me)
        self._spanning_tree = Forest(trees.parent, np.ones_like(group_of), group_of, me)
        self._root = int(self._here(np.array(trees.root))) if group_of[trees.root] == me else None
        self._in_tree = np.argmax((trees.parent[layout.nodes] >= 0) | (layout.nodes == trees.root))

    def set_bound(self, bound: Floats) -> None:
        self.bound = bound
        self.has_no_limit = self.is_total & ~self.equality & (bound >= NO_LIMIT)

    def up(self, sums: Sequence[Floats], peaks: Sequence[Floats] = ()) -> Exchanges[Floats]:
        """For each array by copy, a row by coordinate. The maximum over no copies is −∞."""
        return (yield from self._channel_trees.up(sums, peaks)).take(self._at_keepers, axis=1)

    def down(self, *coordinates: Floats) -> Exchanges[Floats]:
        """For each array by coordinate, a row by copy."""
        return (yield from self._to_seats(coordinates))[:, : len(self.node)]

    @property
    def row_ports(self) -> Ints:
        """The entries for the nodes' own rows. Each has a port unless totals are replicated."""
        return self.ports[self._at_rows]

    def from_rows(self, rows: Floats) -> Floats:
        """Makes an array over the nodes' own rows fit to go `up`."""
        seats = np.zeros(self._channel_trees.size)
        seats[self._at_rows] = rows
        return seats

    def down_to_rows(self, coordinates: Floats) -> Exchanges[Floats]:
        return (yield from self._to_seats([coordinates]))[0, self._at_rows]

    def to_node_1(
        self, sums: Mapping[str, Floats], peaks: Mapping[str, float] | None = None
    ) -> Exchanges[dict[str, float]]:
        """Adds up arrays by node, and takes the largest of each group's ``peaks``.

        Only node 1's group learns the figures. The others get NaN.
        """
        peaks = peaks or {}
        alike = np.array(list(peaks.values()), float)[:, None].repeat(self.node_count, axis=1)
        table = yield from self._spanning_tree.up(list(sums.values()), list(alike))
        figures = np.full(len(table), np.nan) if self._root is None else table[:, self._root]
        return dict(zip([*sums, *peaks], figures.tolist(), strict=True))

    def to_all(self, sums: Mapping[str, Floats]) -> Exchanges[dict[str, float]]:
        """The same sums, which every group then learns."""
        table = yield from self._spanning_tree.up(list(sums.values()))
        table = yield from self._spanning_tree.down(table.copy())
        return dict(zip(sums, table[:, self._in_tree].tolist(), strict=True))

    def at_nodes(self, copies: Floats | Flags) -> Floats:
        """By node, the sum over its copies."""
        return sum_by(self.node, copies, self.node_count)

    def at_keepers(self, coordinates: Floats | Flags) -> Floats:
        """By node, the sum over the coordinates that it keeps."""
        return sum_by(self._keeper, coordinates, self.node_count)

    def on_ports(self, copies: Floats, elsewhere: float = 0.0) -> Floats:
        ports = np.full(self._layout.size, elsewhere)
        ports[self._layout.shared] = copies
        return ports

    def by_channel(self, coordinates: Floats) -> Floats:
        """The largest magnitude in each channel."""
        return max_by(self._kept_channel, np.abs(coordinates), self.channel_count)

    def channel_peak(self, coordinates: Floats) -> Floats:
        """Gives each coordinate the largest magnitude in its channel."""
        return self.by_channel(coordinates)[self._kept_channel]

    def row_prices(self, net: Floats) -> Floats:
        """One multiplier for each coordinate of a row, from the sum of its copies' prices."""
        return self.violated(net / self._payers)

    def bound_size(self, terms: Floats) -> Floats:
        """The magnitude of each bound, for judging a miss beside it."""
        return np.where(self.equality, np.abs(self.bound), felt_size(self.bound, terms))

    def violated(self, excess: Floats) -> Floats:
        return np.where(self.equality, excess, np.maximum(excess, 0.0)) * self.is_row

    def _here(self, nodes: Ints) -> Ints:
        return np.searchsorted(self._layout.nodes, nodes)

    def _to_seats(self, coordinates: Sequence[Floats]) -> Exchanges[Floats]:
        table = np.empty((len(coordinates), self._channel_trees.size))
        table[:, self._at_keepers] = coordinates
        return (yield from self._channel_trees.down(table))
