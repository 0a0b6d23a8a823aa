"""ADMM at the coordinator: what each check shows, and when to stop."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from distopt.arrays import Flags, Floats, largest
from distopt.limits import NO_LIMIT
from distopt.local.outcome import QueuedUnmet, UnboundedSubproblem
from distopt.methods.admm_weights import Weights
from distopt.methods.control import Control, Ending, Reading, Verdict
from distopt.methods.evidence import Point, over
from distopt.methods.memory import optional, unset
from distopt.methods.scale import are_costs_alike, are_quantities_alike, channel_sizes

_CHECK_EVERY = 10
_FIRST_SCHEDULED_CHECK = 200
_WITHIN_SIGHT = 100.0  # an estimated error, in multiples of tol
_PROVEN_SLACK = 5.0  # a proven gap needs less of the promised 10 × tol kept as a margin
_ROUNDING = 1e-18  # a squared move, in units of cost


@dataclass
class AdmmMemory(Weights):
    force: Floats = field(default_factory=unset)  # the largest Σ|price| seen
    # From the last cold start's first slot.
    cold_costs: tuple[float, ...] = optional(())
    cold_sizes: tuple[float, ...] = optional(())
    full_check_slot: int = 0  # of the last one
    full_check_error: float = 1.0  # the estimated error that will call for the next
    calm_slot: int = 0  # when the estimate was first good enough, and then when it was noted
    calm_imbalance: Floats = field(default_factory=unset)
    bound_at_no_prices: float | None = None
    ray_values: Floats = field(default_factory=unset)
    ray_slot: int = 0
    ray: str = ""  # once one is proven, what remains is whether any point is feasible

    @property
    def can_start_warm(self) -> bool:
        return not self.ray

    def inherit(self, previous: Self) -> None:
        super().inherit(previous)
        self.cold_costs, self.cold_sizes = previous.cold_costs, previous.cold_sizes
        # Near the answer an idle link shows only rounding, and against that nothing is small.
        self.reach, self.force = previous.reach, previous.force

    def forget_proofs(self) -> None:
        super().forget_proofs()
        self.bound_at_no_prices = None


@dataclass
class Estimate:
    """What the last slot's subproblems say of the optimum, at no further cost.

    Each node's values minimise its cost plus prices, so the prices are exact subgradients. If they
    balanced, ``lagrangian`` would be the dual function. ``doubt`` is the most that their imbalance
    can take off it, if no variable's optimum is farther away than the variable is large.
    """

    values: Floats
    prices: Floats
    value: float
    cost_size: float
    lagrangian: float
    doubt: float
    worth: float  # of the disagreement and the totals' residual, at the prices
    breach: float  # the disagreement and the totals' excess, over their channels' magnitudes
    imbalance: Floats  # of the prices, by copy, relative to their largest size
    unit: float
    reading: Reading


class AdmmControl(Control):
    memory: AdmmMemory

    def start(self, previous: AdmmMemory | None, with_cost: bool = True) -> None:
        c = self.couplings
        memory = self.memory = self._fresh(AdmmMemory(force=np.zeros(c.size)))
        memory.ray_values = np.zeros(len(c.coordinate))
        share = self._bound / np.maximum(c.sum(c.own), 1)
        memory.guess(np.maximum(c.channel_peak(share), 1.0), len(c.plan.outlines))
        cold = {"rho": c.per_node(memory.rho[c.coordinate]), "unit": memory.first_rho}
        shares = np.where(c.has_no_limit[c.coordinate], np.inf, share[c.coordinate] * c.own)
        if previous:
            # A start near the answer would show nothing of the problem's scale.
            self._take_scale(self.nodes.ask("cold_slot", bounds=c.per_node(shares), **cold))
        if previous and self._is_like(previous):
            memory.inherit(previous)
            self.nodes.tell("start_warm", rho=c.per_node(memory.rho[c.coordinate]))
        else:
            self.nodes.tell("start", with_cost=with_cost, **cold)
        self.nodes.tell("set_bounds", bounds=c.per_node(shares))

    def check(self, slot: int) -> tuple[Reading, Verdict | None]:
        memory, tol = self.memory, self.options.tol
        age = slot - memory.began
        self.nodes.tell("find_restart_point")
        self.nodes.tell("epoch")
        summary = self.nodes.ask("summary")
        if age == 1 and not memory.is_warm:
            self._take_scale(summary)
        estimate = self._estimate(summary)
        verdict = self._judge(age, estimate) if tol else None
        gap = max(_CHECK_EVERY, age // 200 * _CHECK_EVERY)
        memory.next_check = slot + gap - age % _CHECK_EVERY
        goes_on = verdict is None and slot < self.options.max_slots
        if goes_on and tol and (ray := self._find_ray(age, estimate)):
            self._seek_feasible_point(slot, ray)
            return estimate.reading, None
        if self._gives_up_warm_start(slot, verdict, tol and tol * self._error(estimate)):
            return estimate.reading, None
        if age >= memory.epoch_start + _CHECK_EVERY and memory.ends_epoch(age, summary):
            self._restart(age, summary, estimate)
        return estimate.reading, verdict

    def finish(self, slot: int, is_decided: bool) -> Ending:
        estimate = self._estimate(self.nodes.ask("summary"))
        point, verdict = self.evidence.point(estimate.values), None
        if not is_decided and self.options.tol:
            verdict = self._full_check(slot - self.memory.began, estimate, point)
        if not is_decided and not verdict and not self.memory.ray:
            self._prove_any_bound(estimate.prices)
        return Ending(point, estimate.prices, estimate.reading, verdict)

    def absorb(self, fault: Exception, slot: int) -> Verdict | None:
        if isinstance(fault, QueuedUnmet):
            self.memory.bound = np.inf
            return Verdict("infeasible", str(fault))
        if not isinstance(fault, UnboundedSubproblem):
            raise fault
        self._seek_feasible_point(slot, f"{fault} Nothing that it shares holds it back.")
        return None

    def _take_scale(self, first_slot: dict[str, Any]) -> None:
        memory = self.memory
        memory.first_cost_size = float(np.abs(first_slot["costs"]).sum())
        memory.cold_costs = (memory.coefficients, self._cost_scale(0))
        memory.cold_sizes = channel_sizes(self.couplings, first_slot["values"] * self._counted)

    def _is_like(self, previous: AdmmMemory) -> bool:
        now, then = self.memory, previous
        return (
            bool(then.cold_costs)
            and are_costs_alike(now.cold_costs, then.cold_costs)
            and are_quantities_alike(self.couplings, now.cold_sizes, then.cold_sizes, then.reach)
        )

    @cached_property
    def _counted(self) -> Flags:
        return self.couplings.own & ~self.couplings.has_no_limit[self.couplings.coordinate]

    @cached_property
    def _bound(self) -> Floats:
        return np.where(self.couplings.has_no_limit, 0.0, self.couplings.bound)

    def _estimate(self, summary: dict[str, Any]) -> Estimate:
        c, memory = self.couplings, self.memory
        values, prices = summary["values"] * self._counted, summary["prices"] * self._counted
        costs = summary["costs"]
        sums, sizes = c.sum(values), c.sum(np.abs(values))
        peak, bound_size = c.peak(values), c.bound_size(sizes)
        self._extend_reach(np.where(c.is_total, np.maximum(sizes, bound_size), peak))
        memory.force = np.maximum(memory.force, c.sum(np.abs(prices)))

        spread, residual = c.spread(values), (sums - self._bound) * c.is_total
        row_prices = c.row_prices(prices)
        net = c.sum(prices) * ~c.is_row
        dissent = (prices - row_prices[c.coordinate]) * (c.own & c.on_row)
        typical_term = (sizes / np.maximum(c.sum(c.own), 1))[c.coordinate]
        cost_size = float(np.abs(costs).sum())
        scale = max(cost_size, min(1e-4 * self._cost_scale(cost_size), 1.0))
        imbalance = net[c.coordinate] + dissent
        # An imbalance too weak to move the cost by more than rounding in a slot is noise.
        is_felt = over(imbalance**2, c.sum(summary["weights"])[c.coordinate]) > _ROUNDING * scale
        either_side = np.maximum(c.channel_peak(np.maximum(np.abs(sums), bound_size)), 1.0)
        return Estimate(
            values,
            prices,
            value=float(costs.sum()),
            cost_size=cost_size,
            lagrangian=float(costs.sum() + prices @ spread + row_prices @ residual),
            doubt=float(
                np.abs(net) @ peak + np.abs(dissent) @ np.maximum(np.abs(values), typical_term)
            ),
            worth=float(np.abs(prices) @ np.abs(spread) + np.abs(row_prices) @ np.abs(residual)),
            breach=largest(over(np.maximum(c.peak(spread), c.violated(residual)), memory.reach)),
            imbalance=over(imbalance, memory.force[c.coordinate]) * is_felt,
            unit=(scale + np.abs(prices) @ np.abs(values)) / len(c.plan.outlines),
            reading=Reading(
                float(costs.sum()),
                largest(c.violated(residual) / either_side),
                largest(c.disagreement(values)),
                float(np.linalg.norm(prices)),
            ),
        )

    def _judge(self, age: int, estimate: Estimate) -> Verdict | None:
        memory, tol = self.memory, self.options.tol
        error = self._error(estimate)
        # The estimate is cautious, so a slow run also tries for a proof now and then.
        growth = 1.2 if error <= _WITHIN_SIGHT else 2.0
        is_time = age >= max(growth * memory.full_check_slot, _FIRST_SCHEDULED_CHECK)
        if error <= 1 and largest(estimate.imbalance) <= 10 * tol:
            self._note_calm(age, estimate)
            is_time |= memory.full_check_slot < self._calm_until() <= age
        if error <= memory.full_check_error or is_time:
            point = self.evidence.point(estimate.values)
            memory.full_check_error = min(1.0, error / max(2.0, min(point.violation / tol, 10.0)))
            memory.full_check_slot = age
            if verdict := self._full_check(age, estimate, point):
                return verdict
        return self._look_for_infeasibility(age, estimate.prices, estimate.breach)

    def _note_calm(self, age: int, estimate: Estimate) -> None:
        memory = self.memory
        if not memory.calm_slot:
            memory.calm_slot = age
        elif not len(memory.calm_imbalance) and age >= self._calm_until():
            memory.calm_slot, memory.calm_imbalance = age, estimate.imbalance

    def _calm_until(self) -> int:
        return self.memory.calm_slot + max(_CHECK_EVERY, self.memory.calm_slot // 10)

    def _is_past_creeping(self, age: int, estimate: Estimate) -> bool:
        """A faint imbalance that stays the same is a long slope, whose end may be far lower.

        So once the estimate is good enough, let the transients fade, and then see that it changes.
        """
        noted = self.memory.calm_imbalance
        if not len(noted) or age < self._calm_until():
            return False
        return bool(np.linalg.norm(estimate.imbalance - noted) >= 0.3 * np.linalg.norm(noted))

    def _error(self, estimate: Estimate) -> float:
        """In multiples of what tol allows."""
        allowance = self._allowance(estimate.value, estimate.cost_size)
        in_value = 0.0 if self.memory.ray else max(estimate.worth, estimate.doubt) / allowance
        return max(estimate.breach / self.options.tol, in_value)

    def _full_check(self, age: int, estimate: Estimate, point: Point) -> Verdict | None:
        memory, tol, prices = self.memory, self.options.tol, estimate.prices
        error = self._error(estimate)
        self._extend_reach(point.sides)
        if memory.ray:
            return Verdict("unbounded", memory.ray) if self._breach(point) <= tol else None
        is_feasible = self._is_feasible_enough(point, prices)
        if error <= 1 and not is_feasible:
            return None
        dual = self._prove_any_bound(prices)
        if not is_feasible:
            return None
        if not self._gap_is_closed(point, _PROVEN_SLACK):
            self._try_no_prices(point)
        is_proven = self._gap_is_closed(point, _PROVEN_SLACK)
        if not is_proven:
            # Free directions make the dual function −∞, and very wide bounds make it slack. Then
            # the subgradients must do, and a finite but open gap asks far more of them.
            allowance = self._allowance(point.value, point.cost_size)
            caution = 1.0 if dual == -np.inf else 1e-3
            if (
                max(error, largest(estimate.imbalance) / (10 * tol)) > caution
                or not self._is_past_creeping(age, estimate)
                or abs(point.value - estimate.lagrangian) > allowance
                or memory.bound > point.value + allowance
            ):
                return None
        if not self._multipliers_have_settled(point, prices, dual):
            return None
        return self._optimal(age, is_proven)

    def _prove_any_bound(self, prices: Floats) -> float:
        """Prices a hair outside the dual function's domain may be drawn back in towards zero."""
        dual = self._prove_bound(prices)
        if dual == -np.inf:
            dual = self._prove_bound(prices * (1 - max(self.options.tol, 1e-6) / 4))
        return dual

    def _try_no_prices(self, point: Point) -> None:
        """Each node's own minimum, which says little unless the nodes have no conflict."""
        memory = self.memory
        if memory.bound_at_no_prices is None:
            memory.bound_at_no_prices = self.evidence.dual(np.zeros(len(point.values)))
        if point.value - memory.bound_at_no_prices <= self._allowance(point.value, point.cost_size):
            memory.bound = max(memory.bound, memory.bound_at_no_prices)

    def _find_ray(self, age: int, estimate: Estimate) -> str | None:
        memory = self.memory
        growth = largest(estimate.values) / (largest(memory.ray_values) or np.inf)
        is_due = age >= 1.5 * memory.ray_slot or growth > 10
        if memory.ray or memory.bound > -np.inf or not is_due:
            return None
        drift = estimate.values - memory.ray_values
        memory.ray_slot, memory.ray_values = age, estimate.values
        # Once the drift dwarfs where it began, the values themselves point along it more exactly.
        directions = [drift, estimate.values] if age >= 100 else [drift]
        for direction in directions if age >= 20 and growth > 1.3 else ():
            if ray := self.evidence.unboundedness(direction):
                return ray
        return None

    def _seek_feasible_point(self, slot: int, ray: str) -> None:
        """A ray makes a problem unbounded only if it is feasible, so solve it with no cost."""
        self._start_over(slot, with_cost=False)
        self.memory.ray = f"{ray} Bound it, by a number below {NO_LIMIT:.0e}."

    def _restart(self, age: int, summary: dict[str, Any], estimate: Estimate) -> None:
        c, tol = self.couplings, self.options.tol
        self.memory.rebalance(c, summary, _ROUNDING * estimate.unit)
        # Precise local solves take half as long again, so wait until their noise may matter.
        is_near = tol > 0 and estimate.breach < 1e-3
        precise = is_near and (tol < 1e-4 or age >= _FIRST_SCHEDULED_CHECK / 2)
        rho = c.per_node(self.memory.rho[c.coordinate])
        # Rounded, so that a node whose weights stay the same can keep its solver as it is.
        unit = float(2 ** np.round(np.log2(estimate.unit)))
        self.nodes.tell("restart", rho=rho, unit=unit, precise=precise)
