"""How fast a run is going, and when it will end."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from distopt.record import Progress
from distopt.report.facts import gap
from distopt.report.wording import rough_duration

_RATE_SECONDS = 10.0  # the rate is the mean over this long
_SAMPLE_SECONDS = 0.1
_TREND_RECORDS = 6  # the fewest that make a trend
_TREND_FIT = 0.8  # the share of the variance that a trend must explain
_KEPT_RECORDS = 256


class Forecast(NamedTuple):
    seconds: float
    done: float  # from 0 to 1
    basis: str

    def __str__(self) -> str:
        hedge = "about" if self.basis == "trend" else "up to"
        return f"{hedge} {rough_duration(max(self.seconds, 1))} left ({self.basis})"


class Pace:
    def __init__(self, max_slots: int, tol: float, time_limit: float | None, now: float) -> None:
        self.max_slots = max_slots
        self.slot = 0
        self.rate: float | None = None  # slots a second
        self.began = now
        self._tol, self._time_limit = tol, time_limit
        self._samples: deque[tuple[float, int]] = deque()
        self._errors: list[tuple[int, float]] = []

    def advance(self, slot: int, now: float) -> None:
        samples = self._samples
        if slot < self.slot:  # a recovery went back to a snapshot
            samples.clear()
            self._errors = [point for point in self._errors if point[0] <= slot]
        self.slot = slot
        # The first sample is the first slot seen, since a resumed run does not start from 0.
        if not samples or now - samples[-1][0] >= _SAMPLE_SECONDS:
            samples.append((now, slot))
        while len(samples) > 2 and now - samples[1][0] >= _RATE_SECONDS:
            samples.popleft()
        then, earlier = samples[0]
        if now > then and slot > earlier:
            self.rate = (slot - earlier) / (now - then)

    def observe(self, progress: Progress, now: float) -> None:
        self.advance(progress.slot, now)
        # These must reach tol for a run to stop, so disagreement only stands in for them.
        errors = (gap(progress, floor=1e-12), progress.violation)
        worst = max((error for error in errors if math.isfinite(error)), default=0.0)
        worst = worst or progress.disagreement
        if 0 < worst < math.inf and progress.slot > 0:
            kept = self._errors if len(self._errors) < _KEPT_RECORDS else self._errors[::2]
            self._errors = [*kept, (progress.slot, worst)]  # a new list: another thread may read

    def forecast(self, now: float) -> Forecast | None:
        """The soonest of the ends in sight."""
        elapsed = now - self.began
        ends = []
        if self._time_limit is not None and math.isfinite(self._time_limit):
            left = max(self._time_limit - elapsed, 0.0)
            ends.append(Forecast(left, elapsed / (elapsed + left or 1), "time limit"))
        if self.rate:
            for last, basis in ((self.max_slots, "slot limit"), (self._slot_at_tol(), "trend")):
                if self.slot <= last < math.inf:
                    ends.append(Forecast((last - self.slot) / self.rate, self.slot / last, basis))
        return min(ends, default=None)

    def _slot_at_tol(self) -> float:
        """Where the recent errors lead, falling geometrically or as a power, whichever fits."""
        recent = [point for point in self._errors if point[0] >= self.slot / 3]
        if self._tol <= 0 or len(recent) < _TREND_RECORDS:
            return math.inf
        slots, errors = np.array(recent).T
        if np.ptp(errors) < 0.01 * errors[-1] or np.ptp(slots) == 0 or errors[-1] <= self._tol:
            return math.inf
        logs = np.log(errors)
        fit, power = min(
            (_correlation(slots, logs), False), (_correlation(np.log(slots), logs), True)
        )
        if fit > -math.sqrt(_TREND_FIT):
            return math.inf
        slope, offset = np.polyfit(np.log(slots) if power else slots, logs, 1)
        crossing = float((math.log(self._tol) - offset) / slope)
        return math.exp(min(crossing, 100)) if power else crossing


def _correlation(x: np.ndarray, y: np.ndarray) -> float:
    return float(np.corrcoef(x, y)[0, 1])
