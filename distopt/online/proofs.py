"""What the averages of a run prove about the linear program as it was given."""

from collections.abc import Iterator

import numpy as np

from distopt.arrays import Floats, largest
from distopt.online.inputs import LARGEST
from distopt.online.levelling import levelled
from distopt.online.linear_program import ROUNDING, LinearProgram
from distopt.online.scaling import Units, lower_quartile
from distopt.online.threshold_rule import Averages, ThresholdRule
from distopt.online.tightening import Tightening

# A value counts as zero, and is judged absolutely, below this share of its terms' sizes.
_ZERO_COST = 1e-3
# So does a variable, below this share of its unit.
_ZERO_VARIABLE = 1e-2
# A bound is near within this many times the reach, where a slope towards it does little harm.
_NEAR = 3.0


class Proofs:
    """The best lower bound so far, the prices that prove it, and the error of the latest x.

    It takes the run's prices as they come.
    """

    def __init__(self, program: LinearProgram) -> None:
        self.program = program
        self.prices = np.zeros_like(program.b)
        self.bound = program.dual_function(self.prices)
        self.error = np.inf

    def weigh(self, rule: ThresholdRule, averages: Averages, goal: float) -> None:
        """Take in a stretch. Costly proofs are tried only if they may bring the error to goal."""
        x = averages.x
        bound, prices = self._bound_from(averages, goal, rule.slots)
        if bound > self.bound:
            self.bound, self.prices = bound, prices
        # With no feasible point, the queues grow along the misses, and either may prove it.
        for direction in (rule.queues, rule.gain * self.program.misses(x)):
            if (weights := self._refutation_from(x, direction, goal, rule.slots)) is not None:
                self.bound, self.prices = np.inf, weights
        self.error = self._error(x, self.bound, self.prices)

    def _bound_from(self, averages: Averages, goal: float, slots: int) -> tuple[float, Floats]:
        return self.program.dual_function(averages.prices), averages.prices

    def _refutation_from(
        self, x: Floats, direction: Floats, goal: float, slots: int
    ) -> Floats | None:
        return direction / largest(direction) if self.program.is_refuted_by(direction) else None

    def _sizes(self, x: Floats) -> tuple[float, Floats]:
        """The least that the value, and the sides of each row, count as if that is below 1."""
        widths = self.program.high - self.program.low
        return float(np.abs(self.program.c) @ widths), self.program.magnitudes @ widths

    def _charge(self, x: Floats, prices: Floats) -> float:
        """What it may cost to put right the rows that x misses."""
        return max(0.0, float(prices @ self.program.misses(x)))

    def _error(self, x: Floats, bound: float, prices: Floats) -> float:
        """The larger of the relative violation and the relative gap."""
        if bound == np.inf:
            return np.inf
        program = self.program
        # Sizes count as at least 1, unless the variables span less: small data are no easier.
        cost_unit, row_units = (np.clip(size, 1 / LARGEST, 1) for size in self._sizes(x))
        # An x that gains by missing constraints can match a loose bound by luck, so charge for it.
        value = float(program.c @ x)
        charged = value + self._charge(x, prices)
        gap = (max(charged, bound) - min(value, bound)) / max(
            float(cost_unit), abs(value), abs(bound)
        )
        return max(gap, program.violation(x, row_units))


class WideBoxProofs(Proofs):
    """The same where the box may be far wider than the answer, so that prices need correcting."""

    def __init__(self, program: LinearProgram, tightening: Tightening, units: Units) -> None:
        super().__init__(program)
        self._tightening, self._units = tightening, units
        self._costs = units.costs(program)
        if tightening.hopeless.any():
            weights = tightening.lift(program.without_cost, tightening.hopeless)
            if program.is_refuted_by(weights, self._near(units.start)):
                self.bound, self.prices = np.inf, weights / largest(weights)

    def _bound_from(self, averages: Averages, goal: float, slots: int) -> tuple[float, Floats]:
        program, (x, prices) = self.program, averages
        near = self._near(x)
        is_promising = self._error(x, near.dual_function(prices), prices) <= goal
        tries = self._corrected(program, near, prices, slots if is_promising else 0)
        return max(((program.dual_function(p, near), p) for p in tries), key=lambda pair: pair[0])

    def _refutation_from(
        self, x: Floats, direction: Floats, goal: float, slots: int
    ) -> Floats | None:
        if not direction.any():
            return None
        near, direction = self._near(x), direction / largest(direction)
        if goal == np.inf or near.is_refuted_by(direction):
            for weights in self._corrected(self.program.without_cost, near, direction, slots):
                if self.program.is_refuted_by(weights, near):
                    return weights
        return None

    def _near(self, x: Floats) -> LinearProgram:
        """The program over the part of the box in which the answer probably lies."""
        reach = _NEAR * self._units.reach(x)
        return self._tightening.tight.within(x - reach, x + reach)

    def _corrected(
        self, program: LinearProgram, near: LinearProgram, prices: Floats, steps: int
    ) -> Iterator[Floats]:
        """The prices, and then ever further corrections of them if any ``steps`` are allowed."""
        yield prices
        if steps:
            tight = program.within(self._tightening.tight.low, self._tightening.tight.high)
            prices = levelled(tight, near, self._units, prices, steps)
            yield (prices := self._tightening.lift(program, prices))
            yield levelled(program, near, self._units, prices, steps)

    def _sizes(self, x: Floats) -> tuple[float, Floats]:
        program, units = self.program, self._units.variables
        # A few dear variables, such as penalties, must not make all the other costs count as zero.
        typical = lower_quartile(self._costs) if self._costs.any() else 0.0
        terms = max(float(np.abs(program.c) @ np.abs(x)), typical)
        return _ZERO_COST * terms, program.magnitudes @ np.maximum(
            np.abs(x), _ZERO_VARIABLE * units
        )

    def _charge(self, x: Floats, prices: Floats) -> float:
        # A slight shortfall fills its queue slowly, so its price may still be far too low. Until
        # the row is met, suppose that it takes the dearest variable to meet it.
        program = self.program
        rounding = ROUNDING * (program.magnitudes @ np.abs(x))
        misses = np.maximum(np.abs(program.misses(x)) - rounding, 0) / self._units.rows
        return max(super()._charge(x, prices), largest(self._costs) * largest(misses))
