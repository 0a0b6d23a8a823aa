"""ADMM at node 1: a start, a check and an end, each a few steps from the files beside this one."""

import numpy as np

from distopt.limits import NO_LIMIT
from distopt.local.outcome import QueuedUnmet, UnboundedSubproblem
from distopt.methods.admm.averaging import Averaging
from distopt.methods.admm.estimate import Estimate, Estimator
from distopt.methods.admm.iteration import Admm
from distopt.methods.admm.memory import AdmmMemory
from distopt.methods.admm.rays import Drift, find_ray
from distopt.methods.admm.restarts import ends_epoch, restart
from distopt.methods.admm.scale import Scale, are_costs_alike
from distopt.methods.admm.stopping import Stopping
from distopt.methods.admm.weights import Weights
from distopt.methods.control import Control, Reading
from distopt.methods.infeasibility import Growth
from distopt.methods.judge import Verdict
from distopt.methods.part import Site

# A check costs about as much as a slot. The gap between them widens by this many slots in each
# stretch of the second number, so a long run overshoots its end by a twentieth at most.
_CHECK_EVERY, _WIDENS_EVERY = 10, 200


class AdmmControl(Control):
    ITERATION, MEMORY = Admm, AdmmMemory
    OTHER_PARTS = Averaging, Weights, Scale, Drift, Estimator
    memory: AdmmMemory

    def start(self, previous: AdmmMemory | None, with_cost: bool = True) -> None:
        nodes, count = self.nodes, self.facts.model_count
        memory = self.memory = self._new_memory()
        memory.first_rho, curvature = memory.coefficients / count, memory.curvature / count
        if previous and self._is_like(previous, curvature):
            memory.inherit(previous)
            nodes.tell(Site.forget, is_warm=True)
            nodes.tell(Weights.start_warm)
        else:
            nodes.tell(Site.forget, is_warm=False)
            nodes.tell(Weights.start, memory.first_rho, curvature, with_cost)

    def check(self, slot: int) -> tuple[Reading, Verdict | None]:
        nodes, memory, tol = self.nodes, self.memory, self.options.tol
        age = slot - memory.began
        gap = max(1, age // _WIDENS_EVERY) * _CHECK_EVERY
        memory.next_check = slot + gap - age % _CHECK_EVERY
        estimate, stopping, reading = self._read()
        if age == 1 and not memory.is_warm:
            self._take_scale(estimate.cost_size)
            nodes.tell(Scale.note_first_slot)

        verdict = stopping.verdict(age) if tol else None
        if tol and verdict is None and slot < self.options.max_slots:
            values = Growth(estimate.quantity, estimate.looked_quantity)
            if ray := find_ray(nodes, self.facts.legend, memory, age, values):
                self._seek_feasible_point(slot, ray)
                return reading, None
        if self._gives_up_warm_start(slot, verdict, tol * stopping.error if tol else 0.0):
            return reading, None
        if ends_epoch(memory, age, estimate):
            unit = (estimate.scale(memory) + estimate.turnover) / self.facts.model_count
            restart(nodes, memory, age, estimate, unit, tol)
        return reading, verdict

    def finish(self, slot: int, is_decided: bool) -> tuple[Reading, Verdict | None]:
        _, stopping, reading = self._read()
        point, verdict = stopping.measure(), None
        if not is_decided and self.options.tol:
            verdict = stopping.full_check(slot - self.memory.began, point)
        if not is_decided and not verdict and not self.memory.ray:
            stopping.prove_any_bound()
        return reading._replace(value=point.value, violation=point.violation), verdict

    def absorb(self, fault: Exception, slot: int) -> Verdict | None:
        if isinstance(fault, QueuedUnmet):
            self.memory.bound = np.inf
            return Verdict("infeasible", str(fault))
        if not isinstance(fault, UnboundedSubproblem):
            raise fault
        self._seek_feasible_point(slot, f"{fault} Nothing that it shares holds it back.")
        return None

    def _read(self) -> tuple[Estimate, Stopping, Reading]:
        found = self.nodes.ask(Estimator.estimate)
        stopping = Stopping(self.nodes, self.facts, self.options, self.memory, found)
        norm = found.price_squares**0.5
        return found, stopping, Reading(found.value, found.violation, found.disagreement, norm)

    def _take_scale(self, first_cost_size: float) -> None:
        memory = self.memory
        memory.first_cost_size = first_cost_size
        memory.cold_costs = (memory.coefficients, memory.cost_scale())

    def _is_like(self, previous: AdmmMemory, curvature: float) -> bool:
        if not previous.cold_costs:
            return False
        found = self.nodes.ask(Scale.try_cold_slot, self.memory.first_rho, curvature)
        self._take_scale(found.cost_size)
        has_like_costs = are_costs_alike(self.memory.cold_costs, previous.cold_costs)
        return has_like_costs and not found.has_other_sizes

    def _seek_feasible_point(self, slot: int, ray: str) -> None:
        """A ray makes a problem unbounded only if it is feasible, so solve it with no cost."""
        self._start_over(slot, with_cost=False)
        self.memory.ray = f"{ray} Bound it, by a number below {NO_LIMIT:.0e}."
