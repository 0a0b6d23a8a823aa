"""One group's flat arrays, and the routes that entries take between groups."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distopt.arrays import Ints, joined, spans, starts_of
from distopt.model.channels import Kind
from distopt.model.wiring import Wiring


@dataclass(frozen=True)
class Route:
    """One exchange: which entries of a source array go to which entries of a target array."""

    local_from: Ints
    local_to: Ints
    sends: dict[int, Ints]  # by the other group
    receives: dict[int, Ints]

    @classmethod
    def of(
        cls, me: int, sender: Ints, source: Ints, receiver: Ints, target: Ints, size: Ints
    ) -> "Route":
        """Group ``me``'s part in some transfers, each a run of entries from group to group.

        Every group lists the transfers in the same order, so messages need no index.
        """

        def entries(start: Ints, chosen: Any) -> Ints:
            return spans(start[chosen], size[chosen])

        from_me, to_me = sender == me, receiver == me
        sends = np.unique(receiver[from_me & ~to_me]).tolist()
        receives = np.unique(sender[to_me & ~from_me]).tolist()
        return cls(
            entries(source, from_me & to_me),
            entries(target, from_me & to_me),
            {peer: entries(source, from_me & (receiver == peer)) for peer in sends},
            {peer: entries(target, to_me & (sender == peer)) for peer in receives},
        )


class Layout:
    """Every array here has one entry for each real number of the group's ports, or of its ends."""

    def __init__(self, wiring: Wiring, group_of: Ints, me: int) -> None:
        self.wiring, self.group_of, self.me = wiring, group_of, me
        self.nodes = np.flatnonzero(group_of == me)
        port_group = group_of[wiring.node]
        self._port_start, ports = self._place(port_group, wiring.size)
        self._end_group = port_group[wiring.end_port]
        self._end_size = wiring.size[wiring.end_port]
        self._end_start, ends = self._place(self._end_group, self._end_size)

        port = np.repeat(ports, wiring.size[ports])
        self.size = len(port)
        self.node = np.searchsorted(self.nodes, wiring.node[port])
        self.channel = wiring.channel[port]
        self.own, self.equality = wiring.own[port], wiring.equality[port]
        self.is_row = wiring.kind[port] != Kind.VARIABLE
        self.is_top = wiring.parent[port] < 0
        self.keeps_queue = self.is_row & self.is_top
        self.shared = np.flatnonzero(wiring.shared[port])
        self.end_entry = spans(self._port_start[wiring.end_port[ends]], self._end_size[ends])
        self.end_node = self.node[self.end_entry]
        self.end_owns = np.repeat(wiring.end_owns[ends], self._end_size[ends])

        keys = zip(wiring.node[ports].tolist(), wiring.channel[ports].tolist(), strict=True)
        starts, sizes = self._port_start[ports].tolist(), wiring.size[ports].tolist()
        self._port_at = dict(zip(keys, zip(starts, sizes, strict=True), strict=True))

    def entries(self, node: int, channels: Any) -> Ints:
        runs = (self._port_at[node, channel] for channel in channels)
        return joined([np.arange(start, start + size) for start, size in runs], np.intp)

    def entries_of(self, ports: Ints) -> Ints:
        return spans(self._port_start[ports], self.wiring.size[ports])

    @cached_property
    def coordinate(self) -> Ints:
        """A number that the copies of one entry have in common, and that rises with its channel."""
        wiring, is_mine = self.wiring, self.group_of[self.wiring.node] == self.me
        return spans(wiring.channel[is_mine] * wiring.size.max(initial=0), wiring.size[is_mine])

    @cached_property
    def across_links(self) -> Route:
        """Each end's entries, to its mate."""
        mates, group, start = self.wiring.end_mate, self._end_group, self._end_start
        return Route.of(self.me, group, start, group[mates], start[mates], self._end_size)

    @property
    def ends_by_mate(self) -> Ints:
        """The entries of this group's ends, in the order of their mates."""
        ends = self.wiring.end_mate[self._end_group[self.wiring.end_mate] == self.me]
        return spans(self._end_start[ends], self._end_size[ends])

    def _place(self, group: Ints, size: Ints) -> tuple[Ints, Ints]:
        """Where each item starts in this group's array (if it is there), and which items are."""
        is_mine = group == self.me
        return starts_of(size * is_mine), np.flatnonzero(is_mine)
