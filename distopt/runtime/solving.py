"""One solve, from options to result: set up, resume or start warm, run, recover, and read out."""

import math
import time
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from distopt.errors import warn
from distopt.files import FilePath
from distopt.methods import METHODS
from distopt.methods.declaration import Traits
from distopt.methods.judge import Verdict
from distopt.methods.selection import successor
from distopt.methods.state import memory_in, state_of_memory
from distopt.model.coarse_fingerprint import escapes_coarse_digest
from distopt.model.fingerprint import digest, values_digest
from distopt.model.plan import Plan
from distopt.model.sharing import likely_slips
from distopt.options import Options, Request
from distopt.process import one_thread
from distopt.record import Record, Stats
from distopt.runtime import snapshot
from distopt.runtime.coordinator import Coordinator
from distopt.runtime.deployment import Deployment
from distopt.runtime.event_watch import EventWatch
from distopt.runtime.group_states import GroupStates, LeftInPlace
from distopt.runtime.handover import Handover
from distopt.runtime.leader import Standing
from distopt.runtime.observer import Observer
from distopt.runtime.recording import fill_in, has_answer, record_of, with_tallies
from distopt.runtime.recovery import Recovery
from distopt.runtime.session import Session
from distopt.runtime.state_identity import identities, layout_digest
from distopt.runtime.team import Team


@dataclass
class LastState:
    """Where a solve ended, for the next to start from."""

    states: GroupStates | LeftInPlace
    layout: int  # digests of what the state's arrays stand for, and of the Parameters' values
    parameters: int


