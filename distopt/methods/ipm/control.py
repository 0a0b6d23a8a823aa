"""The method at node 1, which looks at every step."""

from itertools import product

import numpy as np

from distopt.arrays import Ints
from distopt.limits import NO_LIMIT
from distopt.local.outcome import EmptySet
from distopt.local.problems import LocalProblems
from distopt.methods.control import Control, Reading
from distopt.methods.evidence import Evidence, Point
from distopt.methods.ipm.assessment import Assessment
from distopt.methods.ipm.certificates import Certificate
from distopt.methods.ipm.culprits import Culprits, explain_infeasible, explain_ray
from distopt.methods.ipm.iteration import Ipm
from distopt.methods.ipm.limits import may_fill_in, too_dense, too_wide
from distopt.methods.ipm.memory import IpmMemory
from distopt.methods.ipm.stopping import STALL_SLACK, Stopping, measure_best
from distopt.methods.judge import PROMISE, Verdict
from distopt.model.plan import Plan
from distopt.record import STALLED

# A certificate with a residual of r rules out only the points within 1/r units. At the first of
# these it is worth a run with no cost, in which it converges far better, and at the second it is
# believed. A run that has stalled makes do with the third.
_SUSPECTED, _CERTAIN, _CERTAIN_AT_STALL = 1e-6, 1e-13, 1e-9
# A run that stalls with a certificate this near, and no optimum as near, also looks with no cost.
_NEAR = 1e-2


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

    @staticmethod
    def may_be_slow(plan: Plan) -> bool:
        return may_fill_in(plan)

    def start(self, previous: IpmMemory | None, with_cost: bool = True) -> None:
        """No proof is kept from an earlier solve, since the model itself may have changed."""
        self._confirmed = None
        memory = self.memory = IpmMemory(
            coefficients=0.0, with_cost=with_cost, is_warm=previous is not None
        )
        if previous and not previous.has_new_data:
            memory.mu, memory.tau, memory.miss = previous.mu, previous.tau, previous.miss
        self.nodes.tell(Ipm.start, with_cost, memory.is_warm, memory.miss)

    def check(self, slot: int) -> tuple[Reading, Verdict | None]:
        news, memory = self.nodes.ask(Ipm.news), self.memory
        found, stopping = news.found, self._stopping(self.options.tol)
        memory.next_check, memory.first_cost_size = slot + 1, found.unit
        looks_optimal = stopping.take_note(news)
        if has_stalled := news.is_stuck or stopping.has_stalled():
            self.nodes.tell(Ipm.stop)
        memory.miss = 0.0 if has_stalled else found.miss
        verdict = None
        if self.options.tol:
            point = stopping.confirm_best(self.options.tol) if looks_optimal else None
            if point:
                verdict = self._passed(slot, point, self.options.tol)
            else:
                verdict = self._look_for_certificates(slot, found, has_stalled)
            if has_stalled and not verdict and self.memory is memory:
                verdict = self._stalled(slot)
        memory.status = verdict.status if verdict else ""
        return Reading(found.value, found.primal_miss, 0.0, found.price_norm), verdict

    def finish(self, slot: int, is_decided: bool) -> tuple[Reading, Verdict | None]:
        memory, tol, verdict = self.memory, self.options.promised_tol, None
        norm = self.nodes.ask(Ipm.news).found.price_norm
        if tol and memory.with_cost and not is_decided:
            point = self._stopping(tol).confirm_best(tol)
            verdict = self._passed(slot, point, tol) if point else None
        if not self._confirmed:
            memory.bound = self._stopping(self.options.tol).bound_at_best()
        point = self._confirmed or measure_best(self.nodes, memory.is_mended)
        if memory.status == "infeasible":
            self.nodes.tell(Ipm.report_certificate)
            self.nodes.tell(Evidence.take)
        return Reading(point.value, point.violation, point.disagreement, norm), verdict

    def _look_for_certificates(
        self, slot: int, found: Assessment, has_stalled: bool
    ) -> Verdict | None:
        nodes, memory, legend = self.nodes, self.memory, self.facts.legend
        certain = _CERTAIN_AT_STALL if has_stalled and found.kappa > found.tau else _CERTAIN
        if found.as_infeasible <= certain and nodes.ask(Certificate.proves_infeasible):
            memory.bound = np.inf
            message, is_own_fault = explain_infeasible(nodes, legend)
            if is_own_fault and self.options.promised_tol:
                raise EmptySet(message)  # as admm would have
            return Verdict("infeasible", message)
        if slot >= self.options.max_slots or not (self.facts.has_cost and memory.with_cost):
            return None
        if found.as_unbounded <= certain and nodes.ask(Certificate.proves_unbounded):
            ray = explain_ray(nodes, legend)
            self._start_over(slot, with_cost=False)
            self.memory.ray = f"{ray} Bound it, by a number below {NO_LIMIT:.0e}."
        elif not memory.has_looked:
            is_lost = has_stalled and memory.best_rank > _NEAR and memory.as_infeasible <= _NEAR
            if is_lost or found.as_infeasible <= _SUSPECTED:
                self._start_over(slot, with_cost=False)
        return None

    def _passed(self, slot: int, point: Point, tol: float) -> Verdict | None:
        memory = self.memory
        if self._returns_to_the_cost(slot):
            return None
        self._confirmed = point
        if memory.ray:
            return Verdict("unbounded", memory.ray)
        return self._stopping(tol).optimal(slot - memory.began)

    def _stalled(self, slot: int) -> Verdict | None:
        options, memory = self.options, self.memory
        if memory.is_warm and slot < options.max_slots:
            self._start_over(slot)
            return None
        if self._returns_to_the_cost(slot):
            return None
        for tol, mends in product(
            sorted({options.tol, options.promised_tol or options.tol}), [True, False]
        ):
            stopping = self._stopping(STALL_SLACK * tol)
            if point := stopping.confirm_best(PROMISE * tol, mends, has_stalled=True):
                return self._passed(slot, point, tol)
        reason = f"rounding leaves no step towards tol={options.tol:g}"
        return Verdict(
            "slot_limit", f"{STALLED} at slot {slot:,}: {reason}. {self._stall_advice()}"
        )

    def _stall_advice(self) -> str:
        memory, options = self.memory, self.options
        if memory.ray:
            return f"{memory.ray} But no point was shown to be feasible."
        suspects = "constraints that leave no room, or a best value that no point reaches"
        if memory.best_error <= options.tol:  # so that it is the user's expressions that object
            suspects = "or a constraint whose large terms must cancel: move some to its other side"
        other = ' Or try method="admm".' if options.promised_tol else ""
        return (
            f"Its best point has an estimated error of {memory.best_error:.0e}. "
            f"Loosen tol, or look for data far from zero to centre, {suspects}.{other}"
        )

    def _returns_to_the_cost(self, slot: int) -> bool:
        """After a run that looked for a certificate, and found none."""
        if self.memory.with_cost or self.memory.ray:
            return False
        if slot < self.options.max_slots:  # or else this run's point is the one to report
            self._start_over(slot)
            self.memory.has_looked = True
        return True

    def _stopping(self, tol: float) -> Stopping:
        return Stopping(self.nodes, self.facts, tol, self.memory)
