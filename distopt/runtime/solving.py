"""One solve, from options to result: set up, resume or start warm, run, recover, and read out."""

import math
import secrets
import time
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

from distopt.errors import ClusterError, warn
from distopt.files import FilePath, check_writable
from distopt.methods.control import Ending, Verdict
from distopt.methods.couplings import Couplings
from distopt.model.coarse_fingerprint import coarse_digest, escapes_coarse_digest
from distopt.model.fingerprint import digest, model_digest, values_digest
from distopt.model.plan import Plan
from distopt.model.sharing import unshared_events, unshared_variables
from distopt.options import Options, Request
from distopt.process import one_thread
from distopt.report.progress import Display
from distopt.result import Result, Stats
from distopt.runtime import snapshot
from distopt.runtime.answer import read_queues, read_values, write_back
from distopt.runtime.coordinator import Coordinator
from distopt.runtime.crew import GroupsLost
from distopt.runtime.deployment import Deployment
from distopt.runtime.session import Session
from distopt.runtime.snapshot import Snapshot


@dataclass
class LastState:
    """Where a solve ended, for the next to start from."""

    snapshot: Snapshot
    layout: int  # digests of the plan, and of the Parameters' values
    parameters: int


class Solve:
    def __init__(
        self, session: Session, request: Request, display: Display, last: LastState | None
    ):
        self._session, self._request, self._display = session, request, display
        self.last = last
        self._began = time.perf_counter()
        self._restarts = 0
        self._coordinator: Coordinator | None = None
        self._warned_of: set[Hashable] = set()
        self._saved = None
        if request.checkpoint is not None:
            self._saved = snapshot.load(request.checkpoint)
            check_writable(request.checkpoint)

    def run(self) -> Result:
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
                self._display.stage(f"{lost} Recovering")

    def _attempt(self) -> Result:
        deployment, plan, options = self._session.set_up(self._request, self._display)
        if self._coordinator is None:
            self._couplings = Couplings(plan)
            self._coordinator = self._coordinate(deployment, plan, options)
            self._traffic_before = deployment.crew.traffic()
            self._setup_seconds = time.perf_counter() - self._began
            self._display.begin(options.max_slots, options.tol, options.time_limit)
        verdict, ending = self._coordinator.run()
        self._warn_of_unshared_events(deployment, is_over=True)
        return self._result(deployment, options, verdict, ending)

    def _coordinate(self, deployment: Deployment, plan: Plan, options: Options) -> Coordinator:
        tables = plan.tables
        layout = digest([options.method, *(a.tobytes() for a in vars(tables).values())])
        parameters = digest(
            [str(deployment.digest(values_digest)), self._couplings.bound.tobytes()]
        )
        self._digests = layout, parameters
        seeded = (
            options if options.seed is not None else replace(options, seed=secrets.randbits(63))
        )
        deadline = time.perf_counter() + (options.time_limit or math.inf)
        coordinator = Coordinator(deployment, self._couplings, seeded, self._display, deadline)

        if (last := self.last) and last.layout == layout and self._wants_warm_start(options, last):
            coordinator.earlier_solve = last.snapshot
            coordinator.has_new_data = last.parameters != parameters
        if options.checkpoint is not None:
            model = [deployment.digest(coarse_digest), *map(str, plan.network.labels)]
            identity = {
                "method": options.method,
                "totals": options.totals,
                "V": options.V,
                "burn_in": options.burn_in,
                "seed": options.seed,
                "problem": digest([*map(str, model), str(layout), self._couplings.bound]),
                "model": deployment.digest(model_digest),
            }
            coordinator.on_snapshot = partial(snapshot.save, options.checkpoint, identity=identity)
            if self._saved:
                self._resume(coordinator, deployment, options.checkpoint, identity)
        for warning in unshared_variables(plan):
            warn(warning)
        coordinator.on_record = partial(self._warn_of_unshared_events, deployment, is_over=False)
        return coordinator

    def _resume(
        self,
        coordinator: Coordinator,
        deployment: Deployment,
        path: FilePath,
        wanted: dict[str, Any],
    ) -> None:
        assert self._saved is not None
        state, identity = self._saved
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
        if is_sure or state.memory.can_start_warm:
            coordinator.resume_from(state, is_sure)

    def _warn_of_unshared_events(self, deployment: Deployment, is_over: bool) -> None:
        """Which Parameters a node draws is known only once it has drawn them."""
        plan = self._couplings.plan
        if not plan.has_events:
            return
        uses = deployment.parameter_uses()
        for parameter, warning in unshared_events(plan, uses, is_over).items():
            if parameter not in self._warned_of:
                self._warned_of.add(parameter)
                warn(warning)

    def _wants_warm_start(self, options: Options, last: LastState) -> bool:
        """By default the paper's queues start empty, unless the data have changed."""
        if options.warm_start is not None:
            return options.warm_start
        return options.method == "admm" or last.parameters != self._digests[1]

    def _result(
        self, deployment: Deployment, options: Options, verdict: Verdict, ending: Ending | None
    ) -> Result:
        coordinator, plan = self._coordinator, self._couplings.plan
        assert coordinator is not None
        sign, memory = -1.0 if plan.maximize else 1.0, coordinator.control.memory
        fields: dict[str, Any] = {
            k: {} for k in ("common", "local", "prices", "totals", "disagreement")
        }
        value, violation, queues = math.inf, math.inf, {}
        if ending is not None:
            fields = read_values(self._couplings, ending, coordinator.nodes.ask("values")["values"])
            value, violation = ending.point.value, ending.point.violation
            if options.method == "dpp":
                queues = read_queues(plan, **coordinator.nodes.ask("queues"))
        traffic = [
            now - then
            for now, then in zip(deployment.crew.traffic(), self._traffic_before, strict=True)
        ]
        has_answer = verdict.status not in ("infeasible", "unbounded")
        write_back(plan, fields if has_answer else None)
        state = coordinator.snapshot if has_answer and memory.can_start_warm else None
        self.last = LastState(state, *self._digests) if state else None

        seconds = time.perf_counter() - self._began - self._setup_seconds
        labels = plan.network.labels
        return Result(
            status=verdict.status,
            message=verdict.message,
            value=sign * value,
            bound=sign * memory.bound,
            violation=violation,
            queues=queues,
            method=cast(Any, options.method),
            V=getattr(memory, "V", None),
            slots=coordinator.slot,
            history=coordinator.history,
            stats=Stats(
                setup_seconds=self._setup_seconds,
                solve_seconds=seconds,
                check_seconds=seconds - coordinator.nodes.slot_seconds,
                snapshot_seconds=coordinator.snapshot_seconds,
                messages=traffic[0],
                bytes=traffic[1],
                restarts=self._restarts,
                placement=deployment.placement(),
            ),
            links=[(labels[a], labels[b]) for a, b in plan.network.links],
            **fields,
        )
