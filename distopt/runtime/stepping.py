"""An online run at the driver: each step or change either happens whole or not at all.

Every group's reply to a step holds its state. So the driver always has the run as it stood after
the last finished step, and after any kind of failure it puts the groups back to that.
"""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from distopt.errors import DistoptError, ModelError, warn
from distopt.methods.judge import Verdict
from distopt.model.sharing import likely_slips
from distopt.options import Request
from distopt.record import Progress, Record, Stats, Step
from distopt.runtime import measuring, saved_graph, snapshot
from distopt.runtime.changing import changed, warn_of_change
from distopt.runtime.company import Company
from distopt.runtime.finished import Finished
from distopt.runtime.history import progress_of, with_record
from distopt.runtime.interrupts import deferred_interrupt
from distopt.runtime.leader import Standing
from distopt.runtime.measuring import Measuring, Place, by_group
from distopt.runtime.observer import Observer
from distopt.runtime.recording import TIME_AVERAGES, fill_in, record_of
from distopt.runtime.roster import Roster
from distopt.runtime.session import Session
from distopt.runtime.snapshot import Snapshot
from distopt.runtime.stage import Stage
from distopt.topology.messages import counted


class Stepper:
    def __init__(self, session: Session, request: Request, observer: Observer) -> None:
        began, self._path = time.perf_counter(), request.checkpoint
        self._saved = snapshot.take_up(self._path)
        self._known_labels = saved_graph.texts(session.roster.network.labels)
        if self._path and self._saved and (graph := self._saved[0].graph):
            session.take(saved_graph.restored(self._path, graph, session.roster), request)
            self._known_labels += graph["gone"]
        self._company = company = Company(session, request, observer)
        self._finished = company.start(self._start)
        self._traffic_before = company.deployment.crew.traffic()
        self._setup_seconds, self._seconds = time.perf_counter() - began, 0.0
        self._checkpoint_seconds = 0.0
        history = self._finished.snapshot.history
        self._earlier_seconds = history[-1].seconds if history else 0.0

    @property
    def slots(self) -> int:
        return self._finished.snapshot.slot

    def step(self, given: Any) -> Step:
        reception = self._finished.measuring.receive(given, self.slots)
        before, interrupt, is_saved = self._on_its_stage(), threading.Event(), False
        try:
            with deferred_interrupt(interrupt):
                began = time.perf_counter()
                after, step, record = self._next(before.undelivered | reception.values, began)
                self._save(after)
                self._finished, is_saved = after, True
                self._seconds += time.perf_counter() - began
                after.fill_in()
                if not interrupt.is_set():
                    self._announce(step, record)
                if interrupt.is_set():
                    raise KeyboardInterrupt
                after.measuring.accept(reception)
                return step
        except BaseException:  # the caller has no decisions, so the slot must not count
            self._finished = before
            before.fill_in()
            if is_saved:
                self._save(before)
            raise

    def change(self, change: Callable[[Roster], Roster]) -> None:
        """Ctrl-C before it has ended leaves the graph as it was, like any other failure."""
        before, began, is_saved = self._on_its_stage(), time.perf_counter(), False
        stage = before.stage
        roster = change(stage.roster.opened_to_change(stage.plan.trees.root))
        if roster.members != stage.roster.members:
            roster = replace(roster, since=self.slots)
        try:
            after = changed(self._company, before, roster)
            graph = saved_graph.describe(roster, self._known_labels) if self._path else None
            after = replace(after, snapshot=replace(after.snapshot, graph=graph))
            warn_of_change(before, after)
            self._warn_of_callbacks(before.measuring, after.measuring)
            is_saved = True
            self._save(after)
            self._finished = after
        except BaseException as failure:
            self._finished = before
            if is_saved:
                with suppress(ModelError):  # as the failure may have been
                    self._save(before)
            if self._company.options.patience and isinstance(failure, Exception):
                with suppress(DistoptError):  # now, while all are known to be there
                    self._on_its_stage()
            before.fill_in()
            raise
        finally:
            self._setup_seconds += time.perf_counter() - began
        stage.reader.clear(but_for=after.stage.reader)

    def result(self, is_last: bool = False) -> Record:
        """The last, when a run closes, is not worth a recovery, and leaves the caller's values."""
        finished, options = self._on_its_stage(), self._company.options
        now, plan = finished.snapshot, finished.stage.plan
        standing = Standing(0, False, None, None, -math.inf, options.V, False)
        readout: dict[str, Any] = {}
        if now.slot:
            standing, readout = self._company.read_out(finished, may_recover=not is_last)
        history = now.history
        if standing.reading:
            history = with_record(history, progress_of(plan, standing, self._age()))
        ran = f"Ran {counted(now.slot, 'slot')}"
        record = record_of(
            plan,
            options.method,
            Verdict("slot_limit", f"{ran}; {TIME_AVERAGES}." if now.slot else f"{ran}."),
            standing,
            bounds=finished.stage.bounds,
            readout=readout,
            multipliers=[],
            history=list(history),
            trace=now.trace,
            stats=self._stats(),
            same_nodes_since=finished.stage.roster.since,
        )
        if not is_last:
            fill_in(plan, record)
        return record

    def _next(
        self, measured: dict[Place, Any], began: float
    ) -> tuple[Finished, Step, Progress | None]:
        before, now, stage = self._finished, self._finished.snapshot, self._finished.stage
        slot = self._company.run_slot(before, measured)
        samples = stage.team.joined_samples({g: own.samples for g, own in slot.replies.items()})
        record = slot.standing and progress_of(stage.plan, slot.standing, self._age(began))
        step, show = stage.reader.read(now.slot, slot.replies, slot.missing)
        (lasting, passing), group_of = before.measuring.split(measured), stage.team.spaces.group_of
        after = replace(
            before,
            snapshot=replace(
                now,
                slot=now.slot + 1,
                state=slot.states,
                history=with_record(now.history, record) if record else now.history,
                trace=now.trace.with_samples(samples, stage.trace_length),
            ),
            measured=before.measured | lasting,
            undelivered={p: own for p, own in passing.items() if group_of[p[0]] in slot.missing},
            next_check=slot.next_check,
            fill_in=show,
        )
        return after, step, record

    def _announce(self, step: Step, record: Progress | None) -> None:
        options = self._company.options
        if on_decision := options.on_decision:
            for label, values in step.decisions.items():
                on_decision(label, step.slot, values)
        if record and options.callback:
            options.callback(record)

    def _start(self, stage: Stage) -> Finished:
        deployment, identity = self._company.deployment, self._company.identity(stage)
        inputs = Measuring(stage.plan.network, deployment.inlets(), deployment.drivers_parameters())
        self._warn_of_callbacks(None, inputs)
        for warning in likely_slips(stage.plan):
            warn(warning)
        if self._path is not None and self._saved:
            snapshot.check_identity(self._path, self._saved[1], identity)
            first = snapshot.among_groups(self._path, self._saved[0], stage.team.spaces)
            measured = measuring.from_arrays(first.measured)
            stage.team.resume(first.state, by_group(measured, stage.team.spaces.group_of))
            first = replace(first, state=stage.team.states())  # with what an older file lacks
        else:
            states, measured = self._company.fresh_states(stage, slot=0), {}
            first = Snapshot(self._company.options.method, 0, states, [], None, 0.0)
        lasting, undelivered = inputs.split(measured)
        next_check = stage.team.next_check()
        return Finished(
            stage, identity, first, inputs, lasting, undelivered, next_check, stage.reader.clear
        )

    def _warn_of_callbacks(self, old: Measuring | None, new: Measuring) -> None:
        if self._company.deployment.crew.is_remote:
            for parameter in (p for p in new.computed if not (old and p in old.computed)):
                warn(
                    f"The callback of Parameter {parameter.name()!r} runs in the actors, on a copy "
                    "of the data that it reads, made now. For values that change, give step a "
                    "Parameter."
                )

    def _on_its_stage(self) -> Finished:
        """After a change has failed, the groups must first get the old graph again."""
        self._finished = self._company.restaged(self._finished)
        return self._finished

    def _save(self, finished: Finished) -> None:
        if self._path is not None:
            began = time.perf_counter()
            measured = measuring.as_arrays(finished.measured | finished.undelivered)
            snapshot.save(
                self._path, replace(finished.snapshot, measured=measured), finished.identity
            )
            self._checkpoint_seconds += time.perf_counter() - began

    def _age(self, step_began: float | None = None) -> float:
        """The seconds spent in steps. The time between them is the caller's."""
        in_this = time.perf_counter() - step_began if step_began else 0.0
        return self._earlier_seconds + self._seconds + in_this

    def _stats(self) -> Stats:
        company = self._company
        messages, size, rounds = company.deployment.traffic_since(self._traffic_before)
        return Stats(
            setup_seconds=self._setup_seconds,
            solve_seconds=self._seconds,
            check_seconds=max(self._seconds - company.slot_seconds, self._checkpoint_seconds),
            snapshot_seconds=self._checkpoint_seconds,
            messages=messages,
            bytes=size,
            rounds=rounds,
            restarts=company.restarts,
            placement=company.deployment.placement(),
        )
