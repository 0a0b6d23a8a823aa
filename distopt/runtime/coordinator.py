"""The coordinator: it lets node 1 run more slots, passes its records on, and stores snapshots."""

import sys
import threading
import time
from collections.abc import Callable
from dataclasses import replace

from distopt.arrays import Floats
from distopt.cluster.crew import Call
from distopt.local.outcome import SolveFailed, SubproblemFault
from distopt.local.problems import Found
from distopt.methods.judge import Verdict
from distopt.model.plan import Plan
from distopt.options import Options
from distopt.record import CUT_SHORT, Progress
from distopt.runtime.answer import own_ports, own_values
from distopt.runtime.deployment import Deployment
from distopt.runtime.group_states import GroupStates, LeftInPlace
from distopt.runtime.handover import Answer, Handover
from distopt.runtime.history import Trace, progress_of, with_record
from distopt.runtime.interrupts import deferred_interrupt
from distopt.runtime.leader import Leader, Standing
from distopt.runtime.observer import Observer
from distopt.runtime.recording import TIME_AVERAGES
from distopt.runtime.snapshot import Snapshot
from distopt.runtime.team import Team

_CALL_SECONDS = 0.5  # how long the nodes run before the coordinator looks up
_MOST_SPEED_UP = 10  # of the slots in a call, lest one quick call make the next a very long one
_MOST_DECISIONS = 2_000_000  # numbers streamed in one call
_SNAPSHOT_SHARE, _SNAPSHOT_PAUSE = 0.01, 1.0  # of the run's time at most, and in seconds at least
# On average, 2 MB. Every actor's state comes to the one driver, which must find memory for it.
_SNAPSHOT_NUMBERS_A_SECOND = 250_000


