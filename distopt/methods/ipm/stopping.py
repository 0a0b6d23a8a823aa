"""When the method has an optimum, and when it has stalled."""

import numpy as np

from distopt.methods.commands import Nodes
from distopt.methods.evidence import Evidence, Point
from distopt.methods.ipm.assessment import Assessment
from distopt.methods.ipm.iteration import Ipm, News
from distopt.methods.ipm.memory import IpmMemory
from distopt.methods.ipm.probing import UNSEEN
from distopt.methods.judge import PROMISE, Judge

_DOUBTS = 3.0  # how many the bound is lowered by, since the optimum may be further off still
_SUM_ROUNDING = 1e-14  # and by this share of its terms
# The present point tells the optimum's size only once its dual miss is under the first, and τ falls
# by no more than this power of μ's fall. While τ keeps pace with μ, the point is still moving out.
_NEAR_DUAL, _SETTLED = 1e-4, 0.25
# A run that has stalled lets a cost or limit be lost in a residual below the first, unless that
# residual has fallen behind the others by the second factor.
_UNSEEN_AT_STALL, _BEHIND = 1e-9, 1e3
# Allowances between the bound and the user's own value. The optimum is within one of the bound.
_GAP = 2.0
# In tols. A run that has stalled makes do with this, which with those three allowances is within
# the promise. The violation is measured and not estimated, so it can have all of the promise.
STALL_SLACK = 3.0
# A run has stalled when nothing has fallen by a tenth in many steps, or in a few that did not even
# lower μ accurately.
_GAIN, _FEW_STEPS, _MANY_STEPS = 0.9, 4, 40
_SPENT = 1e-18  # a μ so small leaves residuals that are all rounding
_FINEST_TOL = 1e-7  # to rank points by, where tol=0 sets no goal


class Stopping(Judge):
    memory: IpmMemory

    def take_note(self, news: News) -> bool:
        """Of the bound, the best point and the progress. Says whether the point looks optimal."""
        memory, found = self.memory, news.found
        error, rank = self._errors(found)
        is_settled = memory.tau / found.tau <= max(memory.mu / found.mu, 1.0) ** _SETTLED
        is_clear = found.blur <= UNSEEN and (is_settled or not self._has_cost)
        memory.bound = max(memory.bound, found.floor)
        self._note_progress(news, rank)

        # A feasible point below the best one's bound shows that it did overlook a slope.
        is_refuted = (
            found.primal_miss <= self.tol and found.value + found.primal_doubt < memory.best_bound
        )
        persists = found.blur > max(UNSEEN, _BEHIND * found.mu / found.tau)
        looks_optimal = is_clear and error <= self.tol
        if looks_optimal or is_refuted or rank <= memory.best_rank:
            is_near = memory.with_cost and found.dual_miss <= _NEAR_DUAL
            doubt = _DOUBTS * found.dual_doubt + _SUM_ROUNDING * found.cost_size
            memory.best_rank, memory.best_error = rank, error
            memory.best_bound, memory.best_is_clear = found.dual - doubt, is_near and is_clear
            memory.best_is_fair = is_near and found.blur <= _UNSEEN_AT_STALL and not persists
            self.nodes.tell(Ipm.keep_as_best)
        elif persists and news.was_accurate:
            memory.best_is_fair = False
        return looks_optimal

    def bound_at_best(self, has_stalled: bool = False) -> float:
        """Or the last that was proven, if that is higher."""
        memory = self.memory
        if not (memory.best_is_clear or (has_stalled and memory.best_is_fair)):
            return memory.bound
        miss, worth = self.nodes.ask(Ipm.probe_best)
        return max(memory.bound, memory.best_bound - worth if miss <= UNSEEN else -np.inf)

    def has_stalled(self) -> bool:
        return self.memory.failed_steps >= _FEW_STEPS or self.memory.idle_steps >= _MANY_STEPS

    def confirm_best(
        self, most_violation: float, mends: bool = True, has_stalled: bool = False
    ) -> Point | None:
        """The best point by the user's own expressions, if it passes by them too."""
        memory = self.memory
        if memory.best_error > self.tol:
            if not has_stalled:
                return None
            most_violation = 0.0  # where the value is surely over the optimum, no estimate matters
        bound = self.bound_at_best(has_stalled)
        if self._has_cost and bound == -np.inf:
            return None
        point = measure_best(self.nodes, mends)
        is_closed = abs(point.value - bound) <= _GAP * self.allowance(point.value, point.cost_size)
        is_feasible = point.violation <= most_violation or (
            not has_stalled and self._no_step_can_mend(point)
        )
        if not (is_feasible and (is_closed or not self._has_cost)):
            return None
        memory.bound, memory.is_mended = bound, mends
        return point

    @property
    def _has_cost(self) -> bool:
        return self.facts.has_cost and self.memory.with_cost

    def _no_step_can_mend(self, point: Point) -> bool:
        """It keeps the promise, and misses only by the last digits of large terms that cancel."""
        is_promised = point.violation <= PROMISE * self.tol
        return is_promised and self.nodes.ask(Ipm.reported_miss) <= UNSEEN

    def _note_progress(self, news: News, rank: float) -> None:
        memory, found = self.memory, news.found
        now = np.array([rank, found.as_infeasible, found.as_unbounded])
        least = np.array([memory.best_rank, memory.as_infeasible, memory.as_unbounded])
        has_gained = (now < _GAIN * np.array(memory.before_idling or least)).any()
        if has_gained:
            memory.before_idling = tuple(np.minimum(now, least).tolist())
        has_moved = has_gained or (
            news.was_accurate and _SPENT * max(found.tau, found.kappa) < found.mu < memory.mu
        )
        memory.idle_steps = 0 if has_gained else memory.idle_steps + 1
        memory.failed_steps = 0 if has_moved else memory.failed_steps + 1
        _, memory.as_infeasible, memory.as_unbounded = np.minimum(now, least).tolist()
        memory.mu, memory.tau = found.mu, found.tau

    def _errors(self, found: Assessment) -> tuple[float, float]:
        """The relative one, and a rank that is the same, but still falls if the optimum is 0."""
        if not self._has_cost:
            return found.primal_miss, found.primal_miss
        judge = self if self.tol else Judge(self.nodes, self.facts, _FINEST_TOL, self.memory)
        to_dual = abs(found.value - found.dual) + _DOUBTS * found.dual_doubt + found.primal_doubt
        to_floor = abs(found.value - found.floor) + found.primal_doubt

        def error(allowance: float) -> float:
            share = judge.tol / allowance
            return max(
                min(max(share * to_dual, found.dual_miss), share * to_floor), found.primal_miss
            )

        allowance = judge.allowance(found.value, 0.0)
        return error(allowance), error(max(allowance, judge.allowance(0.0, 0.0)))


def measure_best(nodes: Nodes, mends: bool) -> Point:
    nodes.tell(Ipm.report, mends)
    nodes.tell(Evidence.take)
    return nodes.ask(Evidence.measure)
