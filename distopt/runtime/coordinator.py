"""The coordinator: it advances slots, lets the method check, and keeps a snapshot to go back to."""

import copy
import threading
import time
from collections.abc import Callable
from dataclasses import replace

from distopt.local.outcome import SubproblemFault
from distopt.methods import METHODS
from distopt.methods.control import Ending, Reading, Verdict
from distopt.methods.couplings import Couplings
from distopt.options import Options
from distopt.report.progress import Display
from distopt.result import Progress
from distopt.runtime.answer import own_values
from distopt.runtime.deployment import Deployment
from distopt.runtime.dispatch import Dispatch
from distopt.runtime.interrupts import deferred_interrupt
from distopt.runtime.snapshot import Snapshot

_CALL_SECONDS = 0.5  # how long the nodes run before the coordinator looks up
_MOST_DECISIONS = 2_000_000  # numbers streamed in one call
_MOST_RECORDS = 1000
_SNAPSHOT_SHARE, _SNAPSHOT_PAUSE = 0.02, 1.0


class Coordinator:
    """One solve. After a failure, ``run`` is called again and goes on from the last snapshot.

    Checks fall on slots that depend only on the state, so a replay makes the same decisions.
    """

    def __init__(
        self,
        deployment: Deployment,
        couplings: Couplings,
        options: Options,
        display: Display,
        deadline: float,
    ) -> None:
        self.nodes = Dispatch(deployment.crew)
        self.control = METHODS[options.method].control(couplings, self.nodes, options)
        self.earlier_solve: Snapshot | None = None  # to start warm from
        self.has_new_data = False  # since that solve
        self.snapshot: Snapshot | None = None  # of this run
        self.on_snapshot: Callable[[Snapshot], None] | None = None
        self.on_record: Callable[[], None] | None = None
        self.slot = 0
        self.history: list[Progress] = []
        self.snapshot_seconds = 0.0
        self.has_values = False
        self._deployment, self._couplings, self._options = deployment, couplings, options
        self._display, self._deadline = display, deadline
        self._interrupt = threading.Event()
        self._began = time.perf_counter()
        self._next_snapshot = self._began + _SNAPSHOT_PAUSE
        self._stride = 1
        self._unsure_slot = -1  # whose values may be another model's
        # A replay after a failure must not tell the user anything twice.
        self._slots_recorded = self._slots_streamed = 0

    def resume_from(self, snapshot: Snapshot, is_sure: bool) -> None:
        """Unless it is sure to be of this model, it is a place to start, and proves nothing."""
        if not is_sure:
            snapshot.verdict, self._unsure_slot = None, snapshot.slot
            snapshot.memory.forget_proofs()
        self.snapshot = snapshot
        self._slots_recorded = self._slots_streamed = snapshot.slot
        self._began -= snapshot.history[-1].seconds if snapshot.history else 0.0

    def run(self) -> tuple[Verdict, Ending | None]:
        """There is no ending when the status was settled before any slot could finish."""
        with deferred_interrupt(self._interrupt):
            verdict = self._roll_back()
            while verdict is None and not (self.has_values and self._limit_reached()):
                verdict = self._go_on()
            if not self.has_values:
                assert verdict is not None
                return verdict, None
            self._take_snapshot(verdict)
            is_decided = verdict is not None or self.slot == self._unsure_slot
            ending = self.control.finish(self.slot, is_decided=is_decided)
            if not self._interrupt.is_set():
                verdict = verdict or ending.verdict
            verdict = verdict or self._limit_reached()
            assert verdict is not None
            exact = replace(
                ending.reading, value=ending.point.value, violation=ending.point.violation
            )
            self._record(exact)
            return verdict, ending

    def _roll_back(self) -> Verdict | None:
        self.nodes.drop_waiting()
        snapshot, earlier = self.snapshot, self.earlier_solve
        self.has_values = snapshot is not None
        if snapshot is None:
            self.slot, self.history = 0, []
            if earlier:
                self.nodes.tell("restore", **earlier.nodes)
            self.control.start(copy.deepcopy(earlier.memory) if earlier else None)
            self.control.memory.has_new_data = self.has_new_data
            return None
        self.slot, self.history = snapshot.slot, list(snapshot.history)
        self.control.memory = copy.deepcopy(snapshot.memory)
        self.nodes.tell("restore", **snapshot.nodes)
        return snapshot.verdict if self._options.tol >= snapshot.tol else None

    def _go_on(self) -> Verdict | None:
        memory = self.control.memory
        slots = min(self._stride, min(memory.next_check, self._options.max_slots) - self.slot)
        verdict, first, slot_seconds = None, self.slot, self.nodes.slot_seconds
        try:
            self._advance(slots)
            if self.slot == memory.next_check:
                reading, verdict = self.control.check(self.slot)
                self.has_values = self.control.memory is memory  # else it has started afresh
                if verdict is None and not self._limit_reached():
                    self._record(reading)
            else:
                self.nodes.flush()
                self.has_values = True
                self._display.tick(self.slot)
        except SubproblemFault as fault:
            return self._absorb(fault)
        pace = (self.nodes.slot_seconds - slot_seconds) / (self.slot - first)
        self._stride = max(1, min(10 * self._stride, int(_CALL_SECONDS / max(pace, 1e-6))))
        is_wanted = self._deployment.crew.is_remote or self.on_snapshot
        if (
            is_wanted
            and self.has_values
            and not verdict
            and time.perf_counter() > self._next_snapshot
        ):
            self._take_snapshot(None)
        return verdict

    def _advance(self, slots: int) -> None:
        on_decision, first = self._options.on_decision, self.slot
        if on_decision is None:
            self.nodes.tell("advance", slots=slots)
        else:
            slots = min(slots, max(1, _MOST_DECISIONS // max(self._couplings.size, 1)))
            self.nodes.tell("advance_and_keep", slots=slots)
            columns = self.nodes.ask("decisions")["decisions"]
            for slot in range(max(first, self._slots_streamed), first + slots):
                for label, values in own_values(self._couplings.plan, columns[:, slot - first]):
                    self._tell_user(on_decision, label, slot, values)
                self._slots_streamed = slot + 1
        self.slot += slots

    def _absorb(self, fault: SubproblemFault) -> Verdict | None:
        self.slot, self.has_values = self.history[-1].slot if self.history else 0, False
        self._deployment.unlink()
        verdict = self.control.absorb(fault, self.slot)
        if verdict is None:
            self._deployment.link(self._couplings.plan)
        return verdict

    def _limit_reached(self) -> Verdict | None:
        options = self._options
        if self._interrupt.is_set():
            return Verdict("interrupted", f"Interrupted at slot {self.slot:,}.")
        if self.slot >= options.max_slots:
            return Verdict("slot_limit", self.control.explain_limit(f"Ran all {self.slot:,} slots"))
        if time.perf_counter() > self._deadline:
            reached = f"Reached time_limit={options.time_limit:g} s at slot {self.slot:,}"
            return Verdict("time_limit", self.control.explain_limit(reached))
        return None

    def _record(self, reading: Reading) -> None:
        sign = -1.0 if self._couplings.plan.maximize else 1.0
        record = Progress(
            self.slot,
            time.perf_counter() - self._began,
            sign * reading.value,
            sign * self.control.memory.bound,
            reading.violation,
            reading.disagreement,
            reading.queue_norm,
        )
        if self.history and self.history[-1].slot == self.slot:
            self.history.pop()
        if len(self.history) >= _MOST_RECORDS:
            del self.history[1::2]
        self.history.append(record)
        self._display.record(record)
        if self.on_record:
            self.on_record()
        if self.slot > self._slots_recorded:
            self._slots_recorded = self.slot
            if self._options.callback:
                self._tell_user(self._options.callback, record)

    def _tell_user(self, function: Callable[..., object], *arguments: object) -> None:
        try:
            function(*arguments)
        except KeyboardInterrupt:
            self._interrupt.set()

    def _take_snapshot(self, verdict: Verdict | None) -> None:
        options, began = self._options, time.perf_counter()
        self.nodes.tell("state")
        state, memory = self.nodes.flush(), copy.deepcopy(self.control.memory)
        history = list(self.history)
        self.snapshot = Snapshot(
            options.method, self.slot, state, memory, history, verdict, options.tol
        )
        if self.on_snapshot:
            self.on_snapshot(self.snapshot)
        spent = time.perf_counter() - began
        self.snapshot_seconds += spent
        self._next_snapshot = began + max(spent / _SNAPSHOT_SHARE, _SNAPSHOT_PAUSE)
