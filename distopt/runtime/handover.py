"""Whether, when and why "auto" goes on with another method, and what it keeps of the first."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from distopt.arrays import Floats
from distopt.local.problems import Found
from distopt.methods import METHODS, SUCCESSION
from distopt.model.plan import Plan
from distopt.options import Options
from distopt.runtime.deployment import Deployment
from distopt.runtime.leader import Standing

_FIRST, _SECOND = SUCCESSION.first.name, SUCCESSION.second.name


class Answer(NamedTuple):
    standing: Standing
    readout: dict[str, Floats]
    multipliers: list[Found]


class Handover:
    """For one solve. ``successor`` is the options that it would go on with, if there are any."""

    def __init__(
        self, successor: Options | None, deployment: Deployment, plan: Plan, builds_nodes: bool
    ) -> None:
        self._successor, self._deployment, self._plan = successor, deployment, plan
        # The users of a build function were told what leaves a node, and a complement says more.
        self._builds_nodes = builds_nodes
        self.slot = SUCCESSION.slots if successor and not builds_nodes else None  # while pending
        self.note = ""  # for the message, once it has happened
        self.first_answer: Answer | None = None

    def is_possible(self) -> bool:
        """Otherwise it is called off. No group may be inside a call."""
        if self.slot is not None and not (self._fits and self._is_light):
            self.slot = None
        return self.slot is not None

    def take(self, reason: str) -> Options:
        assert self._successor is not None
        self.slot, self.note = None, f"{_SECOND} took over from {_FIRST}{reason}."
        return self._successor

    def best_so_far(self, standing: Standing) -> tuple[Standing, Answer | None]:
        """For a run that was cut short. The first method's answer stands until it is bettered."""
        if (first := self.first_answer) is None:
            return standing, None
        standing = standing._replace(bound=max(standing.bound, first.standing.bound))
        earlier = standing._replace(reading=first.standing.reading)
        return (standing, None) if _error(standing) < _error(earlier) else (earlier, first)

    def advice(self) -> str:
        """For a run that has ended at a limit, with no hand-over."""
        if not (self._successor and self.slot is None and self._fits):
            return ""
        reason = "for nodes that share so much, since its steps can then be slow"
        if self._builds_nodes:
            reason = 'for nodes from a build function: see "What leaves a node" in the manual'
        return (
            f'method="{_SECOND}" may finish it in tens of slots. It is not taken unasked {reason}.'
        )

    @cached_property
    def _fits(self) -> bool:
        return not (
            METHODS[_SECOND].control().obstacle_in_plan(self._plan, self._deployment.crew.group_of)
            or self._deployment.obstacle_in_groups(_SECOND)
        )

    @cached_property
    def _is_light(self) -> bool:
        return not METHODS[_SECOND].control().may_be_slow(self._plan)


def _error(standing: Standing) -> float:
    """Relative. With no bound, it is ∞."""
    assert standing.reading is not None
    value, violation, bound = standing.reading.value, standing.reading.violation, standing.bound
    if not np.isfinite(value - bound + violation):
        return np.inf
    return max(abs(value - bound) / (max(abs(value), abs(bound)) or 1.0), violation)
