"""Which links are down in a slot, and how late the others are: from the seed and the slot alone."""

import numpy as np

from distopt.arrays import Flags, Floats, Ints
from distopt.options import LinkFaults

LOST = -1
# These set the draws apart from each other, and from those of events.
_PHASES, _SPELLS, _DELAYS = range(2, 5)


class Outages:
    """Each direction's time is cut into blocks, at a phase of its own, and each block is down by
    chance. So there is no state, and every group draws the same for the ``count`` directions.
    """

    def __init__(self, faults: LinkFaults, seed: int, count: int) -> None:
        self._faults, self._seed, self._count = faults, seed, count
        # Blocks that are down follow each other 1 / (1 − loss) at a time, on average.
        self._block = max(faults.burst * (1 - faults.loss), 1.0)
        self._phases: Floats = self._rng(_PHASES, 0).random(count)

    def lateness(self, slot: int) -> Ints:
        """In slots, or `LOST`."""
        block, share = divmod(slot / self._block, 1)
        is_down = np.where(share + self._phases < 1, self._down(block), self._down(block + 1))
        delays = self._rng(_DELAYS, slot).integers(self._faults.delay + 1, size=self._count)
        return np.where(is_down, LOST, delays)

    def _down(self, block: float) -> Flags:
        return self._rng(_SPELLS, int(block)).random(self._count) < self._faults.loss

    def _rng(self, purpose: int, number: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, purpose, number])
