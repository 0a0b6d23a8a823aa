"""One solve, from options to result: set up, resume or start warm, run, recover, and read out."""

import math
import secrets
import time
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from distopt.cluster.crew import GroupsLost
from distopt.errors import ClusterError, warn
from distopt.files import FilePath, check_writable
from distopt.methods import METHODS
from distopt.methods.blame import spelt_out
from distopt.methods.declaration import Traits
from distopt.methods.judge import Verdict
from distopt.methods.selection import successor
from distopt.methods.state import memory_in, state_of_memory
from distopt.model.coarse_fingerprint import coarse_digest, escapes_coarse_digest
from distopt.model.fingerprint import digest, model_digest, values_digest
from distopt.model.plan import Plan
from distopt.model.sharing import unshared_events, unshared_variables
from distopt.options import Options, Request
from distopt.process import one_thread
from distopt.record import Record, Stats
from distopt.runtime import snapshot
from distopt.runtime.answer import read_values, write_back
from distopt.runtime.coordinator import Coordinator
from distopt.runtime.deployment import Deployment
from distopt.runtime.duals import read_duals, write_duals
from distopt.runtime.group_states import GroupStates, LeftInPlace
from distopt.runtime.handover import Handover
from distopt.runtime.leader import Standing
from distopt.runtime.observer import Observer
from distopt.runtime.session import Session
from distopt.runtime.state_identity import identity_of, layout_digest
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
        self._restarts = 0
        self._coordinator: Coordinator | None = None
        self._warned_of: set[Hashable] = set()
        self._saved = None
        if request.checkpoint is not None:
            self._saved = snapshot.load(request.checkpoint)
            check_writable(request.checkpoint)

    def run(self) -> Record:
        while True:
            try:
                if self._restarts:
                    assert self._session.deployment is not None
                    self._session.deployment.replace_lost()
                with one_thread():
                    return self._attempt()
            except GroupsLost as lost:
                if self._restarts == self._request.max_restarts:
                    raise ClusterError(
                        f"{lost} The run had already been restarted max_restarts={self._restarts} "
                        "times. Look at that host's memory and Ray logs, and at any firewall "
                        "(link_ports= sets the ports to open). checkpoint= keeps a run's progress."
                    ) from None
                self._restarts += 1
                self._observer.stage(f"{lost} Recovering")

    def _attempt(self) -> Record:
        # A checkpoint that has whole copies of every variable goes on with them.
        may_cut = self._saved is None or "pieces" in self._saved[1]
        deployment, plan, options = self._session.set_up(self._request, self._observer, may_cut)
        if self._coordinator is None:
            self._plan, self._bounds = plan, plan.bounds()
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
        following = successor(self._request, options, Traits.of(plan.outlines.values()))
        self._handover = Handover(following, deployment, plan, self._session.builds_nodes)
        if self._saved and following:
            is_made, where = self._saved[0].method == following.method, "before the checkpoint"
        else:
            is_made, where = self.has_handed_over, "in an earlier solve"
        is_taken = is_made and self._handover.is_possible()
        return self._handover.take(f" {where}") if is_taken else options

    def _coordinate(self, deployment: Deployment, plan: Plan, options: Options) -> Coordinator:
        self._parameters = digest([str(deployment.digest(values_digest)), self._bounds.tobytes()])
        seeded = (
            options if options.seed is not None else replace(options, seed=secrets.randbits(63))
        )
        deadline = time.perf_counter() + (options.time_limit or math.inf)
        self._team = Team(deployment.crew, plan, seeded, self._bounds)
        coordinator = Coordinator(
            deployment, self._team, plan, seeded, self._handover, self._observer, deadline
        )

        if (last := self.last) and self._wants_warm_start(options, last):
            coordinator.earlier_solve = last.states
            coordinator.has_new_data = last.parameters != self._parameters
        if (path := options.checkpoint) is not None:
            digests = deployment.digest(coarse_digest), deployment.digest(model_digest)
            identity = partial(identity_of, plan, self._bounds, options, *digests)
            coordinator.on_snapshot = lambda new: snapshot.save(path, new, identity(new.method))
            if self._saved:
                self._resume(coordinator, deployment, path, identity(options.method))
        for warning in unshared_variables(plan):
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
        """Which Parameters a node draws is known only once it has drawn them."""
        plan = self._plan
        if not plan.has_events:
            return
        self._team.dismiss()
        uses = deployment.parameter_uses()
        for parameter, warning in unshared_events(plan, uses, is_over).items():
            if parameter not in self._warned_of:
                self._warned_of.add(parameter)
                warn(warning)

    def _wants_warm_start(self, options: Options, last: LastState) -> bool:
        if last.layout != layout_digest(self._plan, options.method):
            return False
        if options.warm_start is not None:
            return options.warm_start
        return METHODS[options.method].carries_on or last.parameters != self._parameters

    def _record(
        self, deployment: Deployment, options: Options, verdict: Verdict, standing: Standing
    ) -> Record:
        coordinator, plan, reading = self._coordinator, self._plan, standing.reading
        assert coordinator is not None
        sign = -1.0 if plan.maximize else 1.0
        fields: dict[str, Any] = {
            k: {} for k in ("common", "local", "prices", "totals", "disagreement", "queues")
        }
        self._team.dismiss()
        has_answer = verdict.status not in ("infeasible", "unbounded")
        found, prices = [], None
        if reading:
            readout = coordinator.readout()
            fields = read_values(plan, self._bounds, readout)
            if has_answer:
                found, prices = coordinator.multipliers(), readout["prices"]
            elif self._wants_certificate and verdict.status == "infeasible":
                found = self._team.multipliers(as_certificate=True)
        fields["duals"] = read_duals(plan, found, prices)
        traffic = [
            now - then
            for now, then in zip(deployment.crew.traffic(), self._traffic_before, strict=True)
        ]
        write_back(plan, fields if has_answer else None)
        write_duals(plan, fields["duals"])
        states = coordinator.end_states if has_answer and standing.can_start_warm else None
        layout = layout_digest(plan, options.method)
        self.last = LastState(states, layout, self._parameters) if states else None
        self.has_handed_over |= bool(self._handover.note)
        is_at_limit = verdict.status in ("slot_limit", "time_limit")
        remark = self._handover.note or (is_at_limit and self._handover.advice())

        seconds = time.perf_counter() - self._began - self._setup_seconds
        labels = plan.network.labels
        return Record(
            status=verdict.status,
            message=spelt_out(verdict.message, plan) + (f" {remark}" if remark else ""),
            value=sign * (reading.value if reading else math.inf),
            bound=sign * standing.bound,
            violation=reading.violation if reading else math.inf,
            method=options.method,
            V=standing.V,
            slots=coordinator.slot,
            history=coordinator.history,
            stats=Stats(
                setup_seconds=self._setup_seconds,
                solve_seconds=seconds,
                check_seconds=seconds - self._team.slot_seconds,
                snapshot_seconds=coordinator.snapshot_seconds,
                messages=traffic[0],
                bytes=traffic[1],
                rounds=traffic[2],
                restarts=self._restarts,
                placement=deployment.placement(),
            ),
            links=[(labels[a], labels[b]) for a, b in plan.network.links],
            **fields,
        )
