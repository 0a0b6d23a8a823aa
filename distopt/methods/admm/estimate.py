"""What the last slot's subproblems say of the optimum, with no further solve."""

from typing import ClassVar, NamedTuple

import numpy as np

from distopt.arrays import largest, over
from distopt.methods.admm.iteration import Admm
from distopt.methods.admm.rays import Drift
from distopt.methods.agreement import agreed_size
from distopt.methods.commands import command
from distopt.methods.evidence import Evidence
from distopt.methods.exchange import Exchanges
from distopt.methods.infeasibility import PriceGrowth
from distopt.methods.memory import Memory
from distopt.methods.part import Part, Site
from distopt.model.spaces import Space

ROUNDING = 1e-18  # a squared move, in units of cost, that is only the local solvers' noise
_VANISHED = 1e-4  # of the costs' first size: where they fall to zero, their scale stops here


class Estimate(NamedTuple):
    """Each node's values minimise its cost plus prices, so the prices are exact subgradients.

    If they balanced, ``lagrangian`` would be the dual function. ``doubt`` is the most that their
    imbalance can take off it, if no variable's optimum is farther away than the variable is large.
    The figures for restarts and certificates ride along, to save passes up the tree.
    """

    value: float
    cost_size: float
    lagrangian: float
    doubt: float
    worth: float  # of the disagreement and the totals' residual, at the prices
    turnover: float  # Σ|price·value|
    price_squares: float
    residual: float  # the squared distance from a fixed point
    first_residual: float  # and the same, just after the last restart
    breach: float  # the disagreement and the totals' excess, over their channels' magnitudes
    violation: float
    disagreement: float
    # The largest magnitudes, now and at the last look for a certificate.
    price: float
    looked_price: float
    quantity: float
    looked_quantity: float

    def scale(self, memory: Memory) -> float:
        """Of the costs, as they now are."""
        return max(self.cost_size, min(_VANISHED * memory.cost_scale(self.cost_size), 1.0))


class Imbalance(NamedTuple):
    """Of the prices, relative to their largest size."""

    squared_change: float  # since it was noted
    squared_noted: float
    worst: float
    is_noted: float


class Estimator(Part):
    STATE: ClassVar[dict[str, Space | None]] = {
        "force": Space.COORDINATE,
        "calm_imbalance": Space.COPY,
    }

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._admm, self._evidence = site.find(Admm), site.find(Evidence)
        self._prices, self._drift = site.find(PriceGrowth), site.find(Drift)

    def forget(self, is_warm: bool) -> None:
        self.calm_imbalance = np.zeros(0)
        if not is_warm:
            self.force = np.zeros(self.couplings.size)  # the largest Σ|price| seen

    @command
    def estimate(self) -> Exchanges[Estimate]:
        c, admm, evidence = self.couplings, self._admm, self._evidence
        yield from evidence.take()
        a = evidence.agreement
        bound_size, magnitudes = c.bound_size(a.sizes), np.abs(a.values)
        evidence.extend_reach(np.where(c.is_total, np.maximum(a.sizes, bound_size), a.peak))
        self.force = np.maximum(self.force, a.force)

        residual = (a.sums - np.where(c.has_no_limit, 0.0, c.bound)) * c.is_total
        excess = c.violated(residual)
        self._dissent = (a.prices - a.centre) * (c.own & c.on_row)
        on_spread, on_residual = a.prices * a.spread, a.row_prices * residual
        either_side = np.maximum(c.channel_peak(np.maximum(np.abs(a.sums), bound_size)), 1.0)
        sums = {
            "value": admm.costs,
            "cost_size": np.abs(admm.costs),
            "lagrangian": admm.costs + c.at_nodes(on_spread) + c.at_keepers(on_residual),
            "doubt": c.at_keepers(np.abs(a.net) * a.peak)
            + c.at_nodes(np.abs(self._dissent) * np.maximum(magnitudes, a.typical)),
            "worth": c.at_nodes(np.abs(on_spread)) + c.at_keepers(np.abs(on_residual)),
            "turnover": c.at_nodes(np.abs(a.prices) * magnitudes),
            "price_squares": c.at_nodes(a.prices**2),
            "residual": admm.residual(),
            "first_residual": admm.first_residual,
        }
        peaks = {
            "breach": largest(over(np.maximum(a.widest, excess), evidence.reach)),
            "violation": largest(excess / either_side),
            "disagreement": largest(a.widest / agreed_size(c, a)),
            **self._prices.peaks(),
            **self._drift.peaks(),
        }
        return Estimate(**(yield from c.to_node_1(sums, peaks)))

    @command
    def imbalance(self, cost_scale: float) -> Exchanges[Imbalance]:
        c, net = self.couplings, self._evidence.agreement.net * ~self.couplings.is_row
        (weight,) = yield from c.up([self._admm.W[self.layout.shared]])
        net, weight, force = yield from c.down(net, weight, self.force)
        imbalance = net + self._dissent
        # An imbalance too weak to move the cost by more than rounding in a slot is noise.
        is_felt = over(imbalance**2, weight) > ROUNDING * cost_scale
        now = self._imbalance = over(imbalance, force) * is_felt
        is_noted = len(self.calm_imbalance) > 0
        noted = self.calm_imbalance if is_noted else now
        sums = {
            "squared_change": c.at_nodes((now - noted) ** 2),
            "squared_noted": c.at_nodes(noted**2),
        }
        peaks = {"worst": largest(now), "is_noted": float(is_noted)}
        return Imbalance(**(yield from c.to_node_1(sums, peaks)))

    @command
    def blur(self) -> Exchanges[float]:
        """What a price could be worth that is lost in rounding, as W(y − centre)."""
        c, y = self.couplings, self._evidence.agreement.values
        worth = np.finfo(float).eps * self._admm.W[self.layout.shared] * y**2
        return (yield from c.to_node_1({"worth": c.at_nodes(worth)}))["worth"]

    @command
    def note_imbalance(self) -> None:
        self.calm_imbalance = self._imbalance
