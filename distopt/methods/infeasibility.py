"""Proving that no point is feasible, from the way in which the multipliers grow.

With no cost, the dual function is at most 0 at any multipliers when a feasible point exists.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from distopt.arrays import largest
from distopt.methods.agreement import multipliers
from distopt.methods.blame import Direction, Legend, Next, first_of, involved, unmet
from distopt.methods.commands import Nodes, command
from distopt.methods.evidence import Evidence
from distopt.methods.exchange import Exchanges
from distopt.methods.part import Part, Site
from distopt.model.spaces import Space

# The growth of prices that have all but settled spoils a certificate. So entries are dropped below
# each of these shares of the heaviest in turn: the fewer that are kept, the fewer are blamed.
_SHARES_IN_ONE_CHANNEL, _SHARES_IN_ALL = (0.3, 1e-2, 1e-6), (1e-2, 1e-6)
# Of what the direction could charge: a smaller dual function may be the local solvers' error.
_MARGIN = 1e-8
_ALL = -1


class Growth(NamedTuple):
    """The largest magnitude of something that may diverge."""

    now: float
    at_last_look: float


class PriceGrowth(Part):
    STATE: ClassVar[dict[str, Space | None]] = {"looked_prices": Space.COPY}

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._evidence, self._direction = site.find(Evidence), site.find(Direction)

    def forget(self, is_warm: bool) -> None:
        self.looked_prices = np.zeros(len(self.couplings.node))

    def peaks(self) -> dict[str, float]:
        """The parts of `growth`, for a method to send up with its own figures."""
        prices = self._evidence.agreement.prices
        return {"price": largest(prices), "looked_price": largest(self.looked_prices)}

    @command
    def growth(self) -> Exchanges[Growth]:
        return Growth(*(yield from self.couplings.to_node_1({}, self.peaks())).values())

    @command
    def look(self) -> None:
        prices = self._evidence.agreement.prices
        self._since_last_look, self.looked_prices = prices - self.looked_prices, prices

    @command
    def worth(self) -> Exchanges[float]:
        """What the prices would charge for quantities as large as their reach."""
        c, evidence = self.couplings, self._evidence
        sums = {"worth": c.at_keepers(evidence.agreement.force * evidence.reach)}
        return (yield from c.to_node_1(sums))["worth"]

    @command
    def weigh(self, from_start: bool) -> Exchanges[float]:
        """Takes a growth as the one to try, and returns its heaviest entry."""
        c = self.couplings
        growth = self.looked_prices if from_start else self._since_last_look
        self._growth, _ = yield from multipliers(c, growth)
        (self._reach,) = yield from c.down(self._evidence.reach)
        self._weight = np.abs(self._growth) * self._reach
        return (yield from c.to_node_1({}, {"weight": largest(self._weight)}))["weight"]

    @command
    def channels_with(self, weight: float) -> Exchanges[Next]:
        """Those that have an entry so heavy."""
        c, is_heavy = self.couplings, self._weight >= weight
        return (yield from first_of(c, c.channel[is_heavy], c.at_nodes(is_heavy)))

    @command
    def aim(self, channel: int, least_weight: float) -> Exchanges[float]:
        """Keeps the heavier entries of a channel as the direction. Returns what it could charge."""
        c = self.couplings
        kept = (self._weight > least_weight) & ((c.channel == channel) | (channel == _ALL))
        self._direction.copies, _ = yield from multipliers(c, self._growth * kept)
        sums = {"charge": c.at_nodes(np.abs(self._direction.copies) * self._reach)}
        return (yield from c.to_node_1(sums))["charge"]

    @command
    def dual_without_cost(self) -> Exchanges[float]:
        return (yield from self._evidence.dual_at(self._direction.copies, with_cost=False))


def prove_infeasible(nodes: Nodes, legend: Legend, from_start: bool) -> str | None:
    """Why no point is feasible, if the growth since the last look, or since the start, proves it.

    The likeliest channel is tried alone first, so that the message blames no other.
    """
    if not (heaviest := nodes.ask(PriceGrowth.weigh, from_start)) > 0:
        return None
    likeliest, tried = int(nodes.ask(PriceGrowth.channels_with, heaviest).first), {0.0}
    for channel, shares in [(likeliest, _SHARES_IN_ONE_CHANNEL), (_ALL, _SHARES_IN_ALL)]:
        for share in shares:
            charge = nodes.ask(PriceGrowth.aim, channel, share * heaviest)
            if charge not in tried and nodes.ask(PriceGrowth.dual_without_cost) > _MARGIN * charge:
                return unmet(*involved(nodes, legend))
            tried.add(charge)  # which tells one direction from another
    return None
