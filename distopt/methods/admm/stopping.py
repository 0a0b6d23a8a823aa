"""When ADMM has its answer: a cheap estimate at every check, and now and then a full one."""

from functools import cached_property

import numpy as np

from distopt.methods.admm.estimate import Estimate, Estimator, Imbalance
from distopt.methods.admm.memory import AdmmMemory
from distopt.methods.commands import Nodes
from distopt.methods.evidence import Evidence, Point
from distopt.methods.infeasibility import Growth
from distopt.methods.judge import PROMISE, Facts, Judge, Verdict
from distopt.options import Options

# The estimate is cautious, so a slow run also tries for a proof: from this age on, and whenever it
# has grown by one of two factors. The smaller is for an estimated error within sight, in tols.
_FIRST_SCHEDULED_CHECK, _WITHIN_SIGHT, _GROWTH_NEAR, _GROWTH_FAR = 200, 100.0, 1.2, 2.0
# After a full check fails, the estimate must fall by as much as the violation was too large, within
# these limits, before it calls for another.
_LEAST_FALL, _MOST_FALL = 2.0, 10.0
_PROVEN_SLACK = 5.0  # a proven gap needs less of the promise kept as a margin
# Where the dual function is finite and the gap still open, the estimate must be this much better.
_OPEN_GAP_CAUTION = 1e-3
# Transients are given this many slots to fade, or this fraction of the run's age if that is more.
_FADING_SLOTS, _FADING_FRACTION = 10, 10
_CHANGED = 0.3  # of an imbalance's norm: one that changes less is a slope, and not noise
# Prices are drawn towards zero by this share of tol, which costs the bound little of its allowance,
# but by enough for a local solver to see.
_DRAWN_IN, _LEAST_TOL = 0.25, 1e-6


class Stopping(Judge):
    memory: AdmmMemory

    def __init__(
        self, nodes: Nodes, facts: Facts, options: Options, memory: AdmmMemory, estimate: Estimate
    ) -> None:
        super().__init__(nodes, facts, options.tol, memory)
        self._estimate, self._has_faults = estimate, options.faults is not None

    @cached_property
    def error(self) -> float:
        """As estimated, in multiples of what tol allows."""
        estimate = self._estimate
        allowance = self.allowance(estimate.value, estimate.cost_size)
        in_value = 0.0 if self.memory.ray else max(estimate.worth, estimate.doubt) / allowance
        return max(estimate.breach / self.tol, in_value)

    def verdict(self, age: int) -> Verdict | None:
        memory, estimate, error = self.memory, self._estimate, self.error
        growth = _GROWTH_NEAR if error <= _WITHIN_SIGHT else _GROWTH_FAR
        is_time = age >= max(growth * memory.full_check_slot, _FIRST_SCHEDULED_CHECK)
        if error <= 1 and self._imbalance.worst <= PROMISE * self.tol:
            self._note_calm(age)
            is_time |= memory.full_check_slot < self._calm_until() <= age
        if error <= memory.full_check_error or is_time:
            point = self.measure()
            fall = max(_LEAST_FALL, min(point.violation / self.tol, _MOST_FALL))
            memory.full_check_slot, memory.full_check_error = age, min(1.0, error / fall)
            if verdict := self.full_check(age, point):
                return verdict
        prices = Growth(estimate.price, estimate.looked_price)
        return self.look_for_infeasibility(age, prices, estimate.breach)

    def full_check(self, age: int, point: Point) -> Verdict | None:
        if ray := self.memory.ray:
            return Verdict("unbounded", ray) if self.breach(point) <= self.tol else None
        is_feasible = self.is_feasible_enough(point)
        if self.error <= 1 and not is_feasible:
            return None
        dual = self.prove_any_bound()
        if not is_feasible:
            return None
        if not self.gap_is_closed(point, _PROVEN_SLACK):
            self._try_no_prices(point)
        is_proven = self.gap_is_closed(point, _PROVEN_SLACK)
        if not (is_proven or self._subgradients_suffice(age, point, dual)):
            return None
        return self.optimal(age, is_proven) if self.multipliers_have_settled(point, dual) else None

    def prove_any_bound(self) -> float:
        """Prices a hair outside the dual function's domain may be drawn back in towards zero."""
        dual = self.prove_bound()
        if dual == -np.inf:
            dual = self.prove_bound(1 - _DRAWN_IN * max(self.tol, _LEAST_TOL))
        return dual

    @cached_property
    def _imbalance(self) -> Imbalance:
        return self.nodes.ask(Estimator.imbalance, self._estimate.scale(self.memory))

    def _subgradients_suffice(self, age: int, point: Point, dual: float) -> bool:
        """Free directions make the dual function −∞, and very wide bounds make it slack."""
        allowance = self.allowance(point.value, point.cost_size)
        caution = 1.0 if dual == -np.inf else _OPEN_GAP_CAUTION
        return (
            self.error <= caution
            and self._imbalance.worst / (PROMISE * self.tol) <= caution
            and self._is_past_creeping(age)
            and abs(point.value - self._estimate.lagrangian) <= allowance
            and self.memory.bound <= point.value + allowance
            # An outage can drive ρ so high that a slope no longer moves a large value at all.
            and not (self._has_faults and self.nodes.ask(Estimator.blur) > allowance)
        )

    def _is_past_creeping(self, age: int) -> bool:
        """A faint imbalance that stays the same is a long slope, whose end may be far lower.

        So once the estimate is good enough, let the transients fade, and then see that it changes.
        """
        found = self._imbalance
        if not found.is_noted or age < self._calm_until():
            return False
        return found.squared_change >= _CHANGED**2 * found.squared_noted

    def _note_calm(self, age: int) -> None:
        if not self.memory.calm_slot:
            self.memory.calm_slot = age
        elif not self._imbalance.is_noted and age >= self._calm_until():
            self.memory.calm_slot = age
            self.nodes.tell(Estimator.note_imbalance)

    def _calm_until(self) -> int:
        calm_slot = self.memory.calm_slot
        return calm_slot + max(_FADING_SLOTS, calm_slot // _FADING_FRACTION)

    def _try_no_prices(self, point: Point) -> None:
        """Each node's own minimum, which says little unless the nodes have no conflict."""
        memory = self.memory
        if memory.bound_at_no_prices is None:
            memory.bound_at_no_prices = self.nodes.ask(Evidence.dual, 0.0)
        if point.value - memory.bound_at_no_prices <= self.allowance(point.value, point.cost_size):
            memory.bound = max(memory.bound, memory.bound_at_no_prices)
