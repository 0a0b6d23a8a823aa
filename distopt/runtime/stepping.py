"""An online run at the driver: one slot for each call, which either happens whole or not at all.

Every group's reply to a step holds its state. So the driver always has the run as it stood after
the last finished step, and after any kind of failure it puts the groups back to that.
"""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from distopt.arrays import Floats
from distopt.cluster.crew import Call
from distopt.errors import warn
from distopt.local.compiling import holding
from distopt.local.outcome import SubproblemFault
from distopt.methods.judge import Verdict
from distopt.model.parts import is_computed
from distopt.model.plan import Plan
from distopt.model.sharing import likely_slips
from distopt.options import Options, Request
from distopt.process import OneThread
from distopt.record import Progress, Record, Stats, Step
from distopt.runtime import measuring, snapshot
from distopt.runtime.deployment import Deployment
from distopt.runtime.event_watch import EventWatch
from distopt.runtime.group_run import Stepped
from distopt.runtime.group_states import GroupStates
from distopt.runtime.history import progress_of, with_record
from distopt.runtime.interrupts import deferred_interrupt
from distopt.runtime.leader import Leader, Standing
from distopt.runtime.measuring import Measuring, Place, by_group
from distopt.runtime.observer import Observer
from distopt.runtime.recording import TIME_AVERAGES, fill_in, record_of
from distopt.runtime.recovery import Recovery
from distopt.runtime.session import Session
from distopt.runtime.snapshot import Snapshot
from distopt.runtime.state_identity import identities
from distopt.runtime.step_answer import StepReader
from distopt.runtime.team import Team
from distopt.topology.messages import counted

T = TypeVar("T")


@dataclass(frozen=True)
class _Finished:
    """The run after a step. It is replaced in one assignment, so that Ctrl-C cannot split it."""

    snapshot: Snapshot[GroupStates]
    measured: dict[Place, Any]
    next_check: int
    values: Floats | None = None  # the step's decisions, by port


