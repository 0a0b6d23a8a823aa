"""A slot in which at most one entry of a total binds, solved by a search for its price.

That takes about ten local solves, where ipm takes far longer. And its sums follow the tree of
nodes, so its decisions are the same to the last bit however the nodes are grouped.
"""

from typing import NamedTuple

import numpy as np

from distopt.arrays import Flags, Floats, sum_by
from distopt.local.decisions import DecidingProblems
from distopt.methods.exchange import Exchanges
from distopt.methods.part import Site

_ROUNDING = 1e-13  # of the magnitudes in a sum
_RISE, _MOST_RISES = 8.0, 12  # a price that must pass this is likely to have no end
_MOST_NARROWINGS = 60


class Offer(NamedTuple):
    """How the nodes answer one price, which is signed so that it charges for the breach."""

    price: float
    y: Floats
    dual: float  # the dual function, which is concave in the price
    excess: float  # and its slope
    dual_noise: float
    excess_noise: float


class Clearing:
    """Every group takes the same turns, on figures that all share."""

    def __init__(self, site: Site, local: DecidingProblems, on_totals: Flags) -> None:
        self._layout, self._couplings, self._local = site.layout, site.couplings, local
        self._on_totals = on_totals

    def solve(self, prices: Floats, bounds: Floats) -> Exchanges[tuple[Floats, Floats] | None]:
        """The values and the multipliers, or None if it takes more than this can do.

        ``bounds`` are at the ports that keep them.
        """
        y, minima = self._local.respond(prices)
        count, coordinate, sign = yield from self._breaches(y, minima)
        if count != 1:
            return (y, 0 * y) if count == 0 else None
        self._prices, self._bounds = prices, bounds
        self._direction = sign * (self._layout.coordinate == coordinate)
        found = yield from self._search((yield from self._summed(0.0, y, minima)))
        if found is None or (yield from self._breaches(found[0], 0 * minima))[0] != 0:
            return None
        return found[0], found[1] * self._direction

    def _search(self, low: Offer) -> Exchanges[tuple[Floats, float] | None]:
        price = (low.dual_noise / low.excess_noise) or 1.0
        for _ in range(_MOST_RISES):
            high = yield from self._offer(price)
            if not high.excess > high.excess_noise:
                break
            low, price = high, _RISE * price
        if not high.excess <= high.excess_noise:
            return None

        # Where the tangents cross finds a corner of the dual function, as a linear cost has, and
        # the secant finds the top of a parabola. They take turns.
        for turn in range(_MOST_NARROWINGS):
            width, fall = high.price - low.price, low.excess - high.excess
            by_secant = turn % 2 and high.excess < -high.excess_noise
            rise = low.excess * width if by_secant else high.dual - low.dual - high.excess * width
            price = low.price + float(np.clip(rise / fall, 0.0, width))
            new = yield from self._offer(price)
            if not np.isfinite(new.dual):
                return None
            if by_secant and abs(new.excess) <= new.excess_noise:
                return new.y, price
            # A mix of the two ends meets the bound, and costs no more than this over the optimum.
            share = min(low.excess / fall, 1.0)
            mixed = (1 - share) * _cost(low) + share * _cost(high)
            low, high = (new, high) if new.excess > new.excess_noise else (low, new)
            if mixed - new.dual <= max(low.dual_noise, high.dual_noise):
                share = min(low.excess / (low.excess - high.excess), 1.0)
                return low.y + share * (high.y - low.y), price
        return None

    def _offer(self, price: float) -> Exchanges[Offer]:
        y, minima = self._local.respond(self._prices + price * self._direction)
        return (yield from self._summed(price, y, minima))

    def _summed(self, price: float, y: Floats, minima: Floats) -> Exchanges[Offer]:
        def by_node(ports: Floats) -> Floats:
            return sum_by(self._layout.node, np.where(self._direction, ports, 0.0), len(minima))

        limit = by_node(self._direction * self._bounds)
        sums = {
            "dual": minima - price * limit,
            "excess": by_node(self._direction * y) - limit,
            "dual_noise": _ROUNDING * (np.abs(minima) + price * by_node(np.abs(y))),
            "excess_noise": _ROUNDING * (by_node(np.abs(y)) + np.abs(limit)),
        }
        return Offer(price, y, **(yield from self._couplings.to_all(sums)))

    def _breaches(self, y: Floats, minima: Floats) -> Exchanges[tuple[float, ...]]:
        """How many entries are breached and, if one, which it is and to which side.

        The count is NaN if any node had no answer.
        """
        c, layout = self._couplings, self._layout
        terms = np.where(self._on_totals, y, 0.0)[c.ports]
        marks = np.where(self._on_totals, layout.coordinate, -1.0)[c.ports]
        sums, sizes, coordinate = yield from c.up([terms, np.abs(terms)], [marks])
        excess = c.violated(sums - c.bound)
        is_breached = (coordinate >= 0) & (np.abs(excess) > 2 * _ROUNDING * (sizes + abs(c.bound)))
        found = yield from c.to_all(
            {
                "count": c.at_keepers(is_breached) + 0 * minima,
                "coordinate": c.at_keepers(np.where(is_breached, coordinate, 0.0)),
                "sign": c.at_keepers(np.where(is_breached, np.sign(excess), 0.0)),
            }
        )
        return tuple(found.values())


def _cost(offer: Offer) -> float:
    """Without what the price charges."""
    return offer.dual - offer.price * offer.excess
