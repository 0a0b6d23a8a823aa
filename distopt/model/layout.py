"""One group's flat arrays, and the routes that entries take between groups."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distopt.arrays import Ints, spans, starts_of
from distopt.model.channels import Kind
from distopt.model.tables import Tables


@dataclass(frozen=True)
class Route:
    """One exchange: which entries of a source array go to which entries of a target array."""

    local_from: Ints
    local_to: Ints
    sends: dict[int, Ints]  # by the other group
    receives: dict[int, Ints]


@dataclass(frozen=True)
class TreeLevel:
    up: Route  # from the ports at this depth, into an inbox
    parents: Ints  # the port entry to which each entry of the inbox is added
    down: Route  # from their parents' ports, to theirs


@dataclass(frozen=True)
class PerNode:
    """An array in node order, of which node k has ``counts[k]`` entries.

    It means the same however the nodes are grouped, so it can be split and joined freely.
    """

    values: Any
    counts: Ints


class Layout:
    """Every array here has one entry for each real number of the group's ports, or of its ends."""

    def __init__(self, tables: Tables, group_of: Ints, me: int) -> None:
        self._tables, self._me = tables, me
        self.nodes = np.flatnonzero(group_of == me)
        self._port_group = group_of[tables.node]
        self._port_start, ports = self._place(self._port_group, tables.size)
        self._end_group = self._port_group[tables.end_port]
        self._end_size = tables.size[tables.end_port]
        self._end_start, ends = self._place(self._end_group, self._end_size)

        port = np.repeat(ports, tables.size[ports])
        self.size = len(port)
        self.node = np.searchsorted(self.nodes, tables.node[port])
        self.own, self.equality = tables.own[port], tables.equality[port]
        self.is_row = tables.kind[port] != Kind.VARIABLE
        self.keeps_queue = self.is_row & (tables.parent[port] < 0)
        self.shared = np.flatnonzero(tables.shared[port])
        self.end_entry = spans(self._port_start[tables.end_port[ends]], self._end_size[ends])
        self.end_node = self.node[self.end_entry]
        self.end_owns = np.repeat(tables.end_owns[ends], self._end_size[ends])

        keys = zip(tables.node[ports].tolist(), tables.channel[ports].tolist(), strict=True)
        self._port_at = dict(zip(keys, ports.tolist(), strict=True))
        self._counts = {
            space: np.bincount(owners, minlength=len(self.nodes))
            for space, owners in [
                ("node", np.arange(len(self.nodes))),
                ("port", self.node),
                ("shared", self.node[self.shared]),
                ("end", self.end_node),
            ]
        }

    def per_node(self, space: str, values: Any) -> PerNode:
        """``space`` says what the entries belong to: "node", "port", "shared" or "end"."""
        return PerNode(values, self._counts[space])

    def entries(self, node: int, channels: Any) -> Ints:
        ports = np.array([self._port_at[node, channel] for channel in channels], np.intp)
        return spans(self._port_start[ports], self._tables.size[ports])

    @cached_property
    def across_links(self) -> Route:
        """Each end's entries, to its mate."""
        ends = np.arange(len(self._end_start))
        return self._end_route(ends, self._end_start)

    @cached_property
    def across_links_with_queues(self) -> Route:
        """For an array of two rows over the ends: the first as above, the second from owners."""
        ends, owners = np.arange(len(self._end_start)), np.flatnonzero(self._tables.end_owns)
        row_start = np.repeat([0, len(self.end_entry)], [len(ends), len(owners)])
        return self._end_route(np.r_[ends, owners], self._end_start, row_start)

    @cached_property
    def tree_levels(self) -> list[TreeLevel]:
        """From the root's children outwards."""
        tables, levels = self._tables, []
        for depth in range(1, tables.depth.max(initial=0) + 1):
            child = np.flatnonzero(tables.depth == depth)
            parent, size = tables.parent[child], tables.size[child]
            below = self._port_group[child], self._port_start[child]
            above = self._port_group[parent], self._port_start[parent]
            inbox_start, mine = self._place(above[0], size)
            up = self._route(*below, above[0], inbox_start, size)
            down = self._route(*above, *below, size)
            levels.append(TreeLevel(up, spans(above[1][mine], size[mine]), down))
        return levels

    def _place(self, group: Ints, size: Ints) -> tuple[Ints, Ints]:
        """Where each item starts in this group's array (if it is there), and which items are."""
        is_mine = group == self._me
        return starts_of(size * is_mine), np.flatnonzero(is_mine)

    def _end_route(self, ends: Ints, start: Ints, shift: Any = 0) -> Route:
        mates, group = self._tables.end_mate[ends], self._end_group
        source, target = start[ends] + shift, start[mates] + shift
        return self._route(group[ends], source, group[mates], target, self._end_size[ends])

    def _route(self, sender: Ints, source: Ints, receiver: Ints, target: Ints, size: Ints) -> Route:
        """Every group lists the transfers in this same order, so messages need no index."""

        def entries(start: Ints, chosen: Any) -> Ints:
            return spans(start[chosen], size[chosen])

        from_me, to_me = sender == self._me, receiver == self._me
        sends = np.unique(receiver[from_me & ~to_me]).tolist()
        receives = np.unique(sender[to_me & ~from_me]).tolist()
        return Route(
            entries(source, from_me & to_me),
            entries(target, from_me & to_me),
            {peer: entries(source, from_me & (receiver == peer)) for peer in sends},
            {peer: entries(target, to_me & (sender == peer)) for peer in receives},
        )
