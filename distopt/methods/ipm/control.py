"""The method at node 1, which looks at every step."""

from dataclasses import replace

import numpy as np

from distopt.arrays import Ints
from distopt.limits import NO_LIMIT
from distopt.local.problems import LocalProblems
from distopt.methods.control import Control, Reading
from distopt.methods.evidence import Point
from distopt.methods.ipm.assessment import Assessment
from distopt.methods.ipm.certificates import Certificate
from distopt.methods.ipm.culprits import Culprits, explain_infeasible, explain_ray
from distopt.methods.ipm.iteration import Ipm
from distopt.methods.ipm.limits import too_dense, too_wide
from distopt.methods.ipm.memory import IpmMemory
from distopt.methods.ipm.stopping import STALL_SLACK, Stopping, measure_best
from distopt.methods.judge import Verdict
from distopt.model.plan import Plan

# A certificate with a residual of r rules out only the points within 1/r units. At the first of
# these it is worth a run with no cost, in which it converges far better, and at the second it is
# believed. A run that has stalled makes do with the third.
_SUSPECTED, _CERTAIN, _CERTAIN_AT_STALL = 1e-6, 1e-13, 1e-9
DEBUG = False


class IpmControl(Control):
    ITERATION, OTHER_PARTS, MEMORY = Ipm, (Certificate, Culprits), IpmMemory
    memory: IpmMemory
    _confirmed: Point | None = None  # so that the user's expressions are evaluated only once

    @staticmethod
    def obstacle_in_plan(plan: Plan, group_of: Ints) -> str | None:
        return too_wide(plan, group_of)

    @staticmethod
    def obstacle_in_group(local: LocalProblems) -> str | None:
        return too_dense(local)

    def start(self, previous: IpmMemory | None, with_cost: bool = True) -> None:
        if previous and not previous.has_new_data:
            self.memory = replace(previous, next_check=1, began=0)
        else:
            self.memory = IpmMemory(coefficients=0.0, with_cost=with_cost)
            self.nodes.tell(Ipm.start, with_cost)

    def check(self, slot: int) -> tuple[Reading, Verdict | None]:
        found, is_stuck = self.nodes.ask(Ipm.assessment)
        memory, stopping = self.memory, self._stopping(self.options.tol)
        memory.next_check, memory.first_cost_size = slot + 1, found.unit
        stopping.take_note(found)
        if DEBUG:
            print(f"{slot} err {memory.best_error:.1e}", *(f"{k} {v:.2g}" for k, v in found._asdict().items() if k not in ("mu","tau","kappa","cost_size","price_norm")))
        if has_stalled := is_stuck or stopping.has_stalled(found):
            self.nodes.tell(Ipm.stop)
        verdict = self._decide(slot, found, has_stalled) if self.options.tol else None
        memory.has_ended = verdict is not None
        return Reading(found.value, found.primal_miss, 0.0, found.price_norm), verdict

    def finish(self, slot: int, is_decided: bool) -> tuple[Reading, Verdict | None]:
        found, _ = self.nodes.ask(Ipm.assessment)
        point = self._confirmed or measure_best(self.nodes, self.memory.is_mended)
        return Reading(point.value, point.violation, point.disagreement, found.price_norm), None

    def _decide(self, slot: int, found: Assessment, has_stalled: bool) -> Verdict | None:
        nodes, memory, options = self.nodes, self.memory, self.options
        stopping = self._stopping(options.tol)
        if stopping.looks_optimal(found) and (point := stopping.confirm_best(mends=True)):
            return self._passed(slot, point, options.tol)

        certain = _CERTAIN_AT_STALL if has_stalled else _CERTAIN
        if found.as_infeasible <= certain and nodes.ask(Certificate.proves_infeasible):
            memory.bound = np.inf
            return Verdict("infeasible", explain_infeasible(nodes, self.facts.legend))
        has_slots = slot < options.max_slots
        if has_slots and found.as_unbounded <= certain and nodes.ask(Certificate.proves_unbounded):
            ray = explain_ray(nodes, self.facts.legend)
            self._start_over(slot, with_cost=False)
            self.memory.ray = f"{ray} Bound it, by a number below {NO_LIMIT:.0e}."
            return None
        may_look = has_slots and self.facts.has_cost and memory.with_cost and not memory.is_feasible
        if may_look and memory.as_infeasible <= (1e-2 if has_stalled else _SUSPECTED):
            self._start_over(slot, with_cost=False)
            return None
        return self._stalled(slot) if has_stalled else None

    def _passed(self, slot: int, point: Point, tol: float) -> Verdict | None:
        memory = self.memory
        if not memory.with_cost and not memory.ray:  # the suspicion was false
            self._start_over(slot)
            self.memory.is_feasible = True
            return None
        self._confirmed = point
        if memory.ray:
            return Verdict("unbounded", memory.ray)
        return self._stopping(tol).optimal(slot - memory.began)

    def _stalled(self, slot: int) -> Verdict | None:
        options = self.options
        for tol in dict.fromkeys([options.tol, options.promised_tol or options.tol]):
            stopping = self._stopping(STALL_SLACK * tol)
            if point := stopping.confirm_best(mends=True) or stopping.confirm_best(mends=False):
                return self._passed(slot, point, tol)
        return Verdict("slot_limit", f"Stalled at slot {slot}, error {self.memory.best_error:.1e}")

    def _stopping(self, tol: float) -> Stopping:
        return Stopping(self.nodes, self.facts, tol, self.memory)
