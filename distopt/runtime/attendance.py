"""Slots that wait only so long. A decision counts if its group answers in time, or is void."""

import math
import time
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from distopt.arrays import Bytes
from distopt.cluster.crew import Call
from distopt.errors import ClusterError, notify
from distopt.local.conditions import Measurements
from distopt.local.events import check_drawn_alike
from distopt.model.sharing import ParameterUse
from distopt.options import Options
from distopt.runtime.deployment import Deployment
from distopt.runtime.group import Group
from distopt.runtime.group_run import GroupRun, Stepped
from distopt.runtime.group_states import GroupStates
from distopt.runtime.recovery import Recovery
from distopt.runtime.stage import Stage

_WARM_UP_SECONDS = 1.0  # the first slot after a set-up loads code and solvers, at an uneven pace
_LOOK_SECONDS = 0.25


class Attended(NamedTuple):
    replies: dict[int, Stepped]  # with an understudy's for each group that is missing
    missing: Collection[int] = ()
    uses: list[ParameterUse] | None = None  # if they were asked for, and all have answered


class Attendance:
    """A missing group comes back with the state that its understudy has kept up meanwhile."""

    def __init__(self, deployment: Deployment, recovery: Recovery, options: Options) -> None:
        self._deployment, self._crew, self._recovery = deployment, deployment.crew, recovery
        self._options, self._patience = options, options.patience or math.inf
        self._replacements, self._next_replacement = 0, 0.0  # since all were last there
        self.after_set_up()

    def after_set_up(self) -> None:
        self._held: dict[int, Bytes] = {}  # the state that each group is known to be in
        self._is_warm = False

    def away(self, seconds: float | None = None) -> set[int]:
        """The groups that cannot be called, after a wait. The dead are replaced in the meantime."""
        self._replace_the_dead()
        return self._crew.unavailable(self._patience if seconds is None else seconds)

    def wait_for_all(self, stage: Stage, leaving: Collection[int]) -> None:
        """But for groups whose nodes are all ``leaving``."""
        group_of, deadline = self._crew.group_of, time.monotonic() + self._options.hang_timeout
        needed = set(np.delete(group_of, list(leaving)).tolist())
        away = self._crew.unavailable(0.0) & needed
        while away and time.monotonic() < deadline:
            time.sleep(_LOOK_SECONDS)
            away = self.away(0.0) & needed
        if away:
            names = stage.plan.network.names(np.flatnonzero(np.isin(group_of, list(away))))
            raise ClusterError(
                f"A change needs every node that stays, and {names} did not answer in hang_timeout="
                f"{self._options.hang_timeout:g} s. Try again later, or run.remove(*step.missing)."
            )

    def step(
        self,
        stage: Stage,
        states: GroupStates,
        away: Collection[int],
        remembered: Callable[[], Mapping[int, Measurements]],
        measured: Mapping[int, Measurements],
        slot: int,
        wants_uses: bool,
    ) -> Attended:
        team, calls = stage.team, {}
        present = [g for g in team.active if g not in away]
        behind = [g for g in present if self._held.pop(g, None) is not states.by_group[g]]
        earlier = remembered() if behind else {}
        for g in present:
            work: list[Call[Any]] = [Call(Group.parameter_uses)] if wants_uses else []
            work.insert(
                0, Call(Group.in_run, Call(GroupRun.step, slot, measured.get(g, {}), False))
            )
            if g in behind:
                work[:0] = team.resumption(g, states.by_group[g], earlier.get(g, {}))
            calls[g] = Call(Group.in_turn, *work)
        patience = self._patience + _WARM_UP_SECONDS * (not self._is_warm)
        answers, self._is_warm = self._crew.call_in_time(calls, patience), True

        replies: dict[int, Stepped] = {g: own[-1 - wants_uses] for g, own in answers.items()}
        self._held = {g: reply.state for g, reply in replies.items()}
        if replies:
            team.slot_seconds += max(reply.seconds for reply in replies.values())
            checksums = [reply.checksum for reply in replies.values()]
            check_drawn_alike(max(checksums), min(checksums))
        if missing := [g for g in team.active if g not in replies]:
            replies |= {g: stage.understudies.sit_out(g, states.by_group[g]) for g in missing}
            return Attended(replies, missing)
        self._replacements = 0
        uses = [use for own in answers.values() for use in own[-1]] if wants_uses else None
        return Attended(replies, (), uses)

    def _replace_the_dead(self) -> None:
        """Where that cannot be done they stay missing, and it is tried again now and then."""
        is_allowed = self._replacements < self._options.max_restarts
        if self._crew.has_lost and is_allowed and time.monotonic() >= self._next_replacement:
            try:
                self._recovery.replace_at_once()
                self._replacements += 1
            except ClusterError as refusal:
                self._next_replacement = time.monotonic() + self._options.hang_timeout
                notify(f"{refusal} Until then its nodes are missing.")
