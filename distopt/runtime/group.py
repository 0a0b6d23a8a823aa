"""A group of nodes: what one actor runs, or the whole problem in-process."""

import time
from collections.abc import Callable, Generator, Hashable
from dataclasses import dataclass
from typing import Any, Protocol

import cvxpy as cp

from distopt.arrays import Floats, Ints
from distopt.local.online import OnlineProblems
from distopt.local.problems import LocalProblems, Member, Report
from distopt.methods import METHODS
from distopt.methods.base import Exchange
from distopt.model.blocks import cut
from distopt.model.fingerprint import model_digest
from distopt.model.layout import Layout
from distopt.model.outline import Outline, outline
from distopt.model.parts import is_computed
from distopt.model.plan import Excerpt, Share
from distopt.model.sharing import ParameterUse
from distopt.model.standard import StandardNode
from distopt.model.tables import Tables
from distopt.runtime.building import Build, Builder
from distopt.runtime.shipping import Parcel

Command = tuple[str, dict[str, Any]]


class Wire(Protocol):
    """Messages to and from other groups, which arrive in the order sent."""

    def send(self, peer: int, values: Floats) -> None: ...
    def receive(self, peer: int) -> Floats: ...


@dataclass
class Cargo:
    """A group's nodes: their models, or the function that builds them where they run."""

    labels: dict[int, Hashable]
    models: dict[int, StandardNode]
    build: Build | None
    first_local_id: int  # cvxpy objects with lower ids are the driver's


@dataclass
class Orders:
    """A group's part of the plan."""

    tables: Tables
    group_of: Ints
    me: int
    shares: dict[int, list[Share]]
    excerpts: dict[Excerpt, StandardNode]
    method: str
    is_online: bool
    solver: Any


class Group:
    def __init__(self) -> None:
        self.wire: Wire | None = None

    def load(self, sent: Cargo | Parcel) -> tuple[dict[int, Outline], dict[int, int]]:
        """Returns the outlines of the nodes that it built and, in an actor, their digests."""
        self._parameters: dict[int, cp.Parameter] = {}
        cargo, leaves = self._receive(sent)
        self._cargo: Cargo = cargo
        if cargo.build is None:
            return {}, {}
        builder = Builder(cargo.build, cargo.first_local_id, leaves)
        cargo.models = builder.models(cargo.labels)
        outlines = {n: outline(model, builder.is_built) for n, model in cargo.models.items()}
        if not isinstance(sent, Parcel):
            return outlines, {}
        # These will be compared with a rebuild, perhaps on another kind of host.
        return outlines, {
            node: model_digest(model, list(filter(builder.is_built, model.parameters)), rough=True)
            for node, model in cargo.models.items()
        }

    def excerpts(self, wanted: list[Excerpt]) -> dict[Excerpt, StandardNode]:
        return {excerpt: cut(self._cargo.models[excerpt.node], excerpt) for excerpt in wanted}

    def prepare(self, sent: Orders | Parcel) -> None:
        """Compiles every subproblem."""
        orders: Orders = self._receive(sent)[0]
        if not isinstance(sent, Parcel):
            self._parameters = {p.id: p for e in orders.excerpts.values() for p in e.parameters}
        layout = Layout(orders.tables, orders.group_of, orders.me)
        members = [
            Member(self._cargo.labels[n], self._cargo.models.get(n), orders.shares.get(n, []))
            for n in layout.nodes.tolist()
        ]
        method = METHODS[orders.method].at_nodes
        kind = OnlineProblems if orders.is_online else LocalProblems
        local = kind(
            layout, members, orders.excerpts, self._parameters, method.IS_PROXIMAL, orders.solver
        )
        self._method = method(layout, local)

    def set_parameters(self, values: dict[int, Any]) -> None:
        """In-process the Parameters are the user's own, and ``values`` is empty."""
        for identity, value in values.items():
            parameter = self._parameters[identity]
            if is_computed(parameter):
                parameter.__class__ = cp.Parameter  # the driver calls the callback from now on
            parameter._value = value

    def refresh(self) -> None:
        self._method.local.refresh()

    def describe(self, read: Callable[[StandardNode], Any]) -> dict[int, Any]:
        return {node: read(model) for node, model in self._cargo.models.items()}

    def parameter_uses(self) -> list[ParameterUse]:
        """Only for a problem with events. A Parameter that `build` made is this group's alone."""
        local, first_local_id = self._method.local, self._cargo.first_local_id
        assert isinstance(local, OnlineProblems)
        group = min(self._cargo.labels)
        return [
            ParameterUse(p.id if p.id < first_local_id else (group, p.id), p.name(), node, is_drawn)
            for node, p, is_drawn in local.parameter_uses()
        ]

    def run(self, commands: list[Command]) -> Report:
        """The commands' reports, merged, with the time spent in slots."""
        report: Report = {"slot_seconds": 0.0}
        for name, arguments in commands:
            began = time.perf_counter()
            reply = getattr(self._method, name)(**arguments)
            if isinstance(reply, Generator):
                for exchange in reply:
                    self._carry(exchange)
            elif reply:
                report |= reply
            if name.startswith("advance"):
                report["slot_seconds"] += time.perf_counter() - began
        return report

    def _carry(self, exchange: Exchange) -> None:
        route, source, target = exchange
        if wire := self.wire:
            for peer, entries in route.sends.items():
                wire.send(peer, source[entries])
        target[route.local_to] = source[route.local_from]
        if wire:
            for peer, entries in route.receives.items():
                target[entries] = wire.receive(peer)

    def _receive(self, sent: Any) -> tuple[Any, list[Any] | None]:
        """What was sent, and the leaves in it if it came from another process."""
        if not isinstance(sent, Parcel):
            return sent, None
        item, leaves = sent.open()
        first_local_id = (item if isinstance(item, Cargo) else self._cargo).first_local_id
        for leaf in leaves:
            if isinstance(leaf, cp.Parameter) and leaf.id < first_local_id:
                self._parameters.setdefault(leaf.id, leaf)
        return item, leaves
