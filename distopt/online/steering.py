"""How `linprog` runs the threshold rule when it is given no V.

The rule's queues, and so its averages, jitter in proportion to the width of the box. Here it runs
over a *window* of the box, which follows the average of x and closes as that settles. Each digit
then takes about as many slots as the last, however wide the box is.
"""

from collections.abc import Iterator

import numpy as np

from distopt.arrays import largest
from distopt.online.inputs import LARGEST
from distopt.online.linear_program import LinearProgram
from distopt.online.scaling import Units
from distopt.online.threshold_rule import Averages, ThresholdRule

# Enough slots for an average to tell where in the window a variable belongs.
_WINDOW_SLOTS = 16
# A window's radius is this many times its last move, so a variable that is on its way has room.
_ROOM = 3.0
# It closes more slowly than it opens, since one short move may be luck.
_CLOSING, _OPENING = 0.7, 2.0
# A variable at rest keeps this share of the widest radius, so that it can soon move again.
_LEAST_SHARE = 1e-6
# Below this share of x, the two ends of a window would round to the same number.
_LEAST_RADIUS = 1e-15

# Weighing two averages costs a few slots, so it is done once in this many windows.
_WINDOWS_A_CHECK = 4
# A stretch ends once it has cut the residual to this share, or is this share of the whole run.
_PROGRESS = 0.3
_LONGEST_STRETCH = 0.3
# At first, a row that misses by its unit moves its price by a third of a typical cost in a slot.
_FIRST_V = 3.0
# One stretch is weak evidence, so it changes V by at most this factor.
_MOST_V_CHANGE = 4.0

# Along a ray that costs nothing, windows would open until x lost its digits. So they stay inside a
# fence, this many units from the start, which moves out only when it is shown to be in the way.
_FIRST_FENCE = 30.0
_FENCE_GROWTH = 30.0
# The prices are only as good as the residual, so what they promise must be well above it.
_CLEAR_GAIN = 10.0
# A row that misses by this share of its unit is as good as met.
_MET = 1e-3


