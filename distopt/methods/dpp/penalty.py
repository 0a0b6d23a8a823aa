"""Choosing the weight V of drift-plus-penalty, where the user has not."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from distopt.methods.dpp.iteration import Dpp, Queues
from distopt.methods.evidence import Point
from distopt.methods.judge import Judge
from distopt.methods.memory import LEAST_COST, Memory

# Squared moves this many times the first slot's are a blow-up. V then rises by its square root.
_BLOW_UP = 100.0
_SHORTEST_STAGE = 4  # slots: fewer cannot tell steady growth from swinging
# Steadiness is 1 if every slot moves the queues alike, and near 0 if the moves cancel.
_STILL_FILLING = 0.5
# V falls faster than it rises, since a stage spent filling the queues adds nothing to the answer.
_FALL, _RISE = 4.0, 2.0
_SWING_SHARE = 0.5  # of the error allowed, which leaves the rest to the violation
_NEAR_ZERO = 1e-3  # of Σ|f|: an error is never asked to be relative to a smaller value


@dataclass
class DppMemory(Memory):
    V: float = 1.0
    lowest_V: float = 0.0  # below this the queues were seen to blow up
    is_V_chosen: bool = False
    stage_start: int = 0
    calm_motion: float = 0.0  # the squared move of the queues in a slot, before any blow-up


class Penalty:
    """For one check."""

    def __init__(self, judge: Judge, point: Point, queues: Queues) -> None:
        self._judge, self._point, self._queues = judge, point, queues
        self._nodes, self._memory = judge.nodes, cast(DppMemory, judge.memory)

    def take_scale(self, cost_size: float) -> None:
        """The first slot, with empty queues, is the same for every V, and shows the scale."""
        memory = self._memory
        size = cost_size if np.isfinite(cost_size) else 0.0
        memory.first_cost_size = min(memory.first_cost_size, size)
        memory.calm_motion = self._queues.motion
        size = size if size > LEAST_COST * memory.coefficients else memory.coefficients
        self._nodes.tell(Dpp.set_unit, size / self._judge.facts.model_count)
        if not memory.is_V_chosen:
            # At this V one slot's move of the queues is worth about as much as the whole cost.
            memory.V = (memory.calm_motion or 1.0) / size
            self._nodes.tell(Dpp.set_V, memory.V, keep_prices=False)

    def steer(self, age: int, gap: float, ends_stage: bool) -> None:
        """Steady growth means the queues are still filling. Swinging costs up to B/V, by (31)."""
        judge, memory, point = self._judge, self._memory, self._point
        slots = age - memory.stage_start
        if not (motion := self._queues.motion / slots):
            return
        if motion > _BLOW_UP * memory.calm_motion > 0 and not judge.facts.is_online:
            # On a set that is not compact, too small a V makes the swings grow without limit.
            memory.calm_motion, memory.V = motion, _BLOW_UP**0.5 * memory.V
            memory.lowest_V = memory.V
            self._nodes.tell(Dpp.empty_queues)
        elif not ends_stage or slots < _SHORTEST_STAGE:
            return
        elif self._queues.drift / (slots**2 * motion) > _STILL_FILLING:
            memory.V = max(memory.V / _FALL, memory.lowest_V)
        else:
            # With tol=0 there is no goal to stop at, so V grows as Theorem 1 has it, with √t.
            wanted = (judge.tol or age**-0.5) * max(abs(point.value), _NEAR_ZERO * point.cost_size)
            gap = min(gap, motion / (2 * memory.V))
            if gap > _SWING_SHARE * wanted and gap > judge.breach(point) * abs(point.value):
                memory.V *= _RISE
        self._nodes.tell(Dpp.set_V, memory.V, keep_prices=True)
