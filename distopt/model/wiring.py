"""The plan as plain arrays, which every actor gets.

A *port* is one node's copy of one channel. An *end* is a port's side of one link. Both are sorted
by node, so any group of nodes holds its entries in the same order as the whole does.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from distopt.arrays import Flags, Ints
from distopt.model.channels import Channel, Kind

Port = tuple[int, int]  # (node, channel)


@dataclass(frozen=True)
class Wiring:
    node: Ints
    channel: Ints
    size: Ints
    kind: Ints
    equality: Flags
    own: Flags  # in the node's own model, and not a relay's copy or an estimate
    shared: Flags  # anything but a variable that never leaves its node
    parent: Ints  # the port to which a total's partial sum or a reader's price goes, or -1
    depth: Ints  # read only as part of a checkpoint's identity, which covers every field here
    end_port: Ints
    end_mate: Ints
    end_owns: Flags  # the tail of its link, which owns the queue Z

    def neighbours(self) -> tuple[Ints, Ints]:
        """Pairs of nodes between which a slot's messages go, one way or both."""
        ends, children = self.node[self.end_port], np.flatnonzero(self.parent >= 0)
        above = self.node[self.parent[children]]
        return np.r_[ends, self.node[children]], np.r_[ends[self.end_mate], above]


def tabulate(
    channels: Sequence[Channel],
    holders: Mapping[int, Iterable[int]],
    links: Mapping[int, Sequence[tuple[int, int]]],
    trees: Mapping[int, Mapping[int, tuple[int, int]]],
) -> Wiring:
    """Each mapping is keyed by channel. A link from a node to itself has a single end."""
    ports = sorted((node, index) for index, nodes in holders.items() for node in nodes)
    number = {port: k for k, port in enumerate(ports)}
    node, channel = np.array(ports, np.intp).reshape(-1, 2).T
    users = {(user, index) for index in holders for user in channels[index].users}
    kind = np.array([c.kind for c in channels], np.intp)[channel]
    copies = np.bincount(channel, minlength=len(channels))[channel]

    parent, depth = np.full(len(ports), -1), np.zeros(len(ports), np.intp)
    for index, tree in trees.items():
        for child, (above, level) in tree.items():
            port = number[child, index]
            parent[port], depth[port] = number.get((above, index), -1), level

    pairs = [(number[a, k], number[b, k]) for k in sorted(links) for a, b in links[k]]
    tail, head = np.array(pairs, np.intp).reshape(-1, 2).T
    two_ended = np.flatnonzero(tail != head)
    end_port = np.concatenate([tail, head[two_ended]])
    mate = np.concatenate([np.arange(len(tail)), two_ended])
    mate[two_ended] = len(tail) + np.arange(len(two_ended))
    order = np.argsort(end_port, kind="stable")
    return Wiring(
        node=node,
        channel=channel,
        size=np.array([c.shape.size for c in channels], np.intp)[channel],
        kind=kind,
        equality=np.array([c.equality for c in channels], bool)[channel],
        own=np.array([port in users for port in ports], bool),
        shared=(kind != Kind.VARIABLE) | (copies > 1),
        parent=parent,
        depth=depth,
        end_port=end_port[order],
        end_mate=np.argsort(order)[mate[order]],
        end_owns=order < len(tail),
    )
