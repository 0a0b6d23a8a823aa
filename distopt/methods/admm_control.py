"""ADMM at the coordinator: when to restart, and when to stop."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distopt.arrays import Floats, largest
from distopt.local.outcome import QueuedUnmet, UnboundedSubproblem
from distopt.methods.control import Control, Ending, Memory, Reading, Verdict, unset
from distopt.methods.evidence import Point, over

_CHECK_EVERY = 10
_FIRST_SCHEDULED_CHECK = 200
_WITHIN_SIGHT = 100.0  # an estimated error, in multiples of tol
_PROVEN_SLACK = 5.0  # a proven gap needs less of the promised 10 × tol kept as a margin
_MOST_CHANGE = 100.0  # of a weight, at one restart
_LEAST_GAIN = 0.25
_STILL = 1e-5  # of the mean squared move
_ROUNDING = 1e-18  # a squared move, in units of cost
_WEIGHT_RANGE = 1e14  # either way from the first weight


@dataclass
class AdmmMemory(Memory):
    first_rho: float = 1.0
    rho: Floats = field(default_factory=unset)  # by coordinate
    gain: Floats = field(default_factory=unset)
    last_turn: Floats = field(default_factory=unset)
    epoch_start: int = 0
    last_residual: float = np.inf
    force: Floats = field(default_factory=unset)  # the largest Σ|price| seen
    full_check_slot: int = 0  # of the last one
    full_check_error: float = 1.0  # the estimated error that will call for the next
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
    breach: float  # the same two, relative to the magnitudes in their channels
    creep: float  # the imbalance of the prices, relative to their largest size
    unit: float
    reading: Reading


class AdmmControl(Control):
    memory: AdmmMemory

    def start(self, previous: AdmmMemory | None, with_cost: bool = True) -> None:
        c = self.couplings
        memory = self.memory = self._fresh(AdmmMemory(force=np.zeros(c.size)))
        memory.gain, memory.last_turn = np.ones(c.size), np.zeros(c.size)
        memory.ray_values = np.zeros(len(c.coordinate))
        share = c.bound / np.maximum(c.sum(c.own), 1)
        if previous is None:
            # A weight is a price over a quantity, and a total's bound hints at the quantity.
            count, quantity = len(c.plan.outlines), np.maximum(c.channel_peak(share), 1.0)
            memory.first_rho = memory.coefficients / count
            memory.rho = np.maximum(memory.first_rho / quantity, memory.curvature / count)
            rho = c.per_node(memory.rho[c.coordinate])
            self.nodes.tell("start", rho=rho, unit=memory.first_rho, with_cost=with_cost)
        else:
            for name in ("first_rho", "rho", "force", "first_cost_size", "reach"):
                setattr(memory, name, getattr(previous, name))
            self.nodes.tell("start_warm")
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
        if verdict is None and self.options.tol and self._finds_ray(slot, estimate):
            return estimate.reading, None
        if slot >= memory.epoch_start + _CHECK_EVERY:
            self._consider_restart(slot, summary, estimate)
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
        imbalance = np.abs(c.sum(prices)) * ~c.is_row
        dissent = np.abs(prices - row_prices[c.coordinate]) * (c.own & c.on_row)
        typical_term = (sizes / np.maximum(c.sum(c.own), 1))[c.coordinate]
        cost_size = float(np.abs(costs).sum())
        scale = self._cost_scale(cost_size)
        # An imbalance too weak to move the cost by more than rounding in a slot is noise.
        unsettled = np.maximum(imbalance, c.peak(dissent))
        is_felt = over(unsettled**2, c.sum(summary["weights"])) > _ROUNDING * scale
        either_side = np.maximum(c.channel_peak(np.maximum(np.abs(sums), np.abs(c.bound))), 1.0)
        return Estimate(
            values,
            prices,
            value=float(costs.sum()),
            cost_size=cost_size,
            lagrangian=float(costs.sum() + prices @ spread + row_prices @ residual),
            doubt=float(imbalance @ peak + dissent @ np.maximum(np.abs(values), typical_term)),
            worth=float(np.abs(prices) @ np.abs(spread) + np.abs(row_prices) @ np.abs(residual)),
            breach=largest(over(np.maximum(c.peak(spread), np.abs(residual)), memory.reach)),
            creep=largest(over(unsettled, memory.force) * is_felt),
            unit=max(cost_size + np.abs(prices) @ np.abs(values), 1e-4 * scale)
            / len(c.plan.outlines),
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
        if error <= memory.full_check_error or is_time:
            point = self.evidence.point(estimate.values)
            memory.full_check_error = min(1.0, error / max(2.0, min(point.violation / tol, 10.0)))
            memory.full_check_slot = slot
            if verdict := self._full_check(slot, estimate, point):
                return verdict
        return self._look_for_infeasibility(slot, estimate.prices, estimate.breach)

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
                max(error, estimate.creep / (10 * tol)) > caution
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
        if slot >= 20 and growth > 1.3 and (ray := self.evidence.unboundedness(drift)):
            self._seek_feasible_point(slot, ray)
        return bool(memory.ray)

    def _seek_feasible_point(self, slot: int, ray: str) -> None:
        """A ray makes a problem unbounded only if it is feasible, so solve it with no cost."""
        self.start(None, with_cost=False)
        memory = self.memory
        memory.ray, memory.epoch_start, memory.next_check = f"{ray} Bound it.", slot, slot + 1

    def _consider_restart(self, slot: int, summary: dict[str, Any], estimate: Estimate) -> None:
        memory = self.memory
        residual, first = (np.sqrt(summary[name].sum()) for name in ("residual", "first_residual"))
        is_due = (
            residual <= 0.2 * first
            or memory.last_residual < residual <= 0.8 * first
            or slot - memory.epoch_start > 0.3 * slot
        )
        memory.last_residual = residual
        if is_due:
            memory.epoch_start, memory.last_residual = slot, np.inf
            self._rebalance(summary, _ROUNDING * estimate.unit)
            rho = self.couplings.per_node(memory.rho[self.couplings.coordinate])
            # Precise local solves take half as long again, so wait until their noise may matter.
            tol = self.options.tol
            is_near = tol > 0 and estimate.breach < 1e-3
            precise = is_near and (tol < 1e-4 or slot >= _FIRST_SCHEDULED_CHECK / 2)
            self.nodes.tell("restart", rho=rho, unit=estimate.unit, precise=precise)

    def _rebalance(self, summary: dict[str, Any], noise: float) -> None:
        """Moves each ρ towards the multiplier's move over the primal's, unless neither moved much.

        That ratio lags, and so overshoots. Each time a ρ turns back, it takes half as much of it.
        """
        c, memory = self.couplings, self.memory
        primal, multiplier = c.sum(summary["primal_move"]), c.sum(summary["multiplier_move"])
        moves = primal + multiplier
        if not moves.sum() > noise:
            return
        floor = _STILL * moves[moves > 0].mean()
        turn = np.log((multiplier + floor) / (primal + floor)) / 2
        has_turned = turn * memory.last_turn < 0
        memory.gain = np.where(has_turned, np.maximum(memory.gain / 2, _LEAST_GAIN), memory.gain)
        memory.last_turn = turn
        rho = memory.rho * np.clip(np.exp(memory.gain * turn), 1 / _MOST_CHANGE, _MOST_CHANGE)
        memory.rho = np.clip(
            rho, memory.first_rho / _WEIGHT_RANGE, memory.first_rho * _WEIGHT_RANGE
        )
