"""The two sums that set the unit of the local solves, taken in node order.

Estimates of a term have no cost, so they jump between bounds on the sign of a price that is often
zero but for rounding. The unit's last bit can therefore change every later slot. A run with V
given is to be the same in every release, so these sums keep one order that no tree can change:
their terms travel to its root unadded, once.
"""

import numpy as np

from distopt.arrays import Floats, Ints, spans, starts_of, sum_by
from distopt.methods.commands import command
from distopt.methods.exchange import Exchanges
from distopt.methods.forest import Forest, patches
from distopt.methods.part import Part, Site
from distopt.model.channels import Kind


class NodeOrder(Part):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._iteration = site.iteration

    @command
    def coefficients(self) -> Exchanges[float]:
        """The sum of the largest number in each cost."""
        return (yield from self._sum(self.local.cost_coefficients().max(axis=0)))

    @command
    def cost_size(self) -> Exchanges[float]:
        """Σ|f| at the agreed values."""
        c, trees, layout, wiring = (
            self.couplings,
            self.couplings.trees,
            self.layout,
            self.layout.wiring,
        )
        users = np.flatnonzero((wiring.own & (wiring.kind == Kind.VARIABLE))[wiring.shared])
        size, group = trees.size[trees.seat_channel], layout.group_of[trees.seat_node]
        own = self._iteration.for_checks()[0][c.on_common]
        seats, values = yield from _gather(trees.seat_parent, size, group, layout.me, users, own)
        coordinates = spans(c.start[trees.seat_channel[seats]], size[seats])
        (agreed,) = yield from c.down(sum_by(coordinates, values, c.size) / c.users)
        return (yield from self._sum(np.abs(self._iteration.measure(agreed).cost)))

    def _sum(self, by_node: Floats) -> Exchanges[float]:
        parent, group, me = self.couplings.trees.parent, self.layout.group_of, self.layout.me
        everyone, ones = np.arange(len(parent)), np.ones_like(parent)
        nodes, values = yield from _gather(parent, ones, group, me, everyone, by_node)
        return float(sum_by(nodes, values, len(parent)).sum())


def _gather(
    parent: Ints, size: Ints, group: Ints, me: int, senders: Ints, values: Floats
) -> Exchanges[tuple[Ints, Floats]]:
    """Brings each sender's entries to its root's group. Returns who came here, and with what.

    Each has a path of its own, with a stop in every group on the way, so nothing is added to it.
    """
    above = parent[patches(parent, group)[0]]
    stops, owners, onward, count = [senders], [senders], [], len(senders)
    while (goes_on := above[stops[-1]] >= 0).any():
        onward.append(np.where(goes_on, count + np.cumsum(goes_on) - 1, -1))
        stops.append(above[stops[-1]][goes_on])
        owners.append(owners[-1][goes_on])
        count += len(stops[-1])
    following = np.concatenate([*onward, np.full(len(stops[-1]), -1)])
    stop, owner = np.concatenate(stops), np.concatenate(owners)
    (table,) = yield from Forest(following, size[stop], group[stop], me).up([values])
    is_mine = group[stop] == me
    ends = np.flatnonzero(is_mine & (following < 0))
    ends = ends[np.argsort(owner[ends])]
    return owner[ends], table[spans(starts_of(size[stop] * is_mine)[ends], size[stop][ends])]
