"""What the methods' checks have in common: the scale of the problem, and when to say "optimal"."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distopt.arrays import Floats, largest
from distopt.methods.base import Nodes
from distopt.methods.couplings import Couplings
from distopt.methods.evidence import Evidence, Point
from distopt.options import Options
from distopt.result import Status

# Of the costs' coefficients. Where the value is near zero, a rise in the dual function as small as
# the error allowed is lost in the local solvers' own, and one of this size is not.
_VISIBLE_RISE = 1e-6


class Verdict(NamedTuple):
    status: Status
    message: str


@dataclass
class Reading:
    """The figures of one progress record, for the problem as a minimisation."""

    value: float
    violation: float
    disagreement: float
    queue_norm: float


class Ending(NamedTuple):
    point: Point
    prices: Floats
    reading: Reading
    verdict: Verdict | None


class Control(ABC):
    """A method's part at the coordinator. It sets the slots at which to check, and judges there."""

    memory: Any

    def __init__(self, couplings: Couplings, nodes: Nodes, options: Options) -> None:
        self.couplings, self.nodes, self.options = couplings, nodes, options
        self.evidence = Evidence(couplings, nodes)
        self._has_cost = any(outline.has_cost for outline in couplings.plan.outlines.values())

    @abstractmethod
    def start(self, previous: Any | None) -> None:
        """``previous`` is the memory of an earlier solve, whose state the nodes now hold."""

    @abstractmethod
    def check(self, slot: int) -> tuple[Reading, Verdict | None]:
        """Looks at the slot just run, steers the method, and sets ``memory.next_check``."""

    @abstractmethod
    def finish(self, slot: int, is_decided: bool) -> Ending:
        """The answer at any slot, judged one last time unless a check has decided the status."""

    def absorb(self, fault: Exception, slot: int) -> Verdict | None:
        """Meets a subproblem that had no answer: ends the run, raises, or starts afresh."""
        raise fault

    def explain_limit(self, reached: str) -> str:
        if self.couplings.plan.is_online:
            return f"{reached}; the figures are time averages of what happened, not proven optimal."
        if not self.options.tol:
            return f"{reached}; tol=0 sets no goal to meet."
        return f"{reached} before the answer was shown to meet tol={self.options.tol:g}."

    def _fresh(self, memory: Any) -> Any:
        c = self.couplings
        sizes = self.nodes.ask("cost_coefficients")
        memory.coefficients = float(np.maximum(sizes["linear"], sizes["quadratic"]).sum()) or 1.0
        memory.curvature = float(sizes["quadratic"].sum())
        memory.reach, memory.looked_prices = np.zeros(c.size), np.zeros(len(c.coordinate))
        return memory

    def _start_over(self, slot: int, **settings: Any) -> None:
        self.start(None, **settings)
        self.memory.began, self.memory.next_check = slot, slot + 1

    def _gives_up_warm_start(self, slot: int, verdict: Verdict | None, error: float) -> bool:
        """Starts cold instead, if the run is overdue. ``error`` is a relative estimate."""
        memory, age = self.memory, slot - self.memory.began
        memory.note_slots(age, has_status=verdict is not None)
        has_goal = verdict is None and self.options.tol > 0
        if not (has_goal and memory.is_overdue(age, self.options.max_slots - slot, error)):
            return False
        self._start_over(slot)
        self.memory.bound = memory.bound
        return True

    def _cost_scale(self, cost_size: float) -> float:
        return max(cost_size, self.memory.first_cost_size, 1e-6 * self.memory.coefficients)

    def _allowance(self, value: float, cost_size: float) -> float:
        """The error in ``value`` that ``tol`` allows: relative, unless the optimum is near zero."""
        if not self._has_cost:
            return np.inf
        tol = self.options.tol
        zero = min(max(tol**2, 1e-10) * self._cost_scale(cost_size), tol)
        return max(tol * abs(value), zero - abs(value))

    def _extend_reach(self, magnitudes: Floats) -> None:
        peak = self.couplings.channel_peak(np.nan_to_num(magnitudes, posinf=0.0))
        self.memory.reach = np.maximum(self.memory.reach, peak)

    def _breach(self, point: Point) -> float:
        """The worst violation, by the user's measure and by one that no choice of units hides."""
        unit_free = self.evidence.breaches(point, self.memory.reach)
        return max(point.violation, *map(largest, unit_free))

    def _is_feasible_enough(self, point: Point, prices: Floats) -> bool:
        allowance = self._allowance(point.value, point.cost_size)
        return bool(
            np.isfinite(point.value)
            and self._breach(point) <= self.options.tol
            and self.evidence.worth_of_violation(point, prices) <= allowance
        )

    def _prove_bound(self, prices: Floats) -> float:
        found = self.evidence.dual(prices)
        self.memory.bound = max(self.memory.bound, found)
        return found

    def _gap_is_closed(self, point: Point, slack: float = 1.0) -> bool:
        allowance = slack * self._allowance(point.value, point.cost_size)
        return bool(abs(point.value - self.memory.bound) <= allowance)

    def _multipliers_have_settled(self, point: Point, prices: Floats, dual: float) -> bool:
        """False when a small violation hides a steep cost, which the prices have yet to find."""
        allowance = self._allowance(point.value, point.cost_size)
        if not np.isfinite(dual + allowance):
            return True
        memory, rises = self.memory, [(5 * allowance, dual + allowance / 20)]
        if (visible := _VISIBLE_RISE * memory.coefficients) > 5 * allowance:
            rises.append((visible, max(dual, point.value) + 5 * allowance))
        for worth, ceiling in rises:
            for found in self.evidence.raised_duals(point, prices, memory.reach, worth):
                memory.bound = max(memory.bound, found)
                if found > ceiling:
                    return False
        return True

    def _look_for_infeasibility(self, age: int, prices: Floats, breach: float) -> Verdict | None:
        """Tries for a certificate whenever the violation has stopped falling."""
        memory = self.memory
        has_surged = largest(prices) > 10 * largest(memory.looked_prices)
        if age < 1.5 * memory.looked_slot and not has_surged:
            return None
        is_stuck = age >= 20 and breach > max(0.7 * memory.looked_breach, 1e-8)
        growth = prices - memory.looked_prices
        memory.looked_slot, memory.looked_prices, memory.looked_breach = age, prices, breach
        # Once the growth dwarfs all else, the prices themselves point along it more exactly.
        worth = np.abs(prices) @ memory.reach[self.couplings.coordinate]
        directions = [growth, prices] if worth > 1e6 * self._cost_scale(0) else [growth]
        for direction in directions if is_stuck else ():
            if reason := self.evidence.infeasibility(direction, memory.reach):
                memory.bound = np.inf
                return Verdict("infeasible", reason)
        return None

    def _optimal(self, age: int, is_proven: bool = True) -> Verdict:
        grounds = "the gap to the dual bound" if is_proven else "the optimality conditions"
        tol, slot = self.options.tol, self.memory.began + age
        return Verdict("optimal", f"The violation and {grounds} met tol={tol:g} at slot {slot:,}.")
