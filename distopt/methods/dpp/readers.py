"""Variables that one node decides and others read: their prices go to it, and its choice back."""

import numpy as np

from distopt.arrays import Flags, Floats
from distopt.methods.delivery.carriers import Trees
from distopt.methods.delivery.leg import Load
from distopt.methods.delivery.mail import Mail
from distopt.methods.exchange import Exchanges
from distopt.model.channels import Kind
from distopt.model.layout import Layout
from distopt.model.regime import SlotRules


class Readers:
    """Arrays are by port. With ``is_reliable``, for a trial, no message is simulated or kept."""

    def __init__(self, mail: Mail, rules: SlotRules, is_reliable: bool) -> None:
        layout, wiring = mail.layout, mail.layout.wiring
        parent = np.where(wiring.kind == Kind.VARIABLE, wiring.parent, -1)
        # Where entries have different owners, prices come back down, and values first go up.
        dealt = np.where(rules.is_dealt[wiring.channel], parent, -1)
        self._takes_prices = layout.is_row | layout.is_top | rules.is_dealt[layout.channel]
        self._is_lossy = mail.is_lossy and not is_reliable
        along = mail.along if self._is_lossy else lambda own, *_: mail.reliably_along(own)
        self._readers = along(parent, Load.LEVEL, Load.AMOUNT)
        self._dealt = along(dealt, Load.AMOUNT, Load.LEVEL)
        self._is_heard, self._is_recorded = _heard_and_recorded(layout, rules)
        self._levels = None
        if self._is_lossy and rules.recorded:
            self._levels = along(dealt, Load.LEVEL, None), along(parent, None, Load.LEVEL)

    def prices(self, charged: Floats) -> Exchanges[Floats]:
        """All that the readers and the owner charge, at the owner."""
        if not self._readers.has_branches:
            return charged
        (charged,) = yield from self._readers.up([charged])
        return (yield from self._dealt.down(charged)) * self._takes_prices

    def values(self, decided: Floats) -> Exchanges[Floats]:
        heard = yield from _spread(decided, self._dealt, self._readers)
        if self._levels:
            heard = np.where(self._is_recorded, (yield from _spread(decided, *self._levels)), heard)
        # An owner of some entries hears its own back too, and perhaps late.
        return np.where(self._is_heard, heard, decided) if self._is_lossy else heard

    def owed(self) -> Exchanges[Floats]:
        """While the mail catches up: what was decided, and had not reached its readers."""
        heard = yield from _spread(np.zeros(len(self._is_heard)), self._dealt, self._readers)
        return heard * (self._is_heard & ~self._is_recorded)


def _spread(values: Floats, up: Trees, down: Trees) -> Exchanges[Floats]:
    if up.has_branches:
        (values,) = yield from up.up([values])
    return (yield from down.down(values)) if down.has_branches else values


def _heard_and_recorded(layout: Layout, rules: SlotRules) -> tuple[Flags, Flags]:
    """Which entries another node decides, and which of those no State here adds up."""
    is_heard = ~layout.is_row & (~layout.is_top | rules.is_dealt[layout.channel])
    is_recorded = np.zeros(layout.size, bool)
    for (node, channel), own in rules.dealt.items():
        if layout.group_of[node] == layout.me:
            is_heard[layout.entries(node, [channel])[own]] = False
    for node, channel in rules.recorded:
        if layout.group_of[node] == layout.me:
            is_recorded[layout.entries(node, [channel])] = True
    return is_heard, is_recorded
