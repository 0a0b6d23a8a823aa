"""What the nodes can establish about an answer: the user's own measure of it, and a dual bound."""

from enum import IntEnum
from typing import ClassVar, NamedTuple

import numpy as np

from distopt.arrays import Floats, largest, max_by, over
from distopt.methods.agreement import agree, agreed_size, multipliers
from distopt.methods.commands import command
from distopt.methods.exchange import Exchanges
from distopt.methods.part import Part, Readout, Site
from distopt.model.spaces import Space

# Of the dual function's parts: rounding in a sum of large ones must not lift the bound.
_SUM_ROUNDING = 1e-13
# Of a total's present sides. One with a bound has a size of its own, and a wild early slot must not
# hide that all of it is missed.
_MOST_REACH = 10.0


class Point(NamedTuple):
    """The user's model at the values that would be reported."""

    value: float
    cost_size: float  # Σ|f|
    violation: float
    set_violation: float  # the part of it in the nodes' sets X
    disagreement: float
    # What the rows are violated by, and how far copies are from the agreed values. A breach is the
    # worst, over its channel's reach, and so free of units. A worth is the whole, at the prices.
    row_breach: float
    row_worth: float
    spread_breach: float
    spread_worth: float


class Breach(IntEnum):
    ROWS = 0
    SPREAD = 1


class Evidence(Part):
    """Each command is about the values and prices of the last `take`."""

    STATE: ClassVar[dict[str, Space | None]] = {"reach": Space.COORDINATE}

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._iteration = site.iteration
        # As they stay in a group that has no part in the checks.
        self._disagreement = np.zeros(self.couplings.node_count)
        self._agreed = self._row_prices = self._sums = self._limits = np.zeros(self.couplings.size)

    def forget(self, is_warm: bool) -> None:
        # Near the answer an idle link shows only rounding, and against that nothing is small.
        if not is_warm:
            self.reach = np.zeros(self.couplings.size)  # the largest magnitude seen in each channel

    def extend_reach(self, magnitudes: Floats) -> None:
        finite = np.where(np.isfinite(magnitudes), magnitudes, 0.0)
        self.reach = np.maximum(self.reach, self.couplings.channel_peak(finite))

    @command
    def take(self) -> Exchanges[None]:
        self.agreement = yield from agree(self.couplings, *self._iteration.for_checks())

    @command
    def measure(self) -> Exchanges[Point]:
        c, a = self.couplings, self.agreement
        found = self._iteration.measure(a.centre)
        rows = [c.from_rows(own) for own in (found.rows, found.sides, found.limits)]
        net, terms, self._limits, peak = yield from c.up(rows, [np.abs(a.values)])
        with np.errstate(invalid="ignore"):
            self._sums, fixed_size = net + self._limits, c.bound_size(terms)
            sides = np.maximum(terms, bound_size := fixed_size + np.abs(self._limits))
            excess = c.violated(net - c.bound)
            either_side = np.where(c.is_total, np.maximum(np.abs(self._sums), bound_size), sides)
            in_rows = excess / np.maximum(c.channel_peak(either_side), 1.0)
            self.extend_reach(np.where(c.is_row, sides, peak))
            cap = np.where(
                c.channel_peak(fixed_size) > 0, _MOST_REACH * c.channel_peak(sides), np.inf
            )
            self._row_reach = np.minimum(self.reach, cap)
            self._row_breach = over(excess, self._row_reach * c.has_copies)
            sums = {
                "value": found.cost,
                "cost_size": np.abs(found.cost),
                "row_worth": c.at_keepers(np.abs(a.row_prices * excess)),
                "spread_worth": c.at_nodes(np.abs(a.prices * a.spread)),
            }
        violation = largest(np.concatenate([found.violation, in_rows]))
        peaks = {
            "violation": np.inf if np.isnan(violation) else violation,
            "set_violation": largest(found.violation),
            "disagreement": largest(a.widest / agreed_size(c, a)),
            "row_breach": largest(self._row_breach),
            "spread_breach": largest(over(a.widest, self.reach)),
        }
        return Point(**(yield from c.to_node_1(sums, peaks)))

    @command
    def dual(self, scale: float) -> Exchanges[float]:
        """The dual function near ``scale`` times the prices."""
        return (yield from self.dual_at(scale * self.agreement.prices))

    @command
    def find_rise(self, kind: Breach) -> Exchanges[float]:
        """The way to move the prices that charges for this breach. Returns what that is worth."""
        c = self.couplings
        if kind is Breach.ROWS:
            self._row_rise = over(self._row_breach, self._row_reach)
            (self._rise,) = yield from c.down(self._row_rise)
            squares = c.at_keepers(self._row_breach**2)
        else:
            (reach,) = yield from c.down(self.reach)
            breach = over(self.agreement.spread, reach)
            self._rise, squares = over(breach, reach), c.at_nodes(breach**2)
        return (yield from c.to_node_1({"worth": squares}))["worth"]

    @command
    def raised_dual(self, kind: Breach, length: float) -> Exchanges[float]:
        """The dual function, at prices moved by ``length`` times the rise just found."""
        prices = self.agreement.prices
        if kind is Breach.ROWS and self.couplings.formulation == "replicated":
            # A higher J would move only the root's estimates, and those cost nothing to move.
            return (yield from self.dual_at(prices, on_terms=length * self._row_rise))
        return (yield from self.dual_at(prices + length * self._rise))

    def dual_at(
        self, prices: Floats, with_cost: bool = True, on_terms: Floats | None = None
    ) -> Exchanges[float]:
        """The dual function at the nearest valid multipliers: at most the optimum, always.

        ``on_terms`` adds a multiplier for each row, which every node pays on its own term.
        """
        c, further = self.couplings, None
        prices, on_rows = yield from multipliers(c, prices)
        if on_terms is not None:
            further, on_rows = (yield from c.down_to_rows(on_terms)), on_rows + on_terms
        parts = self.local.minimum(c.on_ports(prices), self._iteration.unit, with_cost, further)
        sums = {"parts": parts, "size": np.abs(parts), "bounds": c.at_keepers(on_rows * c.bound)}
        found = yield from c.to_node_1(sums)
        return found["parts"] - found["bounds"] - _SUM_ROUNDING * found["size"]

    @command
    def conclude(self) -> Exchanges[None]:
        """Readies the result, after a `measure`."""
        c, a = self.couplings, self.agreement
        (size,) = yield from c.down(agreed_size(c, a))
        self._disagreement = max_by(c.node, np.abs(a.spread) / size, c.node_count)
        self._agreed, self._row_prices = a.mean, a.row_prices

    def readout(self) -> Readout:
        return {
            "disagreement": (Space.NODE, self._disagreement),
            "agreed": (Space.COORDINATE, self._agreed),
            "prices": (Space.COORDINATE, self._row_prices),
            "sums": (Space.COORDINATE, self._sums),
            **({"limits": (Space.COORDINATE, self._limits)} if self._limits.any() else {}),
        }
