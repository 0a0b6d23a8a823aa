"""Telling an overload from queues that grow only because serving them does not yet pay.

Now and then a slot is first tried as it would go much later: with every price that has been rising
far higher, and the cost counting for nothing. By how much that would have left each State lower is
summed, as what the run has *spared*. Growth that is mostly spared will end of itself, unless the
trials only pass it on to virtual queues that are rising too.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from distopt.arrays import Floats
from distopt.local.decisions import DecidingProblems
from distopt.methods.part import Move, Part, Readout
from distopt.model.spaces import Space

_EVERY = 13  # slots: a prime, so that trials fall on every phase of a daily or weekly cycle
# V is divided by this, which makes the cost count for nothing and leaves the solvers some digits.
HASTE = 1e4
# A price's recent rise is repeated so many times. More would mistake its jitter for a rise.
_AHEAD = 10.0
_RECENCY = 3  # at a steady rise, a price's lagging mean is then that of a quarter of the run ago


class Trials(Part):
    SECTION, IS_OPTIONAL = "nodes", True  # only a problem with States has any
    STATE: ClassVar[dict[str, Space | None]] = {
        **dict.fromkeys(["spared", "lagging_weights", "relief"], Space.STATE),
        **dict.fromkeys(["lagging_queues", "burden"], Space.PORT),
    }
    MOVES: ClassVar[dict[str, Move]] = {"lagging_queues": Move.ALIKE}

    def forget(self, is_warm: bool) -> None:
        local = self.local if isinstance(self.local, DecidingProblems) else None
        self._has_states = bool(local and local.rules.trace_length)
        self._has_queues = bool(local and local.rules.has_queues)
        size = len(local.states.values) if local else 0
        self.spared, self.lagging_weights, self.relief = np.zeros((3, size))
        self.lagging_queues, self.burden = np.zeros((2, self.layout.size))

    def state(self) -> dict[str, Any]:
        return super().state() if self._has_states else {}

    def restore(self, state: Mapping[str, Any]) -> None:
        if self._has_states:
            super().restore(state)

    def readout(self) -> Readout:
        found = {"relief": (Space.STATE, self.relief), "burden": (Space.PORT, self.burden)}
        return found if self._has_states else {}

    def is_due(self, slot: int) -> bool:
        return self._has_queues and not (slot + 1) % _EVERY

    def foresee(self, weights: Floats, queues: Floats, slot: int) -> tuple[Floats, Floats]:
        """What the States and the virtual queues would charge in time."""
        self._share = _RECENCY / (slot // _EVERY + _RECENCY)
        self._weights_rise = _rise(weights, self.lagging_weights)
        self._queues_rise = _rise(queues, self.lagging_queues)
        self.lagging_weights = self._with(self.lagging_weights, np.abs(weights))
        self.lagging_queues = self._with(self.lagging_queues, np.abs(queues))
        return weights + _AHEAD * self._weights_rise, queues + _AHEAD * self._queues_rise

    def compare(self, spared: Floats, added: Floats) -> None:
        """What the trial took off each State, and added at each port, beside the real slot."""
        spared, added = (np.nan_to_num(own, posinf=0.0, neginf=0.0) for own in (spared, added))
        self.spared = self.spared + _EVERY * spared
        self.relief = self._with(self.relief, self._weights_rise * spared)
        self.burden = self._with(self.burden, self._queues_rise * added)

    def _with(self, lagging_mean: Floats, new: Floats) -> Floats:
        return lagging_mean + self._share * (new - lagging_mean)


def _rise(prices: Floats, lagging_size: Floats) -> Floats:
    """Away from 0."""
    return np.sign(prices) * np.maximum(np.abs(prices) - lagging_size, 0.0)
