"""One round of messages, of which any may be lost or late, and what each receiver makes of it."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from distopt.arrays import Flags, Floats, Ints, starts_of
from distopt.methods.delivery.outages import LOST
from distopt.methods.delivery.traffic import Traffic
from distopt.methods.exchange import Exchange, Exchanges
from distopt.model.layout import Layout, Route

# A message's columns. Its stamp is the slot in which it was sent, from 1.
_STAMP, _VALUE, _SUM, _FORECAST = range(4)


class Load(Enum):
    """What a number means to its receiver."""

    LEVEL = auto()  # such as a price: the newest stands until another comes
    AMOUNT = auto()  # such as packets: each counts once, when it is heard of
    RATE = auto()  # an amount for a virtual queue: a forecast counts until the truth is heard


_WIDTH = {Load.LEVEL: _VALUE + 1, Load.AMOUNT: _SUM + 1, Load.RATE: _FORECAST + 1}


class Heard(NamedTuple):
    values: Floats
    is_new: Flags | None  # None where all are, always
    forecasts: Floats | None = None


class Leg:
    """From each of the ports ``senders`` to the one of ``receivers`` beside it.

    An amount travels as its running sum, so one message makes up for all that were lost before it.
    Arrays cover this group's entries of the one or the other, in the order given.
    """

    def __init__(
        self,
        layout: Layout,
        traffic: Traffic,
        load: Load,
        senders: Ints,
        receivers: Ints,
        topic: int,
    ) -> None:
        self._traffic, self._load, self._topic = traffic, load, topic
        wiring, me, size = layout.wiring, layout.me, layout.wiring.size[senders]
        here, there = (layout.group_of[wiring.node[own]] for own in (senders, receivers))
        out, into = (starts_of(size * (groups == me)) for groups in (here, there))
        self._route = Route.of(me, here, out, there, into, size)
        self.sources = layout.entries_of(senders[here == me])
        self.targets = layout.entries_of(receivers[there == me])
        directions = traffic.directions(wiring.node[senders], wiring.node[receivers])
        self._directions = np.repeat(directions, size * (there == me))

        self._sum, self._counted = np.zeros(len(self.sources)), np.zeros(len(self.targets))
        self._newest = np.zeros((len(self.targets), _WIDTH[load]))
        # By entry, and then by the slot in which it is due, around a ring.
        self._on_the_way = np.zeros((len(self.targets), traffic.most_delay + 1, _WIDTH[load]))

    @property
    def memory(self) -> list[tuple[Ints, Floats]]:
        """Each array that it changes in place, with the port entry that each row belongs to."""
        at_targets = self._counted, self._newest, self._on_the_way
        return [(self.sources, self._sum), *((self.targets, own) for own in at_targets)]

    @property
    def has_heard(self) -> Flags:
        return self._newest[:, _STAMP] > 0

    def drop_what_is_on_the_way(self) -> None:
        self._on_the_way[:] = 0.0

    def carry(self, values: Floats, forecasts: Floats) -> Exchanges[Heard]:
        """``forecasts`` are of the values to come, for a rate."""
        now, load = self._traffic.slot, self._load
        if load is not Load.LEVEL:
            self._sum += values
        columns = np.full(len(values), now), values, self._sum, forecasts
        came = np.zeros_like(self._newest)
        yield Exchange(self._route, np.transpose(columns[: _WIDTH[load]]), came, self._topic)
        is_new, newest = self._take_in(came), self._newest
        if load is Load.LEVEL:
            return Heard(newest[:, _VALUE].copy(), is_new)

        forecasts = newest[:, _FORECAST].copy() if load is Load.RATE else np.zeros(len(newest))
        known = newest[:, _SUM] + (now - newest[:, _STAMP]) * forecasts
        # Where nothing was missed, the value itself is free of the sums' rounding.
        is_next = is_new & (self._counted + newest[:, _VALUE] == known)
        found = np.where(is_next, newest[:, _VALUE], known - self._counted)
        self._counted[:] = known
        return Heard(found, is_new, forecasts)

    def _take_in(self, came: Floats) -> Flags:
        """Returns where something is newer than all that was heard before."""
        traffic, ring = self._traffic, self._on_the_way
        if traffic.is_catching_up:
            self._newest[:] = came
            return np.ones(len(came), bool)
        lateness = traffic.lateness(self._directions, sent_in=came[:, _STAMP])
        passing = np.flatnonzero(lateness != LOST)
        ring[passing, (traffic.slot + lateness[passing]) % ring.shape[1]] = came[passing]
        due = ring[:, traffic.slot % ring.shape[1]]
        is_new = due[:, _STAMP] > self._newest[:, _STAMP]
        self._newest[is_new] = due[is_new]
        return is_new
