"""What becomes of this slot's messages on each direction of each link, and a count of it."""

import numpy as np

from distopt.arrays import Floats, Ints, sum_by
from distopt.methods.delivery.outages import LOST, Outages
from distopt.model.layout import Layout
from distopt.options import Options

TALLIES = ("link_messages", "lost_messages", "late_messages", "missed_slots")  # as in `Stats`


class Traffic:
    """All that crosses one direction in one slot is one message, and has one fate."""

    def __init__(self, layout: Layout, options: Options) -> None:
        self._layout, self._node_count = layout, len(layout.group_of)
        senders, receivers = layout.wiring.neighbours()
        self._directions = np.unique(
            np.r_[self._key(senders, receivers), self._key(receivers, senders)]
        )
        senders, receivers = np.divmod(self._directions, self._node_count)
        self._is_loop, self._receiver = senders == receivers, layout.nodes.searchsorted(receivers)
        faults, count = options.faults, len(self._directions)
        self._outages = faults and Outages(faults, options.seed or 0, count)
        self.most_delay = faults.delay if faults else 0
        self.is_catching_up = False
        self.begin_slot(0, is_reliable=True)

    def begin_slot(self, slot: int, is_reliable: bool) -> None:
        self.slot, self._lateness = slot, np.zeros(len(self._directions), np.intp)
        if self._outages and not is_reliable:
            self._lateness = self._outages.lateness(slot) * ~self._is_loop
        self._is_used, self._has_failed, self._lags = np.zeros((3, len(self._directions)), bool)

    def directions(self, senders: Ints, receivers: Ints) -> Ints:
        return self._directions.searchsorted(self._key(senders, receivers))

    def lateness(self, directions: Ints, sent_in: Floats) -> Ints:
        """As simulated, unless the message has really failed to come, and so is of slot 0."""
        has_come = sent_in > 0
        self._lags[directions[sent_in < self.slot]] = True
        self._is_used[directions] = self._has_failed[directions[~has_come]] = True
        return np.where(has_come, self._lateness[directions], LOST)

    def tally(self, is_missed: bool) -> Floats:
        """This slot's `TALLIES`, in a row for each node. A message counts at its receiver."""
        sent = np.flatnonzero(self._is_used & ~self._is_loop)
        lateness = np.where(self._has_failed, LOST, self._lateness)[sent]
        receivers, count = self._receiver[sent], len(self._layout.nodes)
        is_lost = lateness == LOST
        kinds = None, is_lost, ~is_lost & ((lateness > 0) | self._lags[sent])
        messages = [sum_by(receivers, kind, count) for kind in kinds]
        return np.transpose([*messages, np.full(count, is_missed)])

    def _key(self, senders: Ints, receivers: Ints) -> Ints:
        return senders * self._node_count + receivers
