"""The method at node 1, which looks at every step."""

from dataclasses import replace

import numpy as np

from distopt.arrays import Ints
from distopt.limits import NO_LIMIT
from distopt.local.problems import LocalProblems
from distopt.methods.control import Control, Reading
from distopt.methods.evidence import Evidence, Point
from distopt.methods.ipm.assessment import Assessment
from distopt.methods.ipm.certificates import Certificate, explain_infeasible, explain_ray
from distopt.methods.ipm.fronts import too_wide
from distopt.methods.ipm.iteration import Ipm
from distopt.methods.ipm.memory import IpmMemory
from distopt.methods.judge import Judge, Verdict
from distopt.model.plan import Plan

_BLUR = 1e-3
_CERTAIN, _CERTAIN_AT_STALL = 1e-11, 1e-8
_SAFETY = 3.0
DEBUG = False


class IpmControl(Control):
    ITERATION, OTHER_PARTS, MEMORY = Ipm, (Certificate,), IpmMemory
    memory: IpmMemory
    _measured: Point | None = None

    @staticmethod
    def obstacle_in_plan(plan: Plan, group_of: Ints) -> str | None:
        return too_wide(plan, group_of)

    def start(self, previous: IpmMemory | None, with_cost: bool = True) -> None:
        if previous and not previous.has_new_data:
            self.memory = replace(previous, next_check=1, began=0)
        else:
            self.memory = IpmMemory()
            self.nodes.tell(Ipm.start, with_cost)

    def check(self, slot: int) -> tuple[Reading, Verdict | None]:
        nodes, memory, tol = self.nodes, self.memory, self.options.tol
        memory.next_check, self._measured = slot + 1, None
        found, is_stuck = nodes.ask(Ipm.assessment)
        memory.first_cost_size, memory.coefficients = found.unit, 0.0
        error = self._error(found, tol or 1e-7)
        if DEBUG:
            print(f"{slot} err {error:.1e}", *(f"{k} {v:.2g}" for k, v in found._asdict().items() if k not in ("mu","tau","kappa","cost_size","price_norm")))
        reading = Reading(found.value, found.primal_miss, 0.0, found.price_norm)
        gains = [
            error < 0.9 * memory.best_error,
            found.as_infeasible < 0.9 * memory.least_as_infeasible,
            found.as_unbounded < 0.9 * memory.least_as_unbounded,
        ]
        memory.least_as_infeasible = min(memory.least_as_infeasible, found.as_infeasible)
        memory.least_as_unbounded = min(memory.least_as_unbounded, found.as_unbounded)
        memory.idle_steps = 0 if any(gains) else memory.idle_steps + 1
        is_stuck |= memory.idle_steps >= (4 if found.mu < 1e-14 else 20)
        if found.blur <= _BLUR and found.dual_miss <= 1e-4 and not memory.ray:
            memory.bound = max(memory.bound, found.dual - _SAFETY * found.dual_doubt - 1e-14 * found.cost_size)
        is_sharp = found.blur <= _BLUR and error <= tol
        if is_sharp or not error >= memory.best_error:
            memory.best_error, memory.best_blur = error, found.blur
            nodes.tell(Ipm.keep_as_best)
        if is_stuck:
            nodes.tell(Ipm.stop)
        if not tol:
            return reading, None

        verdict = None
        if is_sharp:
            verdict = self._judge_best(slot, tol, True)
        certain = _CERTAIN_AT_STALL if is_stuck else _CERTAIN
        if not verdict and found.as_infeasible <= certain and nodes.ask(Certificate.proves_infeasible, found.as_infeasible):
            memory.bound = np.inf
            verdict = Verdict("infeasible", explain_infeasible(nodes, self.facts.legend))
        if not verdict and found.as_unbounded <= certain and nodes.ask(Certificate.proves_unbounded, found.as_unbounded):
            ray = explain_ray(nodes, self.facts.legend)
            self._start_over(slot, with_cost=False)
            self.memory.ray = f"{ray} Bound it, by a number below {NO_LIMIT:.0e}."
            return reading, None
        if not verdict and is_stuck:
            if memory.best_error <= 5 * tol:
                verdict = self._judge_best(slot, 5 * tol, True) or self._judge_best(slot, 5 * tol, False)
            verdict = verdict or Verdict("slot_limit", f"Stalled at slot {slot}, error {memory.best_error:.1e}")
        memory.has_ended = verdict is not None
        return reading, verdict

    def finish(self, slot: int, is_decided: bool) -> tuple[Reading, Verdict | None]:
        found, _ = self.nodes.ask(Ipm.assessment)
        point = self._measured or self._measure(self.memory.is_mended)
        return Reading(point.value, point.violation, point.disagreement, found.price_norm), None

    def _judge(self, tol: float) -> Judge:
        return Judge(self.nodes, self.facts, tol, self.memory)

    def _error(self, found: Assessment, tol: float) -> float:
        if self.memory.ray or not self.facts.has_cost:
            return found.primal_miss
        allowance = self._judge(tol).allowance(found.value, 0.0)
        doubt = abs(found.value - found.dual) + found.primal_doubt + _SAFETY * found.dual_doubt
        return max(tol * doubt / allowance, found.primal_miss, found.dual_miss)

    def _measure(self, mends: bool) -> Point:
        self.nodes.tell(Ipm.report, mends)
        self.nodes.tell(Evidence.take)
        return self.nodes.ask(Evidence.measure)

    def _judge_best(self, slot: int, tol: float, mends: bool) -> Verdict | None:
        point, judge, memory = self._measure(mends), self._judge(tol), self.memory
        if DEBUG:
            print(point, memory.bound)
        if not (point.violation <= tol and (memory.ray or not self.facts.has_cost or judge.gap_is_closed(point, 2.0))):
            return None
        self._measured, memory.is_mended = point, mends
        return Verdict("unbounded", memory.ray) if memory.ray else judge.optimal(slot - memory.began)
