"""The trees that a check follows, as plain arrays, which every actor gets.

The *spanning tree* carries what belongs to the run up to node 1. Each shared channel has a tree of
its own, over its *seats*: the nodes that hold it, use it or relay it. Its root is its *keeper*.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from distopt.arrays import Flags, Ints
from distopt.model.channels import Channels
from distopt.model.routing import Network
from distopt.model.wiring import Wiring


@dataclass(frozen=True)
class Trees:
    root: int
    # By node. One that has nothing to say and nothing to pass on has no parent.
    parent: Ints
    depth: Ints
    # By channel. A variable that never leaves its node has no seat, and its keeper is -1.
    keeper: Ints
    size: Ints
    kind: Ints
    equality: Flags
    # By seat. The shared ports come first, in their own order.
    seat_node: Ints
    seat_channel: Ints
    seat_parent: Ints
    row_seats: Ints  # for each row of each node's own model

    def branches(self) -> tuple[Ints, Ints]:
        """The two nodes of every branch of every tree."""
        nodes, seats = np.flatnonzero(self.parent >= 0), np.flatnonzero(self.seat_parent >= 0)
        above = np.r_[self.parent[nodes], self.seat_node[self.seat_parent[seats]]]
        return np.r_[nodes, self.seat_node[seats]], above

    def group_parents(self, group_of: Ints) -> Ints:
        """The spanning tree with each group as one: it hangs where its highest node does."""
        nodes = np.flatnonzero(self.parent >= 0)
        nodes = nodes[np.argsort(self.depth[nodes], kind="stable")]
        groups, first = np.unique(group_of[nodes], return_index=True)
        parents = np.full(group_of.max() + 1, -1)
        parents[groups] = group_of[self.parent[nodes[first]]]
        parents[group_of[self.root]] = -1
        return parents


def grow(
    network: Network,
    channels: Channels,
    wiring: Wiring,
    members: Mapping[int, set[int]],
    root: int,
    others_needed: Collection[int],
) -> Trees:
    """``members`` are the connected nodes that have a seat, by channel."""
    needed = set(channels.rows).union(others_needed, *members.values())
    parent, depth = _spanning_tree(network, root, needed)
    shared = np.flatnonzero(wiring.shared)
    ports = list(zip(wiring.node[shared].tolist(), wiring.channel[shared].tolist(), strict=True))
    others = {(node, index) for index, nodes in members.items() for node in nodes}.difference(ports)
    number = {seat: k for k, seat in enumerate(ports + sorted(others))}

    @cache
    def tree_of(nodes: frozenset[int]) -> dict[int, tuple[int, int]]:
        return network.tree(min(nodes, key=lambda node: (depth[node], node)), set(nodes))

    keeper, seat_parent = np.full(len(channels.all), -1), np.full(len(number), -1)
    for index, nodes in members.items():
        for node, (above, _) in tree_of(frozenset(nodes)).items():
            if above < 0:
                keeper[index] = node
            else:
                seat_parent[number[node, index]] = number[above, index]
    seat_node, seat_channel = np.array(list(number), np.intp).reshape(-1, 2).T
    rows = [number[node, index] for node, own in sorted(channels.rows.items()) for index in own]
    return Trees(
        root=root,
        parent=np.array(parent),
        depth=np.array(depth),
        keeper=keeper,
        size=np.array([channel.shape.size for channel in channels.all], np.intp),
        kind=np.array([channel.kind for channel in channels.all], np.intp),
        equality=np.array([channel.equality for channel in channels.all], bool),
        seat_node=seat_node,
        seat_channel=seat_channel,
        seat_parent=seat_parent,
        row_seats=np.array(rows, np.intp),
    )


def _spanning_tree(
    network: Network, root: int, needed: Collection[int]
) -> tuple[list[int], list[int]]:
    """Parents and depths. Each other piece of the graph hangs from the root, though by no link."""
    everyone = set(range(len(network.labels)))
    found = network.tree(root, everyone)
    for first in sorted(needed):
        if first not in found:
            for node, (above, level) in network.tree(first, everyone).items():
                found[node] = (root if node == first else above, level + 1)
    parent, depth = [-1] * len(everyone), [0] * len(everyone)
    for node in needed:
        while node != root and parent[node] < 0:
            parent[node], depth[node] = found[node]
            node = parent[node]
    return parent, depth
