"""The slots of §V-C: each variable goes to one end of its range, and no solver is needed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distopt.online.inputs import Floats
from distopt.online.linear_program import LinearProgram
from distopt.online.queues import advance

_FIRST_STRETCH = 50


class Averages(NamedTuple):
    """Time averages of the decisions, and of queues/V, which estimate the multipliers."""

    x: Floats
    prices: Floats


class ThresholdRule:
    """The queues, Q and then Z, and the time average of x over a box.

    Multiplying a row's arrivals by its ``gain`` is the same as scaling the row by √gain, except
    that queues/V remain prices of the rows as they were given. The paper's gain is 1.
    """

    def __init__(self, program: LinearProgram, V: float, gain: Floats | float = 1.0) -> None:
        self.program, self.V, self.gain = program, V, gain
        self.queues = np.zeros_like(program.b)
        self.slots = 0
        self.begin_average(program.low, program.high)

    def begin_average(self, low: Floats, high: Floats) -> None:
        """Forget the decisions so far, and make the next ones in this box."""
        self._low, self._high = low, high
        # Counting the slots spent at the upper bound gives an average with no rounding to gather.
        self._slots_high = np.zeros(len(low), dtype=np.int64)
        self._slots_averaged = 0

    def reweigh(self, V: float) -> None:
        """Change V at the same prices."""
        self.V, self.queues = V, self.queues * (V / self.V)

    def run(self, slots: int) -> Averages:
        """Run that many slots. The prices average these alone, and x all since it was begun."""
        program, queues, low, high = self.program, self.queues, self._low, self._high
        A, A_transposed, Vc = program.A, program.A_transposed, self.V * program.c
        queue_sums = np.zeros_like(queues)
        for _ in range(slots):
            goes_high = Vc + A_transposed @ queues <= 0
            x = np.where(goes_high, high, low)
            queues = advance(queues, self.gain * (A @ x - program.b), program.floors)  # (62), (44)
            self._slots_high += goes_high
            queue_sums += queues
        self.queues = queues
        self.slots += slots
        self._slots_averaged += slots
        share = self._slots_high / self._slots_averaged
        average = np.clip((1 - share) * low + share * high, low, high)
        return Averages(average, queue_sums / slots / self.V)

    def stretches(self, max_slots: int) -> Iterator[Averages]:
        """Run to the letter, pausing after stretches that each grow by at least half."""
        length = _FIRST_STRETCH
        while max_slots - self.slots >= length + (following := length * 3 // 2):
            yield self.run(length)
            length = following
        yield self.run(max_slots - self.slots)