class Steering:
    """The rule, and the window over which it runs next."""

    def __init__(self, program: LinearProgram, tight: LinearProgram, units: Units) -> None:
        # An implied bound that x could rest on would take over the price of the row behind it.
        # With room to spare none can, and queues/V remain prices of the program as it was given.
        spare = np.maximum(tight.high - tight.low, units.variables)
        self._program, self._units = program.within(tight.low - spare, tight.high + spare), units
        self._set_fence(_FIRST_FENCE)
        self._has_met_rows = False
        self._centre, self._radius = units.start, units.variables
        self._is_loose = program.low < program.high
        costs = units.costs(program)
        costs = np.maximum(costs[costs > 0], 1 / LARGEST) if costs.any() else np.ones(1)
        self._dearest = float(costs.max())
        self._least_V = 0.0
        V = _FIRST_V / float(np.median(costs))
        self.rule = ThresholdRule(program, V, units.rows**-2.0)

    def stretches(self, max_slots: int) -> Iterator[Averages]:
        """Yield the better of each stretch's two averages: over all of it, or its last window."""
        rule, residual = self.rule, np.inf
        before = Averages(self._centre, np.zeros_like(rule.queues))
        while rule.slots < max_slots:
            first_slot, goal = rule.slots, _PROGRESS * residual
            for whole, last in self._checks(max_slots):
                of_whole, of_last = self._residual(whole), self._residual(last)
                residual = min(of_whole, of_last)
                if residual < goal or rule.slots - first_slot > _LONGEST_STRETCH * rule.slots:
                    break
                if self._is_waiting_for_prices(before, whole):
                    break
            yield (best := whole if of_whole < of_last else last)
            # Windows can circle the answer, and then the middle of the circle is the place to be.
            if of_whole < of_last:
                self._centre, rule.queues = whole.x, rule.V * whole.prices
            change = np.clip(self._balance(before, whole), 1 / _MOST_V_CHANGE, _MOST_V_CHANGE)
            rule.reweigh(rule.V * float(change))
            before = whole
            if self._is_held_back(best, residual):
                self._set_fence(_FENCE_GROWTH * self._fence)
                residual = np.inf

    def _checks(self, max_slots: int) -> Iterator[tuple[Averages, Averages]]:
        """Run windows, and yield now and then the averages of all of them and of the last."""
        program, rule = self._program, self.rule
        whole, windows = Averages(self._centre, np.zeros_like(rule.queues)), 0
        first_slot = rule.slots
        while slots := min(_WINDOW_SLOTS, max_slots - rule.slots):
            last, windows = self._run_window(slots), windows + 1
            share = slots / (rule.slots - first_slot)
            whole = Averages(*(a + share * (b - a) for a, b in zip(whole, last, strict=True)))
            if windows % _WINDOWS_A_CHECK == 0 or rule.slots == max_slots:
                yield whole._replace(x=np.clip(whole.x, program.low, program.high)), last

    def _run_window(self, slots: int) -> Averages:
        program, rule, units = self._fenced, self.rule, self._units.variables
        centre, radius = self._centre, self._radius
        rule.begin_average(
            np.maximum(program.low, centre - radius), np.minimum(program.high, centre + radius)
        )
        queues = rule.queues
        averages = rule.run(slots)

        radius = np.clip(_ROOM * np.abs(averages.x - centre), _CLOSING * radius, _OPENING * radius)
        widest = float((radius / units).max(where=self._is_loose, initial=0.0))
        # While a queue drifts, x must stay ready to answer it.
        drift = largest((rule.queues - queues) * self._units.rows) / slots
        least = max(_LEAST_SHARE * widest, min(drift, widest * _OPENING), 1 / LARGEST) * units
        self._centre = averages.x
        self._radius = np.maximum(radius, np.maximum(least, _LEAST_RADIUS * np.abs(averages.x)))
        # In a window that has opened far, one slot would move the prices by more than any cost.
        self._least_V = widest / self._dearest
        if self._least_V > rule.V:
            rule.reweigh(self._least_V)
        return averages

    def _set_fence(self, fence: float) -> None:
        start, reach = self._units.start, fence * self._units.variables
        self._fence, self._fenced = fence, self._program.within(start - reach, start + reach)

    def _is_held_back(self, averages: Averages, residual: float) -> bool:
        """Whether the fence keeps x from a lower cost, or from meeting the rows."""
        program, fenced, start = self._program, self._fenced, self._units.start
        if largest((averages.x - start) / self._units.variables) < self._fence / 2:
            return False
        slopes = program.slopes(averages.prices)
        end = np.where(slopes > 0, fenced.low, fenced.high)
        is_at_fence = end != np.where(slopes > 0, program.low, program.high)
        is_at_fence &= np.abs(slopes) > program.slope_rounding(averages.prices)
        if not is_at_fence.any():
            return False
        gain = np.abs(slopes * (end - start))[is_at_fence].sum()
        misses = program.misses(averages.x)
        # Far out, rounding would hide that the rows cannot be met, so that is settled first.
        self._has_met_rows |= largest(misses / self._units.rows) <= _MET
        if self._has_met_rows and gain > _CLEAR_GAIN * residual:
            return True
        return any(map(fenced.is_refuted_by, (averages.prices, self.rule.gain * misses)))

    def _balance(self, before: Averages, after: Averages) -> float:
        """The factor that takes V halfway to where x and the prices would move equally fast."""
        x_moved = np.linalg.norm((after.x - before.x) / self._units.variables)
        prices_moved = np.linalg.norm((after.prices - before.prices) * self._units.rows)
        if not (x_moved or prices_moved):
            return 1.0
        with np.errstate(divide="ignore", over="ignore"):
            return float(np.sqrt(np.sqrt(_WINDOW_SLOTS) * x_moved / (self.rule.V * prices_moved)))

    def _is_waiting_for_prices(self, before: Averages, after: Averages) -> bool:
        """Whether x stands still while the queues creep, which a lower V would speed up."""
        can_fall = _MOST_V_CHANGE * self._least_V < self.rule.V
        return can_fall and self._balance(before, after) < 1 / _MOST_V_CHANGE

    def _residual(self, averages: Averages) -> float:
        """How far the averages are from the conditions for an optimum, in units of cost."""
        program, units, (x, prices) = self._fenced, self._units, averages
        reach = np.maximum(units.reach(x), self._radius)
        slopes, excess = program.slopes(prices), program.A @ x - program.b
        room = np.minimum(np.where(slopes > 0, x - program.low, program.high - x), reach)
        misses = np.maximum(excess, program.floors) / units.rows
        price = max(self._dearest, float(np.linalg.norm(prices * units.rows)))
        gap = np.abs(slopes) @ room + np.abs(prices) @ np.abs(excess)
        return float(gap + price * np.linalg.norm(misses))