class Solve:
    def __init__(
        self,
        session: Session,
        request: Request,
        observer: Observer,
        last: LastState | None,
        has_handed_over: bool,
        wants_certificate: bool = False,
    ):
        """With ``wants_certificate``, an infeasible problem's `duals` are its proof, if any."""
        self._wants_certificate = wants_certificate
        self._session, self._request, self._observer = session, request, observer
        self.last, self.has_handed_over = last, has_handed_over
        self._began = time.perf_counter()
        self._recovery = Recovery(session, request.max_restarts, observer.stage)
        self._coordinator: Coordinator | None = None
        self._event_watch = EventWatch()
        self._saved = snapshot.take_up(request.checkpoint)

    def run(self) -> Record:
        with one_thread():
            return self._recovery.attempt(self._attempt)

    def _attempt(self) -> Record:
        # A checkpoint that has whole copies of every variable goes on with them.
        may_cut = self._saved is None or "pieces" in self._saved[1]
        deployment, plan, options = self._session.set_up(self._request, self._observer, may_cut)
        if self._coordinator is None:
            self._plan, self._bounds = plan, plan.bounds()
            self._layout_for = cache(partial(layout_digest, plan))
            options = self._first_options(deployment, plan, options)
            self._coordinator = self._coordinate(deployment, plan, options)
            self._traffic_before = deployment.crew.traffic()
            self._setup_seconds = time.perf_counter() - self._began
            self._observer.begin(options.max_slots, options.tol, options.time_limit)
        verdict, standing = self._coordinator.run()
        self._warn_of_unshared_events(deployment, is_over=True)
        return self._record(deployment, self._coordinator.options, verdict, standing)

    def _first_options(self, deployment: Deployment, plan: Plan, options: Options) -> Options:
        """A hand-over that the checkpoint or an earlier solve has made is not waited for again."""
        following = successor(
            self._request, options, Traits.of(plan.outlines.values(), plan.regime)
        )
        self._handover = Handover(following, deployment, plan, self._session.roster.builds_nodes)
        if self._saved and following:
            is_made, where = self._saved[0].method == following.method, "before the checkpoint"
        else:
            is_made, where = self.has_handed_over, "in an earlier solve"
        is_taken = is_made and self._handover.is_possible()
        return self._handover.take(f" {where}") if is_taken else options

    def _coordinate(self, deployment: Deployment, plan: Plan, options: Options) -> Coordinator:
        self._parameters = digest([str(deployment.digest(values_digest)), self._bounds.tobytes()])
        seeded = options.seeded()
        deadline = time.perf_counter() + (options.time_limit or math.inf)
        self._team = Team(deployment.crew, plan, seeded, self._bounds)
        coordinator = Coordinator(
            deployment, self._team, plan, seeded, self._handover, self._observer, deadline
        )

        if (last := self.last) and self._wants_warm_start(options, last):
            coordinator.earlier_solve = last.states
            coordinator.has_new_data = last.parameters != self._parameters
        if (path := options.checkpoint) is not None:
            identity = identities(deployment, plan, self._bounds, options)
            coordinator.on_snapshot = lambda new: snapshot.save(path, new, identity(new.method))
            if self._saved:
                self._resume(coordinator, deployment, path, identity(options.method))
        for warning in likely_slips(plan):
            warn(warning)
        coordinator.on_milestone = partial(self._warn_of_unshared_events, deployment, is_over=False)
        return coordinator

    def _resume(
        self,
        coordinator: Coordinator,
        deployment: Deployment,
        path: FilePath,
        wanted: dict[str, Any],
    ) -> None:
        assert self._saved is not None
        saved, identity = self._saved
        snapshot.check_identity(path, identity, wanted)
        is_sure = "model" in identity or not any(
            deployment.describe(escapes_coarse_digest).values()
        )
        if not is_sure:
            warn(
                f"The checkpoint {str(path)!r} does not record this model's sparsity patterns, "
                "integer entries or atoms' inner data. It is taken to be of this model, but its "
                "status and bound will be proven again. Move it away if the model has changed."
            )
            memory = memory_in(saved.state, METHODS[saved.method].control().MEMORY)
            if not memory.can_start_warm:
                return
            memory.forget_proofs()
            saved = replace(saved, state=saved.state | state_of_memory(memory), verdict=None)
        coordinator.resume_from(snapshot.among_groups(path, saved, self._team.spaces), is_sure)

    def _warn_of_unshared_events(self, deployment: Deployment, is_over: bool) -> None:
        self._event_watch.look(self._plan, self._team, deployment, is_over)

    def _wants_warm_start(self, options: Options, last: LastState) -> bool:
        if last.layout != self._layout_for(options.method):
            return False
        if options.warm_start is not None:
            return options.warm_start
        if self._plan.states:  # each simulation starts from their initial values
            return False
        return METHODS[options.method].carries_on or last.parameters != self._parameters

    def _record(
        self, deployment: Deployment, options: Options, verdict: Verdict, standing: Standing
    ) -> Record:
        coordinator, plan, team = self._coordinator, self._plan, self._team
        assert coordinator is not None
        team.dismiss()
        readout, found = coordinator.readout() if standing.reading else {}, []
        if readout and has_answer(verdict.status):
            found = coordinator.multipliers()
        elif readout and self._wants_certificate and verdict.status == "infeasible":
            found = team.multipliers(as_certificate=True)
        can_start_warm = has_answer(verdict.status) and standing.can_start_warm
        states = coordinator.end_states if can_start_warm else None
        layout = self._layout_for(options.method)
        self.last = LastState(states, layout, self._parameters) if states else None
        self.has_handed_over |= bool(self._handover.note)
        is_at_limit = verdict.status in ("slot_limit", "time_limit")
        if remark := self._handover.note or (is_at_limit and self._handover.advice()):
            verdict = Verdict(verdict.status, f"{verdict.message} {remark}")

        record = record_of(
            plan,
            options.method,
            verdict,
            standing._replace(slot=coordinator.slot),
            bounds=self._bounds,
            readout=readout,
            multipliers=found,
            history=coordinator.history,
            trace=coordinator.trace,
            stats=self._stats(deployment, coordinator),
        )
        fill_in(plan, record)
        stats = self._stats(deployment, coordinator)  # reading out counts too
        return replace(record, stats=with_tallies(stats, readout))

    def _stats(self, deployment: Deployment, coordinator: Coordinator) -> Stats:
        seconds = time.perf_counter() - self._began - self._setup_seconds
        messages, size, rounds = deployment.traffic_since(self._traffic_before)
        return Stats(
            setup_seconds=self._setup_seconds,
            solve_seconds=seconds,
            check_seconds=seconds - self._team.slot_seconds,
            snapshot_seconds=coordinator.snapshot_seconds,
            messages=messages,
            bytes=size,
            rounds=rounds,
            restarts=self._recovery.restarts,
            placement=deployment.placement(),
        )