class Coordinator:
    """One solve. After a failure, ``run`` is called again and goes on from the last snapshot.

    Checks fall on slots that depend only on the state, so a replay makes the same decisions.
    """

    def __init__(
        self,
        deployment: Deployment,
        team: Team,
        plan: Plan,
        options: Options,
        handover: Handover,
        observer: Observer,
        deadline: float,
    ) -> None:
        self.earlier_solve: GroupStates | LeftInPlace | None = None  # to start warm from
        self.has_new_data = False  # since that solve
        self.end_states: GroupStates | LeftInPlace | None = None  # for the next
        self.on_snapshot: Callable[[Snapshot[GroupStates]], None] | None = None
        self.on_milestone: Callable[[], None] | None = None  # at a record, as the slots double
        self.slot = 0
        self.history: list[Progress] = []
        self.trace = Trace()
        self.snapshot_seconds = 0.0
        self._deployment, self._team, self._plan = deployment, team, plan
        self.options, self._handover = options, handover
        self._observer, self._deadline = observer, deadline
        # The slots and records of the method before a hand-over.
        self._prologue: tuple[int, list[Progress]] = 0, []
        self._snapshot: Snapshot[GroupStates] | None = None
        self._earlier_answer: Answer | None = None  # if it is better than the last method's
        self._has_values = False
        self._interrupt = threading.Event()
        self._began = time.perf_counter()
        fetched = team.state_size if deployment.crew.is_remote else 0
        self._snapshot_pause = max(_SNAPSHOT_PAUSE, fetched / _SNAPSHOT_NUMBERS_A_SECOND)
        self._next_snapshot = self._began + self._snapshot_pause
        self._stride = self._next_milestone = 1
        self._unsure_slot = -1  # whose values may be another model's
        # A replay after a failure must not tell the user anything twice.
        self._slots_recorded = self._slots_streamed = 0

    def resume_from(self, snapshot: Snapshot[GroupStates], is_sure: bool) -> None:
        """Unless it is sure to be of this model, its own slot is not judged."""
        self._snapshot, self._unsure_slot = snapshot, -1 if is_sure else snapshot.slot
        self._slots_recorded = self._slots_streamed = snapshot.slot
        self._began -= snapshot.history[-1].seconds if snapshot.history else 0.0

    def run(self) -> tuple[Verdict, Standing]:
        """The standing has no reading if the status was settled before any slot could finish."""
        with deferred_interrupt(self._interrupt):
            verdict, standing = self._run_method()
            while verdict is None:
                found = self._team.readout(), self._team.multipliers()
                self._handover.first_answer = Answer(standing, *found)
                self._hand_over(f", which had not finished after {self.slot:,} slots")
                verdict, standing = self._run_method()
            return verdict, standing

    def readout(self) -> dict[str, Floats]:
        """Of the answer, after `run`."""
        return self._earlier_answer.readout if self._earlier_answer else self._team.readout()

    def multipliers(self) -> list[Found]:
        earlier = self._earlier_answer
        return earlier.multipliers if earlier else self._team.multipliers()

    def _run_method(self) -> tuple[Verdict | None, Standing]:
        """There is no verdict if another method is to take over."""
        verdict, self._earlier_answer = self._roll_back(), None
        while verdict is None and not self._must_stop():
            standing = self._go_on()
            verdict = standing.verdict
        if not self._has_values:
            return verdict, standing
        self.end_states = self._end_states(verdict)
        is_decided = verdict is not None or self.slot == self._unsure_slot
        standing = self._team.lead(Call(Leader.finish, self.slot, is_decided))
        if not self._interrupt.is_set():
            verdict = verdict or standing.verdict
        verdict = verdict or self._limit_reached()
        if verdict and verdict.status in CUT_SHORT:
            standing, self._earlier_answer = self._handover.best_so_far(standing)
        if verdict and (earlier := self._earlier_answer):
            remark = f"The values are those of slot {earlier.standing.slot:,}, the best so far."
            verdict = Verdict(verdict.status, f"{verdict.message} {remark}")
        self._record(standing)
        return verdict or self._limit_reached(), standing  # the callback may have interrupted

    def _must_stop(self) -> bool:
        if not self._has_values:
            return False
        due = self._handover.slot
        is_due = due is not None and self.slot >= due
        return bool(self._limit_reached()) or (is_due and self._can_hand_over())

    def _roll_back(self) -> Verdict | None:
        snapshot = self._snapshot
        self._has_values, self.trace = snapshot is not None, snapshot.trace if snapshot else Trace()
        if snapshot is None:
            self.slot, self.history = self._prologue[0], list(self._prologue[1])
            is_warm = self._team.begin(self.earlier_solve)
            self._team.lead(Call(Leader.start, self.slot, is_warm, self.has_new_data))
            return None
        self.slot, self.history = snapshot.slot, list(snapshot.history)
        self._team.begin(snapshot.state)
        return snapshot.verdict if self.options.tol >= snapshot.tol else None

    def _go_on(self) -> Standing:
        first, began = self.slot, time.perf_counter()
        last = min(self.options.max_slots, self._handover.slot or sys.maxsize)
        # A method that has just started over needs a slot before it can hand over.
        most = min(self._stride, max(last - first, 1))
        if is_streamed := self.options.on_decision is not None:
            most = min(most, max(1, _MOST_DECISIONS // max(int(self._plan.trees.size.sum()), 1)))
        try:
            standing = self._team.lead(Call(Leader.run, first, most, is_streamed))
        except SubproblemFault as fault:
            return self._absorb(fault)
        self.slot, self._has_values = standing.slot, standing.has_values
        self._set_stride(self.slot - first, began, has_checked=standing.reading is not None)

        if length := self._plan.trace_length:
            self.trace = self.trace.with_samples(self._team.samples(), length)
        if is_streamed:
            self._stream_decisions(first)
        if standing.reading is None:
            self._observer.tick(self.slot)
        elif standing.verdict is None and not self._must_stop():
            self._record(standing)
        is_due = self._has_values and time.perf_counter() > self._next_snapshot
        if is_due and not standing.verdict and self._needs_snapshots:
            self._take_snapshot(None)
        return standing

    def _set_stride(self, slots: int, began: float, has_checked: bool) -> None:
        """A check is allowed as long again, lest its time be taken for slow slots."""
        now = time.perf_counter()
        allowed = min(_CALL_SECONDS * (1 + has_checked), self._deadline - now)
        self._stride = max(
            1, int(min(_MOST_SPEED_UP * self._stride, slots * allowed / (now - began)))
        )

    def _stream_decisions(self, first: int) -> None:
        columns, on_decision = self._team.decisions(self.slot - first), self.options.on_decision
        assert on_decision is not None
        names = own_ports(self._plan)
        for slot in range(max(first, self._slots_streamed), self.slot):
            for label, values in own_values(self._plan, names, columns[:, slot - first]):
                self._tell_user(on_decision, label, slot, values)
            self._slots_streamed = slot + 1

    def _absorb(self, fault: SubproblemFault) -> Standing:
        self.slot, self._has_values = self.history[-1].slot if self.history else 0, False
        self._deployment.link(self._plan)
        if isinstance(fault, SolveFailed) and self._can_hand_over():
            self._hand_over(", whose local solvers had failed")
            self._roll_back()
            return self._go_on()
        return self._team.lead(Call(Leader.absorb, fault, self.slot))

    def _can_hand_over(self) -> bool:
        self._team.dismiss()
        return self._handover.is_possible()

    def _hand_over(self, reason: str) -> None:
        options = replace(self._handover.take(reason), seed=self.options.seed)
        self.options, self._prologue = options, (self.slot, self.history)
        self._snapshot = self.earlier_solve = None
        self._team.use(options)
        self._observer.stage(self._handover.note.removesuffix("."))
        self._observer.begin(
            options.max_slots,
            options.tol,
            options.time_limit and self._deadline - time.perf_counter(),
        )

    def _limit_reached(self) -> Verdict | None:
        options = self.options
        if self._interrupt.is_set():
            return Verdict("interrupted", f"Interrupted at slot {self.slot:,}.")
        if self.slot >= options.max_slots:
            return Verdict("slot_limit", self._explain(f"Ran all {self.slot:,} slots"))
        if time.perf_counter() > self._deadline:
            reached = f"Reached time_limit={options.time_limit:g} s at slot {self.slot:,}"
            return Verdict("time_limit", self._explain(reached))
        return None

    def _explain(self, reached: str) -> str:
        if self._plan.is_online:
            return f"{reached}; {TIME_AVERAGES}."
        if not self.options.tol:
            return f"{reached}; tol=0 sets no goal to meet."
        tol = self.options.promised_tol or self.options.tol
        return f"{reached} before the answer was shown to meet tol={tol:g}."

    def _record(self, standing: Standing) -> None:
        record = progress_of(self._plan, standing, time.perf_counter() - self._began)
        self.history = with_record(self.history, record)
        self._observer.record(record)
        if self.on_milestone and self.slot >= self._next_milestone:
            self.on_milestone()
            self._next_milestone = 2 * self.slot
        if self.slot > self._slots_recorded:
            self._slots_recorded = self.slot
            if self.options.callback:
                self._tell_user(self.options.callback, record)

    def _tell_user(self, function: Callable[..., object], *arguments: object) -> None:
        try:
            function(*arguments)
        except KeyboardInterrupt:
            self._interrupt.set()

    @property
    def _needs_snapshots(self) -> bool:
        may_recover = self._deployment.crew.is_remote and self.options.max_restarts > 0
        return may_recover or self.on_snapshot is not None

    def _end_states(self, verdict: Verdict | None) -> GroupStates | LeftInPlace:
        if self._needs_snapshots or not self._deployment.crew.is_remote:
            return self._take_snapshot(verdict).state
        return self._team.leave_states_in_place()

    def _take_snapshot(self, verdict: Verdict | None) -> Snapshot[GroupStates]:
        options, began = self.options, time.perf_counter()
        states, history = self._team.states(), list(self.history)
        if verdict and verdict.status == "slot_limit":
            verdict = None  # a stall, which may be good enough for the tol of a resumed run
        self._snapshot = Snapshot(
            options.method, self.slot, states, history, verdict, options.tol, self.trace
        )
        if self.on_snapshot:
            self.on_snapshot(self._snapshot)
        spent = time.perf_counter() - began
        self.snapshot_seconds += spent
        self._next_snapshot = began + max(spent / _SNAPSHOT_SHARE, self._snapshot_pause)
        return self._snapshot
