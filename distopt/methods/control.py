"""A method's side at node 1: it sets the slots at which to check, and decides there."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from distopt.arrays import Ints
from distopt.local.problems import LocalProblems
from distopt.methods.blame import Direction
from distopt.methods.commands import Nodes
from distopt.methods.delivery.mail import Mail
from distopt.methods.evidence import Evidence
from distopt.methods.infeasibility import PriceGrowth
from distopt.methods.judge import Facts, Verdict
from distopt.methods.memory import Memory
from distopt.methods.part import Iteration, Part
from distopt.model.plan import Plan
from distopt.options import Options


class Reading(NamedTuple):
    """The figures of one progress record, for the problem as a minimisation."""

    value: float
    violation: float
    disagreement: float
    queue_norm: float


class Control(ABC):
    """It has no array, and learns only what a command brings up the spanning tree."""

    ITERATION: ClassVar[type[Iteration]]
    OTHER_PARTS: ClassVar[tuple[type[Part], ...]] = ()
    MEMORY: ClassVar[type[Memory]]

    memory: Any

    def __init__(self, nodes: Nodes, facts: Facts, options: Options) -> None:
        self.nodes, self.facts, self.options = nodes, facts, options

    @classmethod
    def parts(cls) -> list[type[Part]]:
        """All that runs at the nodes, with what a `Judge` asks."""
        return [Mail, cls.ITERATION, Evidence, Direction, PriceGrowth, *cls.OTHER_PARTS]

    @staticmethod
    def obstacle_in_plan(plan: Plan, group_of: Ints) -> str | None:
        """Why it cannot run in these groups, if that is known before anything is compiled."""
        return None

    @staticmethod
    def obstacle_in_group(local: LocalProblems) -> str | None:
        return None

    @staticmethod
    def may_be_slow(plan: Plan) -> bool:
        """Whether a slot may take so long that the method should not be chosen unasked."""
        return False

    @abstractmethod
    def start(self, previous: Any | None) -> None:
        """``previous`` is the memory of an earlier solve, whose state the nodes now hold."""

    @abstractmethod
    def check(self, slot: int) -> tuple[Reading, Verdict | None]:
        """Looks at the slot just run, steers the method, and sets ``memory.next_check``."""

    @abstractmethod
    def finish(self, slot: int, is_decided: bool) -> tuple[Reading, Verdict | None]:
        """Measures the answer at any slot, and judges it unless a check has decided the status."""

    def absorb(self, fault: Exception, slot: int) -> Verdict | None:
        """Meets a subproblem that had no answer: ends the run, raises, or starts afresh."""
        raise fault

    @property
    def V(self) -> float | None:
        """For the result, if the method has one."""
        return None

    def _new_memory(self) -> Any:
        sizes = self.nodes.ask(Iteration.cost_coefficients)
        return self.MEMORY(coefficients=sizes.largest or 1.0, curvature=sizes.quadratic)

    def _start_over(self, slot: int, **settings: Any) -> None:
        self.start(None, **settings)
        self.memory.began, self.memory.next_check = slot, slot + 1

    def _gives_up_warm_start(self, slot: int, verdict: Verdict | None, error: float) -> bool:
        """Starts cold instead, if the run is overdue. ``error`` is a relative estimate."""
        memory, age = self.memory, slot - self.memory.began
        memory.note_slots(age, has_status=verdict is not None)
        has_goal = verdict is None and self.options.tol > 0
        if not (has_goal and memory.is_overdue(age, self.options.max_slots - slot, error)):
            return False
        self._start_over(slot)
        self.memory.bound = memory.bound
        return True
