"""The slots of §V-C: each variable goes to one end of its range, and no solver is needed."""

from typing import Self

import numpy as np

from distopt.online.inputs import LARGEST, Floats
from distopt.online.linear_program import LinearProgram
from distopt.online.queues import advance

# V starts low, and grows a little more slowly than the stretches of slots do. A larger V closes the
# gap sooner on easy programs, but leaves the queues of hard ones too far from full.
_FIRST_V = 2.0
_V_GROWTH = 1.4


class ThresholdRule:
    """The queues, Q and then Z, and the time average of x.

    Multiplying a row's arrivals by its ``gain`` is the same as scaling the row by √gain, except
    that queues/V remain prices of the rows as they were given. The paper's gain is 1.
    """

    def __init__(self, program: LinearProgram, V: float, gain: Floats | float = 1.0) -> None:
        self.program, self.V, self.gain = program, V, gain
        self.queues = np.zeros_like(program.b)
        # Counting the slots spent at the upper bound gives an average with no rounding to gather.
        self._slots_high = np.zeros(len(program.c), dtype=np.int64)
        self._slots_averaged = 0

    @classmethod
    def scaled(cls, program: LinearProgram) -> Self:
        """The rule as it would run if the box were a unit cube, and c and each row unit vectors."""
        squared_widths = (program.high - program.low) ** 2

        def inverse(squares: Floats) -> Floats:
            return 1 / np.where(squares > 1 / LARGEST, squares, 1.0)

        V = _FIRST_V * float(np.sqrt(inverse(program.c**2 @ squared_widths)))
        return cls(program, V, inverse(program.A**2 @ squared_widths))

    def run(self, slots: int) -> Floats:
        """Run that many slots, and return the mean over them of queues/V, the multipliers."""
        program, queues = self.program, self.queues
        A, A_transposed, Vc, floors = program.A, program.A.T, self.V * program.c, program.floors
        queue_sums = np.zeros_like(queues)
        for _ in range(slots):
            goes_high = Vc + A_transposed @ queues <= 0
            x = np.where(goes_high, program.high, program.low)
            queues = advance(queues, self.gain * (A @ x - program.b), floors)  # (62) and (44)
            self._slots_high += goes_high
            queue_sums += queues
        self.queues = queues
        self._slots_averaged += slots
        return queue_sums / slots / self.V

    @property
    def average(self) -> Floats:
        low, high = self.program.low, self.program.high
        share = self._slots_high / self._slots_averaged
        return np.clip((1 - share) * low + share * high, low, high)

    def sharpen(self) -> None:
        """Raise V at the same prices, and begin a new average, free of the queues' filling."""
        self.V *= _V_GROWTH
        self.queues = self.queues * _V_GROWTH
        self._slots_high[:] = 0
        self._slots_averaged = 0
