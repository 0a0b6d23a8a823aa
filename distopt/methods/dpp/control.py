"""Drift-plus-penalty at node 1: when to check, and when to stop."""

import numpy as np

from distopt.errors import ModelError
from distopt.limits import NO_LIMIT
from distopt.local.events import check_drawn_alike
from distopt.local.outcome import SolveFailed, UnboundedSubproblem
from distopt.methods.control import Control, Reading
from distopt.methods.dpp.iteration import Dpp, Queues
from distopt.methods.dpp.node_order import NodeOrder
from distopt.methods.dpp.outcomes import Outcomes
from distopt.methods.dpp.penalty import DppMemory, Penalty
from distopt.methods.dpp.trials import Trials
from distopt.methods.evidence import Evidence, Point
from distopt.methods.infeasibility import PriceGrowth
from distopt.methods.judge import Judge, Verdict
from distopt.methods.part import Site

# An average changes ever more slowly, so checks grow apart with the run's age, within these limits.
_CHECK_GROWTH, _SHORTEST_GAP, _LONGEST_GAP = 1.2, 20, 2000
# Two stages are then the later half of the run.
_STAGE_GROWTH = 1.4
# In multiples of tol: the accuracy that is promised of each node's own copy.
_MOST_DISAGREEMENT = 10.0


class DppControl(Control):
    """With V given, nothing here touches the queues: the run is the paper's, to the letter.

    Otherwise the run goes in stages of growing length. V may change between them, with the queues
    scaled to match, and the answer is the average over the last two.
    """

    ITERATION, OTHER_PARTS, MEMORY = Dpp, (Outcomes, Trials, NodeOrder), DppMemory
    memory: DppMemory

    @property
    def V(self) -> float:
        return self.memory.V

    def start(self, previous: DppMemory | None) -> None:
        options, memory = self.options, self._new_memory()
        self.memory = memory
        if options.V:
            memory.coefficients = self.nodes.ask(NodeOrder.coefficients) or 1.0
        memory.V = options.V or (previous.V if previous else 1.0)
        memory.is_V_chosen = options.V is not None or previous is not None
        # A warm first slot also pays for the old queues, which says nothing of the costs' size.
        memory.first_cost_size = previous.first_cost_size if previous else np.inf
        if previous and options.V is None and not self.facts.is_online:
            memory.inherit(previous)
        unit = memory.coefficients / self.facts.model_count
        self.nodes.tell(Site.forget, is_warm=False)
        self.nodes.tell(Dpp.start, memory.V, unit, keep_queues=previous is not None)

    def check(self, slot: int) -> tuple[Reading, Verdict | None]:
        memory, options, judge = self.memory, self.options, self._judge()
        age = slot - memory.began
        pause = np.clip(age * (_CHECK_GROWTH - 1), min(age, _SHORTEST_GAP), _LONGEST_GAP)
        memory.next_check = slot + int(pause)
        point, queues, reading = self._read(judge)
        penalty = Penalty(judge, point, queues)
        if age == 1:
            penalty.take_scale(
                self.nodes.ask(NodeOrder.cost_size) if options.V else point.cost_size
            )

        ends_stage, is_static = age >= _STAGE_GROWTH * memory.stage_start, not self.facts.is_online
        gap, verdict = np.inf, None
        wants_gap = ends_stage and (options.tol or options.V is None)
        if is_static and (wants_gap or (options.tol and judge.is_feasible_enough(point))):
            dual = judge.prove_bound()
            gap, verdict = point.value - dual, self._verdict(judge, age, point, dual)
        if self._gives_up_warm_start(slot, verdict, point.violation) or verdict:
            return reading, verdict

        if ends_stage:
            self.nodes.tell(Dpp.shift, values_too=is_static and not (options.V or options.burn_in))
        if options.V is None and age > 1:
            penalty.steer(age, gap, ends_stage)
        if ends_stage:
            memory.stage_start = age
        return reading, None

    def finish(self, slot: int, is_decided: bool) -> tuple[Reading, Verdict | None]:
        judge = self._judge()
        point, _, reading = self._read(judge)
        if is_decided or self.facts.is_online:
            return reading, None
        return reading, self._verdict(judge, slot - self.memory.began, point, judge.prove_bound())

    def absorb(self, fault: Exception, slot: int) -> Verdict | None:
        if isinstance(fault, UnboundedSubproblem):
            is_online = self.facts.is_online
            otherwise = "" if is_online else ', or use method="admm", which needs no bounds'
            raise ModelError(
                f"{fault} Drift-plus-penalty needs compact sets: bound it, as in "
                f"cp.Variable(..., bounds=[-10, 10]){otherwise}. "
                f"A bound of {NO_LIMIT:.0e} or more counts as none."
            ) from None
        if isinstance(fault, SolveFailed) and self.options.V is not None and slot > 1:
            raise SolveFailed(f"{fault} If the queues are growing fast, raise V.") from None
        raise fault

    def _judge(self) -> Judge:
        return Judge(self.nodes, self.facts, self.options.tol, self.memory)

    def _read(self, judge: Judge) -> tuple[Point, Queues, Reading]:
        if self.facts.has_shared_events:
            check_drawn_alike(*self.nodes.ask(Outcomes.checksums))
        self.nodes.tell(Evidence.take)
        point, queues = judge.measure(), self.nodes.ask(Dpp.queues)
        norm = queues.squares**0.5
        return point, queues, Reading(point.value, point.violation, point.disagreement, norm)

    def _verdict(self, judge: Judge, age: int, point: Point, dual: float) -> Verdict | None:
        if not self.options.tol:
            return None
        if (
            age > self.options.burn_in
            and judge.is_feasible_enough(point)
            and judge.gap_is_closed(point)
            and point.disagreement <= _MOST_DISAGREEMENT * self.options.tol
            and judge.multipliers_have_settled(point, dual)
        ):
            return judge.optimal(age)
        prices = self.nodes.ask(PriceGrowth.growth)
        return judge.look_for_infeasibility(age, prices, judge.breach(point))
