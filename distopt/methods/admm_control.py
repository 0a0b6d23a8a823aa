"""ADMM at the coordinator: what each check shows, and when to stop."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distopt.arrays import Floats, largest
from distopt.local.outcome import QueuedUnmet, UnboundedSubproblem
from distopt.methods.admm_weights import Weights
from distopt.methods.control import Control, Ending, Reading, Verdict, unset
from distopt.methods.evidence import Point, over

_CHECK_EVERY = 10
_FIRST_SCHEDULED_CHECK = 200
_WITHIN_SIGHT = 100.0  # an estimated error, in multiples of tol
_PROVEN_SLACK = 5.0  # a proven gap needs less of the promised 10 × tol kept as a margin
_ROUNDING = 1e-18  # a squared move, in units of cost


@dataclass
class AdmmMemory(Weights):
    force: Floats = field(default_factory=unset)  # the largest Σ|price| seen
    full_check_slot: int = 0  # of the last one
    full_check_error: float = 1.0  # the estimated error that will call for the next
    calm_slot: int = 0  # when the estimate was first good enough, and then when it was noted
    calm_imbalance: Floats = field(default_factory=unset)
    bound_at_no_prices: float | None = None
    ray_values: Floats = field(default_factory=unset)
    ray_slot: int = 0
    ray: str = ""  # once one is proven, what remains is whether any point is feasible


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
        share = c.bound / np.maximum(c.sum(c.own), 1)
        # A state from costs of quite another size is worse than none.
        if previous is None or not 1e-2 < memory.coefficients / previous.coefficients < 1e2:
            memory.guess(np.maximum(c.channel_peak(share), 1.0), len(c.plan.outlines))
            rho = c.per_node(memory.rho[c.coordinate])
            self.nodes.tell("start", rho=rho, unit=memory.first_rho, with_cost=with_cost)
        else:
            memory.inherit(previous)
            self.nodes.tell("start_warm", rho=c.per_node(memory.rho[c.coordinate]))
        self.nodes.tell("set_bounds", bounds=c.per_node(share[c.coordinate] * c.own))

    def check(self, slot: int) -> tuple[Reading, Verdict | None]:
        memory = self.memory
        self.nodes.tell("find_restart_point")
        self.nodes.tell("epoch")
        summary = self.nodes.ask("summary")
        if slot == 1:
            memory.first_cost_size = max(memory.first_cost_size, np.abs(summary["costs"]).sum())
        estimate = self._estimate(summary)
        verdict = self._judge(slot, estimate) if self.options.tol else None
        gap = max(_CHECK_EVERY, slot // 200 * _CHECK_EVERY)
        memory.next_check = slot + gap - slot % _CHECK_EVERY
        goes_on = verdict is None and slot < self.options.max_slots
        if goes_on and self.options.tol and self._finds_ray(slot, estimate):
            return estimate.reading, None
        if slot >= memory.epoch_start + _CHECK_EVERY and memory.ends_epoch(slot, summary):
            self._restart(slot, summary, estimate)
        return estimate.reading, verdict

    def finish(self, slot: int, is_decided: bool) -> Ending:
        estimate = self._estimate(self.nodes.ask("summary"))
        point, verdict = self.evidence.point(estimate.values), None
        if not is_decided and self.options.tol:
            verdict = self._full_check(slot, estimate, point)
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

    @property
    def can_start_warm(self) -> bool:
        return not self.memory.ray

    def _estimate(self, summary: dict[str, Any]) -> Estimate:
        c, memory = self.couplings, self.memory
        values, prices, costs = (
            summary["values"] * c.own,
            summary["prices"] * c.own,
            summary["costs"],
        )
        sums, sizes = c.sum(values), c.sum(np.abs(values))
        peak = c.peak(values)
        self._extend_reach(np.where(c.is_total, np.maximum(sizes, np.abs(c.bound)), peak))
        memory.force = np.maximum(memory.force, c.sum(np.abs(prices)))

        spread, residual = c.spread(values), (sums - c.bound) * c.is_total
        row_prices = c.row_prices(prices)
        net = c.sum(prices) * ~c.is_row
        dissent = (prices - row_prices[c.coordinate]) * (c.own & c.on_row)
        typical_term = (sizes / np.maximum(c.sum(c.own), 1))[c.coordinate]
        cost_size = float(np.abs(costs).sum())
        scale = max(cost_size, min(1e-4 * self._cost_scale(cost_size), 1.0))
        imbalance = net[c.coordinate] + dissent
        # An imbalance too weak to move the cost by more than rounding in a slot is noise.
        is_felt = over(imbalance**2, c.sum(summary["weights"])[c.coordinate]) > _ROUNDING * scale
        either_side = np.maximum(c.channel_peak(np.maximum(np.abs(sums), np.abs(c.bound))), 1.0)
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

    def _judge(self, slot: int, estimate: Estimate) -> Verdict | None:
        memory, tol = self.memory, self.options.tol
        error = self._error(estimate)
        # The estimate is cautious, so a slow run also tries for a proof now and then.
        growth = 1.2 if error <= _WITHIN_SIGHT else 2.0
        is_time = slot >= max(growth * memory.full_check_slot, _FIRST_SCHEDULED_CHECK)
        if error <= 1 and largest(estimate.imbalance) <= 10 * tol:
            self._note_calm(slot, estimate)
            is_time |= memory.full_check_slot < self._calm_until() <= slot
        if error <= memory.full_check_error or is_time:
            point = self.evidence.point(estimate.values)
            memory.full_check_error = min(1.0, error / max(2.0, min(point.violation / tol, 10.0)))
            memory.full_check_slot = slot
            if verdict := self._full_check(slot, estimate, point):
                return verdict
        return self._look_for_infeasibility(slot, estimate.prices, estimate.breach)

    def _note_calm(self, slot: int, estimate: Estimate) -> None:
        memory = self.memory
        if not memory.calm_slot:
            memory.calm_slot = slot
        elif not len(memory.calm_imbalance) and slot >= self._calm_until():
            memory.calm_slot, memory.calm_imbalance = slot, estimate.imbalance

    def _calm_until(self) -> int:
        return self.memory.calm_slot + max(_CHECK_EVERY, self.memory.calm_slot // 10)

    def _is_past_creeping(self, slot: int, estimate: Estimate) -> bool:
        """A faint imbalance that stays the same is a long slope, whose end may be far lower.

        So once the estimate is good enough, let the transients fade, and then see that it changes.
        """
        noted = self.memory.calm_imbalance
        if not len(noted) or slot < self._calm_until():
            return False
        return bool(np.linalg.norm(estimate.imbalance - noted) >= 0.3 * np.linalg.norm(noted))

    def _error(self, estimate: Estimate) -> float:
        """In multiples of what tol allows."""
        allowance = self._allowance(estimate.value, estimate.cost_size)
        in_value = 0.0 if self.memory.ray else max(estimate.worth, estimate.doubt) / allowance
        return max(estimate.breach / self.options.tol, in_value)

    def _full_check(self, slot: int, estimate: Estimate, point: Point) -> Verdict | None:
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
                or not self._is_past_creeping(slot, estimate)
                or abs(point.value - estimate.lagrangian) > allowance
                or memory.bound > point.value + allowance
            ):
                return None
        if not self._multipliers_have_settled(point, prices, dual):
            return None
        return self._optimal(slot, is_proven)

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

    def _finds_ray(self, slot: int, estimate: Estimate) -> bool:
        memory = self.memory
        growth = largest(estimate.values) / (largest(memory.ray_values) or np.inf)
        is_due = slot >= 1.5 * memory.ray_slot or growth > 10
        if memory.ray or memory.bound > -np.inf or not is_due:
            return False
        drift = estimate.values - memory.ray_values
        memory.ray_slot, memory.ray_values = slot, estimate.values
        # Once the drift dwarfs where it began, the values themselves point along it more exactly.
        directions = [drift, estimate.values] if slot >= 100 else [drift]
        for direction in directions if slot >= 20 and growth > 1.3 else ():
            if ray := self.evidence.unboundedness(direction):
                self._seek_feasible_point(slot, ray)
                return True
        return False

    def _seek_feasible_point(self, slot: int, ray: str) -> None:
        """A ray makes a problem unbounded only if it is feasible, so solve it with no cost."""
        self.start(None, with_cost=False)
        memory = self.memory
        memory.ray, memory.epoch_start, memory.next_check = f"{ray} Bound it.", slot, slot + 1

    def _restart(self, slot: int, summary: dict[str, Any], estimate: Estimate) -> None:
        c, tol = self.couplings, self.options.tol
        self.memory.rebalance(c, summary, _ROUNDING * estimate.unit)
        # Precise local solves take half as long again, so wait until their noise may matter.
        is_near = tol > 0 and estimate.breach < 1e-3
        precise = is_near and (tol < 1e-4 or slot >= _FIRST_SCHEDULED_CHECK / 2)
        rho = c.per_node(self.memory.rho[c.coordinate])
        # Rounded, so that a node whose weights stay the same can keep its solver as it is.
        unit = float(2 ** np.round(np.log2(estimate.unit)))
        self.nodes.tell("restart", rho=rho, unit=unit, precise=precise)
