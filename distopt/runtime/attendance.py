"""Slots that wait only so long. A decision counts if its group answers in time, or is void."""

import time
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from distopt.arrays import Bytes
from distopt.cluster.crew import Call, GroupsLost, Turn
from distopt.errors import ClusterError, notify
from distopt.local.conditions import Measurements
from distopt.local.events import check_drawn_alike
from distopt.model.sharing import ParameterUse
from distopt.runtime.deployment import Deployment
from distopt.runtime.finished import Finished
from distopt.runtime.group import Group
from distopt.runtime.group_run import GroupRun, Stepped
from distopt.runtime.measuring import by_group
from distopt.runtime.revivals import Revivals
from distopt.runtime.stage import Stage

_WARM_UP_SECONDS = 1.0  # the first slot after a set-up loads code and solvers, at an uneven pace
_LOOK_SECONDS = 0.25
_ALWAYS_LATE = 10  # turns in a row. A stopped actor is late only once, and a busy host now and then


class Attended(NamedTuple):
    replies: dict[int, Stepped]  # with an understudy's for each group that is missing
    missing: Collection[int] = ()
    uses: list[ParameterUse] | None = None  # if they were asked for, and all have answered


class _Answer(NamedTuple):
    stepped: Stepped
    uses: list[ParameterUse]


class Attendance:
    """A missing group comes back with the state that its understudy has kept up meanwhile."""

    def __init__(self, deployment: Deployment, revivals: Revivals, patience: float) -> None:
        self._deployment, self._crew, self._revivals = deployment, deployment.crew, revivals
        self._patience, self._turns = patience, count(1)
        self.after_set_up()

    def after_set_up(self) -> None:
        self._held: dict[int, Bytes] = {}  # the state that each group is known to be in
        self._since: dict[int, int] = {}  # the turn in which each was last given its state
        self._linked, self._is_warm = set(self._deployment.groups), False
        self._times_late: Counter[int] = Counter()

    def gather(self, now: Finished, needed: set[int]) -> None:
        """Waits for these groups, before work that cannot go on without them."""
        deadline = time.monotonic() + self._crew.hang_timeout
        self._call_the_roll(needed - self._away(now, 0.0))
        while away := self._away(now, _LOOK_SECONDS) & needed:
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"A change needs every node that stays, and {self._names(now.stage, away)} did "
                    f"not answer in hang_timeout={self._crew.hang_timeout:g} s. Try again later, "
                    "or run.remove(*step.missing), with mend= for links to go round them."
                )
            time.sleep(_LOOK_SECONDS / 10)  # as there is nothing to wait on for a dead one
        self._revivals.drop(self._deployment.groups)
        self._held = {}

    def step(
        self, now: Finished, measured: Mapping[int, Measurements], wants_uses: bool
    ) -> Attended:
        stage, team = now.stage, now.stage.team
        called = self._present(now)
        answers = self._turn(now, called, measured, wants_uses)
        # A virtual queue can give back what a late group sent. A State may already have used it.
        while stage.has_readers and 0 < len(answers) < len(called):
            called = list(answers)
            answers = self._turn(now, called, measured, wants_uses)

        replies = {g: own.stepped for g, own in answers.items()}
        self._held = {g: reply.state for g, reply in replies.items()}
        if replies:
            team.slot_seconds += max(reply.seconds for reply in replies.values())
            checksums = [reply.checksum for reply in replies.values()]
            check_drawn_alike(max(checksums), min(checksums))
        if missing := [g for g in team.active if g not in replies]:
            states = now.snapshot.state.by_group
            replies |= {g: stage.understudies.sit_out(g, states[g]) for g in missing}
            return Attended(replies, missing)
        self._revivals.note_all_present()
        uses = [use for own in answers.values() for use in own.uses]
        return Attended(replies, (), uses if wants_uses else None)

    def _turn(
        self,
        now: Finished,
        groups: list[int],
        measured: Mapping[int, Measurements],
        wants_uses: bool,
    ) -> dict[int, _Answer]:
        stage, states, number = now.stage, now.snapshot.state.by_group, next(self._turns)
        held, self._held = self._held, {}
        behind = [g for g in groups if held.get(g) is not states[g]]
        earlier = by_group(now.measured, self._crew.group_of) if behind else {}
        self._since |= dict.fromkeys(behind, number)
        calls = {}
        for g in groups:
            first = stage.team.resumption(g, states[g], earlier.get(g, {})) if g in behind else []
            step = Call(GroupRun.step, now.snapshot.slot, measured.get(g, {}), False)
            calls[g] = Call(_answer, first, step, wants_uses)
        patience, self._is_warm = self._patience + _WARM_UP_SECONDS * (not self._is_warm), True
        turn = Turn(number, {g: self._since[g] for g in groups}, patience)
        answers = self._crew.call_in_time(calls, turn, stage.deciding_groups)
        self._note_the_late(stage, groups, answers)
        return answers

    def _away(self, now: Finished, seconds: float) -> set[int]:
        """The groups that cannot be called, after a wait."""
        self._revivals.replace_the_dead()
        self._linked -= self._deployment.unprepared
        unavailable = self._crew.unavailable(seconds)
        self._revivals.advance(now, unavailable)
        return unavailable | self._deployment.unprepared

    def _present(self, now: Finished) -> list[int]:
        """They are linked anew if one is a replacement, or was away when that was last done."""
        groups = set(self._deployment.groups)
        away = self._away(now, self._patience)
        while not self._linked.issuperset(groups - away):
            self._call_the_roll(groups - away)
            away |= self._crew.unavailable(self._patience)
            self._linked = set()
            with suppress(GroupsLost):  # which the next roll call shows
                self._deployment.link(now.stage.plan, without=away)
                self._linked = groups - away
        return [g for g in now.stage.team.active if g not in away]

    def _call_the_roll(self, groups: Collection[int]) -> None:
        """One that has fallen silent since its last call is then unavailable."""
        self._crew.dispatch(dict.fromkeys(groups, Call(Group.in_turn)))

    def _note_the_late(self, stage: Stage, called: list[int], answered: Collection[int]) -> None:
        for g in called:
            self._times_late[g] = 0 if g in answered else self._times_late[g] + 1
        if always := [g for g in called if self._times_late[g] == _ALWAYS_LATE]:
            notify(
                f"The last {_ALWAYS_LATE} decisions of {self._names(stage, always)} all came too "
                f"late to count. Raise patience={self._patience:g}, or give them more actors."
            )

    def _names(self, stage: Stage, groups: Collection[int]) -> str:
        return stage.plan.network.names(np.flatnonzero(np.isin(self._crew.group_of, list(groups))))


def _answer(group: Group, first: list[Call[Any]], step: Call[Stepped], wants_uses: bool) -> _Answer:
    group.in_turn(*first)
    return _Answer(group.in_run(step), group.parameter_uses() if wants_uses else [])