class Stepper:
    def __init__(self, session: Session, request: Request, observer: Observer) -> None:
        began = time.perf_counter()
        self._session, self._request, self._observer = session, request, observer
        self._saved = snapshot.take_up(request.checkpoint)
        self._recovery = Recovery(session, request.max_restarts, observer.stage)
        self._one_thread, self._event_watch = OneThread(), EventWatch()
        with self._one_thread():
            self._finished = self._recovery.attempt(self._start)
        self._is_in_place = self._is_linked = True
        self._replacements = self._recovery.replacements  # that have been set up
        self._traffic_before = self._deployment.crew.traffic()
        self._setup_seconds, self._seconds = time.perf_counter() - began, 0.0
        self._checkpoint_seconds = 0.0
        history = self._finished.snapshot.history
        self._earlier_seconds = history[-1].seconds if history else 0.0

    @property
    def slots(self) -> int:
        return self._finished.snapshot.slot

    def step(self, given: Any) -> Step:
        before, interrupt, is_saved = self._finished, threading.Event(), False
        reception = self._measuring.receive(given, self.slots)
        try:
            with deferred_interrupt(interrupt):
                began = time.perf_counter()
                after, step, record = self._next(reception.values, began)
                self._save(after)
                self._finished, self._is_in_place, is_saved = after, True, True
                self._seconds += time.perf_counter() - began
                self._reader.fill_in(after.values)
                if not interrupt.is_set():
                    self._announce(step, record)
                if interrupt.is_set():
                    raise KeyboardInterrupt
                self._measuring.accept(reception)
                return step
        except BaseException:  # the caller has no decisions, so the slot must not count
            self._finished, self._is_in_place = before, False
            self._reader.fill_in(before.values)
            if is_saved:
                self._save(before)
            raise

    def _next(
        self, measured: dict[Place, Any], began: float
    ) -> tuple[_Finished, Step, Progress | None]:
        before, now = self._finished, self._finished.snapshot
        replies = self._at_the_nodes(partial(self._run_slot, measured))
        leader = replies[self._team.spaces.leading_group]
        states = now.state.by_group | {g: reply.state for g, reply in replies.items()}
        samples = self._team.joined_samples({g: reply.samples for g, reply in replies.items()})
        record = leader.standing and progress_of(self._plan, leader.standing, self._age(began))
        step, values = self._reader.read(now.slot, replies)
        after = _Finished(
            replace(
                now,
                slot=now.slot + 1,
                state=replace(now.state, by_group=states),
                history=with_record(now.history, record) if record else now.history,
                trace=now.trace.with_samples(samples, self._trace_length),
            ),
            before.measured | self._measuring.lasting(measured),
            leader.next_check,
            values,
        )
        return after, step, record

    def _announce(self, step: Step, record: Progress | None) -> None:
        if on_decision := self._options.on_decision:
            for label, values in step.decisions.items():
                on_decision(label, step.slot, values)
        if record and self._options.callback:
            self._options.callback(record)

    def result(self, is_last: bool = False) -> Record:
        """The last, when a run closes, is not worth a recovery, and leaves the caller's values."""
        now = self._finished.snapshot
        standing = Standing(0, False, None, None, -math.inf, self._options.V, False)
        readout: dict[str, Any] = {}
        if now.slot:
            standing, readout = self._at_the_nodes(self._read_out, may_recover=not is_last)
        history = now.history
        if standing.reading:
            history = with_record(history, progress_of(self._plan, standing, self._age()))
        ran = f"Ran {counted(now.slot, 'slot')}"
        record = record_of(
            self._plan,
            self._options.method,
            Verdict("slot_limit", f"{ran}; {TIME_AVERAGES}." if now.slot else f"{ran}."),
            standing,
            bounds=self._bounds,
            readout=readout,
            multipliers=[],
            history=list(history),
            trace=now.trace,
            stats=self._stats(),
        )
        if not is_last:
            fill_in(self._plan, record)
        return record

    def _start(self) -> _Finished:
        self._deployment, plan, options = self._set_up()
        self._plan, self._bounds, self._options = plan, plan.bounds(), options.seeded()
        self._team = team = Team(self._deployment.crew, plan, self._options, self._bounds)
        self._reader, self._trace_length = StepReader(plan, team.spaces), plan.trace_length
        parameters = self._deployment.drivers_parameters()
        self._measuring = Measuring(plan.network, self._deployment.inlets(), parameters)
        for parameter in filter(is_computed, parameters) if self._deployment.crew.is_remote else ():
            warn(
                f"The callback of Parameter {parameter.name()!r} runs in the actors, on a copy of "
                "the data that it reads, made now. For values that change, give step a Parameter."
            )
        for warning in likely_slips(plan):
            warn(warning)

        if (path := options.checkpoint) is not None:
            self._identity = identities(self._deployment, plan, self._bounds, options)(
                options.method
            )
        if path is not None and self._saved:
            snapshot.check_identity(path, self._saved[1], self._identity)
            first = snapshot.among_groups(path, self._saved[0], team.spaces)
            measured = measuring.from_arrays(first.measured)
            self._put_back(first.state, measured)
        else:
            team.begin(None)
            team.lead(Call(Leader.start, 0, False, False))
            first, measured = Snapshot(options.method, 0, team.states(), [], None, 0.0), {}
        return _Finished(first, measured, team.next_check())

    def _set_up(self) -> tuple[Deployment, Plan, Options]:
        return self._session.set_up(self._request, self._observer, may_cut=False)

    def _at_the_nodes(self, work: Callable[[], T], may_recover: bool = True) -> T:
        """From the last finished step. The groups are then out of place until another finishes."""

        def attempt() -> T:
            if self._replacements != self._recovery.replacements:
                # Later values are measurements, and not for every actor's eyes.
                with holding(self._measuring.first_values):
                    self._set_up()
                self._replacements, self._is_linked = self._recovery.replacements, True
            self._relink()
            was_in_place, self._is_in_place, self._is_linked = self._is_in_place, False, False
            if not was_in_place:
                self._put_back(self._finished.snapshot.state, self._finished.measured)
            found = work()
            self._is_linked = True
            return found

        if self._deployment.crew.is_remote:
            return self._recovery.attempt(attempt) if may_recover else attempt()
        with self._one_thread():
            return attempt()

    def _relink(self) -> None:
        """Groups that stopped in mid-slot may have left messages on their links."""
        if not self._is_linked:
            self._deployment.link(self._plan)
            self._is_linked = True

    def _put_back(self, states: GroupStates, measured: dict[Place, Any]) -> None:
        self._team.begin(states)
        self._team.remember(by_group(measured, self._deployment.crew.group_of))

    def _run_slot(self, values: dict[Place, Any]) -> dict[int, Stepped]:
        slot, checks = self.slots, self.slots + 1 >= self._finished.next_check
        addressed = by_group(values, self._deployment.crew.group_of)
        try:
            replies = self._team.step(slot, addressed, checks)
        except SubproblemFault as fault:
            self._relink()
            self._is_linked = False
            self._team.lead(Call(Leader.absorb, fault, slot))  # which adds its advice
            raise
        if checks:
            self._event_watch.look(self._plan, self._team, self._deployment, is_over=False)
        return replies

    def _read_out(self) -> tuple[Standing, dict[str, Any]]:
        standing = self._team.lead(Call(Leader.finish, self.slots, True))
        self._event_watch.look(self._plan, self._team, self._deployment, is_over=True)
        return standing, self._team.readout()

    def _save(self, finished: _Finished) -> None:
        if (path := self._options.checkpoint) is not None:
            began = time.perf_counter()
            whole = replace(finished.snapshot, measured=measuring.as_arrays(finished.measured))
            snapshot.save(path, whole, self._identity)
            self._checkpoint_seconds += time.perf_counter() - began

    def _age(self, step_began: float | None = None) -> float:
        """The seconds spent in steps. The time between them is the caller's."""
        in_this = time.perf_counter() - step_began if step_began else 0.0
        return self._earlier_seconds + self._seconds + in_this

    def _stats(self) -> Stats:
        messages, size, rounds = self._deployment.traffic_since(self._traffic_before)
        return Stats(
            setup_seconds=self._setup_seconds,
            solve_seconds=self._seconds,
            check_seconds=max(self._seconds - self._team.slot_seconds, self._checkpoint_seconds),
            snapshot_seconds=self._checkpoint_seconds,
            messages=messages,
            bytes=size,
            rounds=rounds,
            restarts=self._recovery.restarts,
            placement=self._deployment.placement(),
        )
