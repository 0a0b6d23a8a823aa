"""The groups of an online run, which are put back where it stands whenever they may have moved."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from distopt.cluster.crew import Call, GroupsLost
from distopt.errors import ClusterError, ModelError
from distopt.local.outcome import SubproblemFault
from distopt.model.plan import Plan
from distopt.options import Options, Request
from distopt.process import OneThread
from distopt.runtime.attendance import Attendance
from distopt.runtime.deployment import Deployment
from distopt.runtime.event_watch import EventWatch
from distopt.runtime.finished import Finished
from distopt.runtime.group import Group
from distopt.runtime.group_run import GroupRun, Stepped
from distopt.runtime.group_states import GroupStates
from distopt.runtime.leader import Leader, Standing
from distopt.runtime.measuring import Place, by_group
from distopt.runtime.observer import Observer
from distopt.runtime.recovery import Recovery
from distopt.runtime.revivals import Revivals
from distopt.runtime.roster import Roster
from distopt.runtime.session import Session
from distopt.runtime.stage import Stage
from distopt.runtime.state_identity import identities

T = TypeVar("T")


class Slot(NamedTuple):
    replies: dict[int, Stepped]
    missing: Collection[int]  # groups
    states: GroupStates
    standing: Standing | None  # if there was a check
    next_check: int


class Company:
    # Both are known from the first set-up on.
    deployment: Deployment
    options: Options

    def __init__(self, session: Session, request: Request, observer: Observer) -> None:
        self._session, self._request, self._observer = session, request, observer
        self._recovery = Recovery(session, request.max_restarts, observer.stage)
        self._one_thread, self._event_watch = OneThread(), EventWatch()
        self._attendance: Attendance | None = None
        self._stage: Stage | None = None  # that the groups are set up for
        self._held: GroupStates | None = None  # that they are known to be in
        self._is_new, self._is_linked = True, False
        self.slot_seconds = 0.0

    @property
    def restarts(self) -> int:
        return self._recovery.restarts

    def start(self, work: Callable[[Stage], Finished]) -> Finished:
        """``work`` must leave the groups where it says that the run stands."""
        first = self._on_new_stage(work)
        self._held = first.snapshot.state
        return first

    def ready_for(self, now: Finished, roster: Roster) -> None:
        """Nothing is touched until the graph is known to connect what it must."""
        if self._request.backend == "inprocess" and roster.members[-1].pin:
            raise ModelError('pin needs backend="ray". Leave it out, or change the backend.')
        self._session.check(roster, now.stage.plan)
        if self._attendance:
            self._attendance.gather(now, now.stage.groups_staying_in(roster))

    def with_owed_paid(self, now: Finished, states: GroupStates, groups: set[int]) -> GroupStates:
        """What these groups would have read in the next slot is added to their States now."""
        team, crew = now.stage.team, self.deployment.crew
        earlier = by_group(now.measured, crew.group_of)
        pay = Call(Group.in_run, Call(GroupRun.pay_in_owed, now.snapshot.slot))
        calls = {
            g: Call(Group.in_turn, *team.resumption(g, states.by_group[g], earlier.get(g, {})), pay)
            for g in groups
        }
        try:
            work = partial(crew.call, calls)
            replies = work() if self._attendance else self._at_the_nodes(now, work)
        except GroupsLost as lost:
            raise ClusterError(f"{lost} Try again.") from None
        return replace(
            states, by_group=states.by_group | {g: own[-1] for g, own in replies.items()}
        )

    def with_roster(self, now: Finished, roster: Roster, work: Callable[[Stage], T]) -> T:
        self._stage = None
        self._session.take(roster, self._request)
        with now.first_values():
            return self._on_new_stage(work)

    def restaged(self, now: Finished) -> Finished:
        """The same, unless a change that failed has left the groups with another graph."""
        if self._stage is now.stage:
            return now
        stage = self.with_roster(now, now.stage.roster, lambda stage: stage)
        states = now.snapshot.state.arranged_for(stage.team.spaces)
        return replace(now, stage=stage, snapshot=replace(now.snapshot, state=states))

    def fresh_states(self, stage: Stage, slot: int) -> GroupStates:
        """As at the start of a run. A node that comes back later must not repeat its events."""
        assert self.options.seed is not None
        team, seed = stage.team, self.options.seed + (slot << 64)
        team.use(replace(self.options, seed=seed))
        team.begin(None)
        team.use(self.options)
        team.lead(Call(Leader.start, 0, False, False))
        return team.states()

    def identity(self, stage: Stage) -> dict[str, Any]:
        if self._request.checkpoint is None:
            return {}
        asked = replace(self.options, seed=self._request.seed)
        return identities(self.deployment, stage.plan, stage.bounds, asked)(asked.method)

    def run_slot(self, now: Finished, values: dict[Place, Any]) -> Slot:
        team = now.stage.team
        team.slot_seconds = 0.0
        if self._attendance:
            with self._one_thread():
                slot = self._run_in_time(self._attendance, now, values)
        else:
            slot = self._at_the_nodes(now, partial(self._run_with_all, now, values))
            self._held = slot.states
        self.slot_seconds += team.slot_seconds
        return slot

    def read_out(self, now: Finished, may_recover: bool) -> tuple[Standing, dict[str, Any]]:
        stage, finish = now.stage, Call(Leader.finish, now.snapshot.slot, True)
        if self._attendance:
            team = stage.understudies.team(now.snapshot.state)
            return team.lead(finish), team.readout()

        def work() -> tuple[Standing, dict[str, Any]]:
            standing = stage.team.lead(finish)
            self._event_watch.look(stage.plan, stage.team, self.deployment, is_over=True)
            return standing, stage.team.readout()

        return self._at_the_nodes(now, work, may_recover)

    def _run_with_all(self, now: Finished, values: dict[Place, Any]) -> Slot:
        stage, slot, team = now.stage, now.snapshot.slot, now.stage.team
        checks = slot + 1 >= now.next_check
        try:
            replies = team.step(slot, by_group(values, team.spaces.group_of), checks)
        except SubproblemFault as fault:
            self.deployment.link(stage.plan)
            team.lead(Call(Leader.absorb, fault, slot))  # which adds its advice
            raise
        if checks:
            self._event_watch.look(stage.plan, team, self.deployment, is_over=False)
        leader = replies[team.spaces.leading_group]
        return Slot(replies, (), _after(now, replies), leader.standing, leader.next_check)

    def _run_in_time(self, attendance: Attendance, now: Finished, values: dict[Place, Any]) -> Slot:
        """A check needs every node, so it is made on their states, by understudies."""
        stage, slot, states = now.stage, now.snapshot.slot, now.snapshot.state
        checks, measured = slot + 1 >= now.next_check, by_group(values, stage.team.spaces.group_of)
        try:
            replies, missing, uses = attendance.step(
                now, measured, checks and stage.plan.has_events
            )
        except SubproblemFault as fault:
            stage.understudies.team(states).lead(Call(Leader.absorb, fault, slot))
            raise
        if uses is not None:
            self._event_watch.judge(stage.plan, uses, is_over=False)
        if not checks:
            return Slot(replies, missing, _after(now, replies), None, now.next_check)
        team = stage.understudies.team(_after(now, replies))
        standing = team.lead(Call(Leader.check, slot + 1))
        states = team.states().arranged_for(stage.team.spaces)
        return Slot(replies, missing, states, standing, team.next_check())

    def _on_new_stage(self, work: Callable[[Stage], T]) -> T:
        """Sets the groups up for the session's roster. ``work`` may leave them in any state."""

        def attempt() -> T:
            self._stage = self._held = None
            deployment, plan, options = self._set_up()
            if self._is_new:
                self._is_new = False
                self.deployment, self.options = deployment, options.seeded()
                if options.patience:
                    revivals = Revivals(deployment, self._recovery, self._session.revival, options)
                    self._attendance = Attendance(deployment, revivals, options.patience)
            stage = Stage(deployment.crew, self._session.roster, plan, self.options)
            found = work(stage)
            self._stage = stage
            return found

        with self._one_thread():
            return self._recovery.attempt(attempt)

    def _set_up(self) -> tuple[Deployment, Plan, Options]:
        found = self._session.set_up(self._request, self._observer, may_cut=False)
        self._is_linked = True
        if self._attendance:
            self._attendance.after_set_up()
        return found

    def _at_the_nodes(self, now: Finished, work: Callable[[], T], may_recover: bool = True) -> T:
        """From the last finished step. The groups are then out of place until another finishes."""

        def attempt() -> T:
            held, self._held = self._held, None
            if self.deployment.unprepared:
                with now.first_values():
                    self._set_up()
            elif not self._is_linked:  # groups that stopped in mid-slot may have left messages
                self.deployment.link(now.stage.plan)
            self._is_linked = False
            if held is not now.snapshot.state:
                team = now.stage.team
                team.resume(now.snapshot.state, by_group(now.measured, team.spaces.group_of))
            found = work()
            self._is_linked = True
            return found

        if self.deployment.crew.is_remote:
            return self._recovery.attempt(attempt) if may_recover else attempt()
        with self._one_thread():
            return attempt()


def _after(now: Finished, replies: dict[int, Stepped]) -> GroupStates:
    states = now.snapshot.state
    return replace(states, by_group=states.by_group | {g: r.state for g, r in replies.items()})
