"""The grounds on which node 1 gives a status, whatever the method."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distopt.methods.blame import Legend
from distopt.methods.commands import Nodes
from distopt.methods.evidence import Breach, Evidence, Point
from distopt.methods.infeasibility import Growth, PriceGrowth, prove_infeasible
from distopt.methods.memory import Memory
from distopt.model.plan import Plan
from distopt.record import Status

PROMISE = 10.0  # in tols: how accurate an optimal answer is said to be
# Below this relative size, a violation is the local solvers' rounding.
_NOISE = 1e-9
# Of the costs' size: the least that can be told from zero, whatever tol asks.
_LEAST_ZERO = 1e-10
# Prices are raised until the violation is worth this many allowances more. They have settled if
# the dual function gains no more than the second number of allowances by it.
_RISE, _SETTLED_GAIN = 5.0, 0.05
# Of the costs' coefficients. Where the value is near zero, a rise in the dual function as small as
# the error allowed is lost in the local solvers' own, and one of this size is not.
_VISIBLE_RISE = 1e-6

# A search for a certificate costs several local solves, so each waits until the run is this many
# times as old as at the last, or until what diverges has surged by the second factor.
LOOK_GROWTH, SURGE = 1.5, 10.0
FIRST_LOOK = 20  # slots: before this, everything grows
# A breach that keeps this share of itself between looks has stopped falling, unless it is so small
# that no local solve could confirm it.
_STUCK, _LEAST_BREACH = 0.7, 1e-8
# Once prices are worth this many times the costs, they point along their growth more exactly than
# its last stretch does.
_DWARFS_COSTS = 1e6


class Verdict(NamedTuple):
    status: Status
    message: str


@dataclass(frozen=True)
class Facts:
    """What node 1 is told of the whole problem."""

    model_count: int  # of nodes that have one
    has_cost: bool
    is_online: bool
    has_shared_events: bool
    legend: Legend
    # Then it is the decisions that count, and a cost near zero needs no digits of its own.
    is_one_slot: bool = False

    @classmethod
    def of(cls, plan: Plan) -> "Facts":
        has_cost = any(outline.has_cost for outline in plan.outlines.values())
        shares_events = plan.regime.has_shared_events
        return cls(len(plan.outlines), has_cost, plan.is_online, shares_events, Legend.of(plan))


class Judge:
    """For one check."""

    def __init__(self, nodes: Nodes, facts: Facts, tol: float, memory: Memory) -> None:
        self.nodes, self.facts, self.tol, self.memory = nodes, facts, tol, memory

    def measure(self) -> Point:
        point = self.nodes.ask(Evidence.measure)
        if self.facts.is_online:  # what happened includes each node acting on its own copy
            return point._replace(violation=max(point.violation, point.disagreement))
        return point

    def allowance(self, value: float, cost_size: float) -> float:
        """The error in ``value`` that ``tol`` allows: relative, unless the optimum is near zero."""
        if not self.facts.has_cost:
            return np.inf
        tol = self.tol
        zero = min(max(tol**2, _LEAST_ZERO) * self.memory.cost_scale(cost_size), tol)
        return max(tol * abs(value), zero if self.facts.is_one_slot else zero - abs(value))

    def breach(self, point: Point) -> float:
        """The worst violation, by the user's measure and by one that no choice of units hides."""
        return max(point.violation, *_breaches(point).values())

    def is_feasible_enough(self, point: Point) -> bool:
        """The violation is small, and so is what it takes off the value at the present prices."""
        worth = point.row_worth + (point.spread_worth if point.set_violation > _NOISE else 0.0)
        return bool(
            np.isfinite(point.value)
            and self.breach(point) <= self.tol
            and worth <= self.allowance(point.value, point.cost_size)
        )

    def prove_bound(self, price_scale: float = 1.0) -> float:
        found = self.nodes.ask(Evidence.dual, price_scale)
        self.memory.bound = max(self.memory.bound, found)
        return found

    def gap_is_closed(self, point: Point, slack: float = 1.0) -> bool:
        allowance = slack * self.allowance(point.value, point.cost_size)
        return abs(point.value - self.memory.bound) <= allowance

    def multipliers_have_settled(self, point: Point, dual: float) -> bool:
        """False when a small violation hides a steep cost, which the prices have yet to find.

        The dual function is concave. So if it is no higher at prices that charge more for the
        violation, it gains little anywhere on that line; and if it is, they have far to go.
        """
        memory, allowance = self.memory, self.allowance(point.value, point.cost_size)
        if not np.isfinite(dual + allowance):
            return True
        rises = [(_RISE * allowance, dual + _SETTLED_GAIN * allowance)]
        if (visible := _VISIBLE_RISE * memory.coefficients) > _RISE * allowance:
            rises.append((visible, max(dual, point.value) + _RISE * allowance))
        kinds = [kind for kind, breach in _breaches(point).items() if breach > _NOISE]
        for worth, ceiling in rises:
            for kind in kinds:
                length = worth / self.nodes.ask(Evidence.find_rise, kind)
                found = self.nodes.ask(Evidence.raised_dual, kind, length)
                memory.bound = max(memory.bound, found)
                if found > ceiling:
                    return False
        return True

    def look_for_infeasibility(self, age: int, prices: Growth, breach: float) -> Verdict | None:
        """Tries for a certificate whenever the violation has stopped falling."""
        memory, nodes = self.memory, self.nodes
        has_surged = prices.now > SURGE * prices.at_last_look
        if age < LOOK_GROWTH * memory.looked_slot and not has_surged:
            return None
        is_stuck = age >= FIRST_LOOK and breach > max(_STUCK * memory.looked_breach, _LEAST_BREACH)
        memory.looked_slot, memory.looked_breach = age, breach
        nodes.tell(PriceGrowth.look)
        if not is_stuck:
            return None
        reason = prove_infeasible(nodes, self.facts.legend, from_start=False)
        if not reason and nodes.ask(PriceGrowth.worth) > _DWARFS_COSTS * memory.cost_scale():
            reason = prove_infeasible(nodes, self.facts.legend, from_start=True)
        if not reason:
            return None
        memory.bound = np.inf
        return Verdict("infeasible", reason)

    def optimal(self, age: int, is_proven: bool = True) -> Verdict:
        grounds = "the gap to the dual bound" if is_proven else "the optimality conditions"
        tol, slot = self.tol, self.memory.began + age
        return Verdict("optimal", f"The violation and {grounds} met tol={tol:g} at slot {slot:,}.")


def _breaches(point: Point) -> dict[Breach, float]:
    """Copies may differ freely while the agreed values lie in every node's set."""
    found = {Breach.ROWS: point.row_breach}
    return found | {Breach.SPREAD: point.spread_breach} if point.set_violation > 0 else found
