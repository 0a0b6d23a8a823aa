"""When the method has an optimum, and when it has stalled."""

import numpy as np

from distopt.methods.commands import Nodes
from distopt.methods.evidence import Evidence, Point
from distopt.methods.ipm.assessment import Assessment
from distopt.methods.ipm.iteration import Ipm
from distopt.methods.ipm.memory import IpmMemory
from distopt.methods.judge import Judge

_DOUBTS = 3.0  # how many the bound is lowered by, since the optimum may be further off still
_SUM_ROUNDING = 1e-13  # and by this share of its terms
_NEAR_DUAL = 1e-4  # with a larger dual miss, the present point says little of the optimum's size
# A cost or limit that is lost in a residual below the first is rounding. A run that has stalled
# makes do with the second.
_UNSEEN, _UNSEEN_AT_STALL = 1e-13, 1e-9
# Allowances between the bound and the user's own value. The optimum is within one of the bound.
_GAP = 2.0
STALL_SLACK = 3.0  # in tols: with the two above, this is within the promise of ten
# A run has stalled when nothing has fallen by a tenth in many steps, or in a few once μ is so small
# that rounding is the likely cause.
_GAIN, _MANY_STEPS, _FEW_STEPS, _SMALL_MU = 0.9, 25, 4, 1e-13
_FINEST_TOL = 1e-7  # to rank points by, where tol=0 sets no goal


class Stopping(Judge):
    memory: IpmMemory

    def take_note(self, found: Assessment) -> None:
        """Of the bound, the best point, and whether there is progress."""
        memory, error = self.memory, self._error(found)
        bound = found.dual - _DOUBTS * found.dual_doubt - _SUM_ROUNDING * found.cost_size
        is_near = memory.with_cost and found.dual_miss <= _NEAR_DUAL
        if is_near and found.blur <= _UNSEEN:
            memory.bound = max(memory.bound, bound)

        now = np.array([error, found.as_infeasible, found.as_unbounded])
        least = np.array([memory.best_error, memory.as_infeasible, memory.as_unbounded])
        memory.idle_steps = 0 if (now < _GAIN * least).any() else memory.idle_steps + 1
        _, memory.as_infeasible, memory.as_unbounded = np.minimum(now, least).tolist()

        # A feasible point below the best one's bound shows that it did overlook a slope.
        is_refuted = found.primal_miss <= self.tol and found.value + found.primal_doubt < memory.best_bound
        if error <= memory.best_error or is_refuted or self.looks_optimal(found):
            memory.best_error = error
            memory.best_bound = bound if is_near and found.blur <= _UNSEEN_AT_STALL else -np.inf
            self.nodes.tell(Ipm.keep_as_best)

    def has_stalled(self, found: Assessment) -> bool:
        return self.memory.idle_steps >= (_FEW_STEPS if found.mu < _SMALL_MU else _MANY_STEPS)

    def looks_optimal(self, found: Assessment) -> bool:
        return found.blur <= _UNSEEN and self._error(found) <= self.tol

    def confirm_best(self, mends: bool) -> Point | None:
        """The best point by the user's own expressions, if it passes by them too."""
        memory = self.memory
        if memory.best_error > self.tol:
            return None
        point, bound = measure_best(self.nodes, mends), max(memory.bound, memory.best_bound)
        is_closed = abs(point.value - bound) <= _GAP * self.allowance(point.value, point.cost_size)
        if not (point.violation <= self.tol and (is_closed or not self._has_cost)):
            return None
        memory.bound, memory.is_mended = bound, mends
        return point

    @property
    def _has_cost(self) -> bool:
        return self.facts.has_cost and self.memory.with_cost

    def _error(self, found: Assessment) -> float:
        """Relative, and as estimated from the matrices."""
        if not self._has_cost:
            return found.primal_miss
        judge = self if self.tol else Judge(self.nodes, self.facts, _FINEST_TOL, self.memory)
        doubt = abs(found.value - found.dual) + found.primal_doubt + _DOUBTS * found.dual_doubt
        in_value = judge.tol * doubt / judge.allowance(found.value, 0.0)
        return max(in_value, found.primal_miss, found.dual_miss)


def measure_best(nodes: Nodes, mends: bool) -> Point:
    nodes.tell(Ipm.report, mends)
    nodes.tell(Evidence.take)
    return nodes.ask(Evidence.measure)
