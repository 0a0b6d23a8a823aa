"""Drift-plus-penalty at the coordinator: choosing V, and when to stop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distopt.arrays import Floats, largest
from distopt.errors import ModelError
from distopt.limits import NO_LIMIT
from distopt.local.outcome import SolveFailed, UnboundedSubproblem
from distopt.methods.control import Control, Ending, Reading, Verdict
from distopt.methods.evidence import Point
from distopt.methods.memory import Memory

_CHECK_GROWTH, _LONGEST_GAP = 1.2, 2000
_STAGE_GROWTH = 1.4


@dataclass
class DppMemory(Memory):
    V: float = 1.0
    lowest_V: float = 0.0  # below this the queues were seen to blow up
    is_V_chosen: bool = False
    stage_start: int = 0
    calm_motion: float = 0.0  # the squared move of the queues in a slot, before any blow-up


class DppControl(Control):
    """With V given, nothing here touches the queues: the run is the paper's, to the letter.

    Otherwise the run goes in stages of growing length. V may change between them, with the queues
    scaled to match, and the answer is the average over the last two.
    """

    memory: DppMemory

    def start(self, previous: DppMemory | None) -> None:
        c, options = self.couplings, self.options
        memory = self.memory = self._fresh(DppMemory())
        memory.V = options.V or (previous.V if previous else 1.0)
        memory.is_V_chosen = options.V is not None or previous is not None
        # A warm first slot also pays for the old queues, which says nothing of the costs' size.
        memory.first_cost_size = previous.first_cost_size if previous else np.inf
        if previous and options.V is None and not self._is_online:
            memory.inherit(previous)
        self.nodes.tell(
            "start",
            V=memory.V,
            unit=memory.coefficients / len(c.plan.outlines),
            seed=options.seed,
            burn_in=options.burn_in,
            keep_queues=previous is not None,
        )
        self.nodes.tell("set_bounds", bounds=c.per_node(c.bound[c.coordinate] * c.keeps_queue))

    def check(self, slot: int) -> tuple[Reading, Verdict | None]:
        memory, options = self.memory, self.options
        age = slot - memory.began
        pause = np.clip(age * (_CHECK_GROWTH - 1), min(age, 20), _LONGEST_GAP)
        memory.next_check = slot + int(pause)
        summary = self.nodes.ask("summary")
        point, prices, reading = self._read(summary)
        if age == 1:
            self._take_scale(summary, point)

        ends_stage, is_static = age >= _STAGE_GROWTH * memory.stage_start, not self._is_online
        gap, verdict = np.inf, None
        wants_gap = ends_stage and (options.tol or options.V is None)
        if is_static and (wants_gap or (options.tol and self._is_feasible_enough(point, prices))):
            dual = self._prove_bound(prices)
            gap = point.value - dual
            verdict = self._judge(age, point, prices, dual) if options.tol else None
        if self._gives_up_warm_start(slot, verdict, point.violation) or verdict:
            return reading, verdict

        if ends_stage:
            self.nodes.tell("shift", values_too=is_static and not (options.V or options.burn_in))
        if options.V is None and age > 1:
            self._steer_V(age, summary, point, gap, ends_stage)
        if ends_stage:
            memory.stage_start = age
        return reading, None

    def finish(self, slot: int, is_decided: bool) -> Ending:
        point, prices, reading = self._read(self.nodes.ask("summary"))
        verdict = None
        if not is_decided and not self._is_online:
            dual = self._prove_bound(prices)
            age = slot - self.memory.began
            verdict = self._judge(age, point, prices, dual) if self.options.tol else None
        return Ending(point, prices, reading, verdict)

    @property
    def _is_online(self) -> bool:
        return self.couplings.plan.is_online

    def absorb(self, fault: Exception, slot: int) -> Verdict | None:
        if isinstance(fault, UnboundedSubproblem):
            otherwise = "" if self._is_online else ', or use method="admm", which needs no bounds'
            raise ModelError(
                f"{fault} Drift-plus-penalty needs compact sets: bound it, as in "
                f"cp.Variable(..., bounds=[-10, 10]){otherwise}. "
                f"A bound of {NO_LIMIT:.0e} or more counts as none."
            ) from None
        if isinstance(fault, SolveFailed) and self.options.V is not None and slot > 1:
            raise SolveFailed(f"{fault} If the queues are growing fast, raise V.") from None
        raise fault

    def _read(self, summary: dict[str, Any]) -> tuple[Point, Floats, Reading]:
        c, values = self.couplings, summary["values"]
        point = self.evidence.point(values)
        self._extend_reach(np.where(c.is_row, point.sides, c.peak(values)))
        queue_norm = float(np.sqrt(summary["queue_squares"].sum()))
        reading = Reading(point.value, point.violation, largest(c.disagreement(values)), queue_norm)
        return point, summary["prices"], reading

    def _take_scale(self, summary: dict[str, Any], point: Point) -> None:
        """The first slot, with empty queues, is the same for every V, and shows the scale."""
        memory = self.memory
        size = point.cost_size if np.isfinite(point.cost_size) else 0.0
        memory.first_cost_size = min(memory.first_cost_size, size)
        memory.calm_motion = float(summary["motion"].sum())
        size = size if size > 1e-6 * memory.coefficients else memory.coefficients
        self.nodes.tell("set_unit", unit=size / len(self.couplings.plan.outlines))
        if not memory.is_V_chosen:
            # At this V one slot's move of the queues is worth about as much as the whole cost.
            memory.V = (memory.calm_motion or 1.0) / size
            self.nodes.tell("set_V", V=memory.V, keep_prices=False)

    def _judge(self, age: int, point: Point, prices: Floats, dual: float) -> Verdict | None:
        if (
            age > self.options.burn_in
            and self._is_feasible_enough(point, prices)
            and self._gap_is_closed(point)
            and largest(self.couplings.disagreement(point.values)) <= 10 * self.options.tol
            and self._multipliers_have_settled(point, prices, dual)
        ):
            return self._optimal(age)
        return self._look_for_infeasibility(age, prices, self._breach(point))

    def _steer_V(
        self, age: int, summary: dict[str, Any], point: Point, gap: float, ends_stage: bool
    ) -> None:
        """Steady growth means the queues are still filling. Swinging costs up to B/V, by (31)."""
        memory, slots = self.memory, age - self.memory.stage_start
        motion = float(summary["motion"].sum()) / slots
        if not motion:
            return
        steadiness = float(summary["drift"].sum()) / (slots**2 * motion)
        if motion > 100 * memory.calm_motion > 0 and not self._is_online:
            # On a set that is not compact, too small a V makes the swings grow without limit.
            memory.calm_motion, memory.V = motion, 10 * memory.V
            memory.lowest_V = memory.V
            self.nodes.tell("empty_queues")
        elif not ends_stage or slots < 4:
            return
        elif steadiness > 0.5:
            memory.V = max(memory.V / 4, memory.lowest_V)
        else:
            # With tol=0 there is no goal to stop at, so V grows as Theorem 1 has it, with √t.
            wanted = (self.options.tol or age**-0.5) * max(abs(point.value), 1e-3 * point.cost_size)
            gap = min(gap, motion / (2 * memory.V))
            if gap > wanted / 2 and gap > self._breach(point) * abs(point.value):
                memory.V *= 2
        self.nodes.tell("set_V", V=memory.V, keep_prices=True)
