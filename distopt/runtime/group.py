"""A group of nodes: what one actor runs, or the whole problem in-process."""

import time
from collections.abc import Callable, Generator, Hashable
from dataclasses import dataclass
from typing import Any, Protocol

import cvxpy as cp

from distopt.arrays import Floats, Ints
from distopt.errors import DistoptError, ModelError, describe_user_error
from distopt.local.online import OnlineProblems
from distopt.local.problems import LocalProblems, Member, Report
from distopt.methods import METHODS
from distopt.methods.base import Exchange
from distopt.model.blocks import cut
from distopt.model.fingerprint import digest, node_digest
from distopt.model.layout import Layout
from distopt.model.node import Node
from distopt.model.outline import Outline, outline
from distopt.model.packing import dense
from distopt.model.plan import Excerpt, Share
from distopt.model.standard import StandardNode, standard_form
from distopt.model.tables import Tables
from distopt.runtime.shipping import Parcel, next_cvxpy_id

Build = Callable[[Any], Node | None]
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
        self._cargo: Cargo = self._receive(sent)
        cargo = self._cargo
        if cargo.build is None:
            return {}, {}
        built = {node: _build(cargo, label) for node, label in cargo.labels.items()}
        cargo.models = {node: model for node, model in built.items() if model}
        outlines = {n: outline(model, cargo.first_local_id) for n, model in cargo.models.items()}
        if not isinstance(sent, Parcel):
            return outlines, {}
        # These will be compared with a rebuild, perhaps on another kind of host.
        return outlines, {
            node: _digest(
                model, [p for p in model.parameters if p.id not in self._parameters], rough=True
            )
            for node, model in cargo.models.items()
        }

    def excerpts(self, wanted: list[Excerpt]) -> dict[Excerpt, StandardNode]:
        return {excerpt: cut(self._cargo.models[excerpt.node], excerpt) for excerpt in wanted}

    def prepare(self, sent: Orders | Parcel) -> None:
        """Compiles every subproblem."""
        orders: Orders = self._receive(sent)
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
            self._parameters[identity]._value = value

    def refresh(self) -> None:
        self._method.local.refresh()

    def digests(self, with_models: bool) -> dict[int, int]:
        """Of each node's Parameter values, and if asked of its whole model too."""
        return {
            node: _digest(model if with_models else None, model.parameters)
            for node, model in self._cargo.models.items()
        }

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

    def _receive(self, sent: Any) -> Any:
        if not isinstance(sent, Parcel):
            return sent
        item, parameters = sent.open()
        first_local_id = (item if isinstance(item, Cargo) else self._cargo).first_local_id
        for parameter in parameters:
            if parameter.id < first_local_id:
                self._parameters.setdefault(parameter.id, parameter)
        return item


def _digest(model: StandardNode | None, parameters: list[cp.Parameter], rough: bool = False) -> int:
    values = [None if p.value is None else dense(p.value) for p in parameters]
    return digest([str(model and node_digest(model, rough)), values], rough)


def _build(cargo: Cargo, label: Hashable) -> StandardNode | None:
    assert cargo.build is not None
    first_new_id = next_cvxpy_id()
    node = call_build(cargo.build, label)
    if node is None:
        return None
    model = standard_form(label, node)
    for variable in model.variables:
        if cargo.first_local_id <= variable.id < first_new_id:
            raise ModelError(
                f"Node {label!r} uses variable {variable.name()!r}, which build made for another "
                "node. Make common variables outside build, so that it closes over them."
            )
    return model


def call_build(build: Build, label: Hashable) -> Node | None:
    try:
        return build(label)
    except DistoptError as error:
        raise ModelError(f"Node {label!r}: {error}") from error
    except (Exception, SystemExit) as error:
        raise ModelError(f"Node {label!r}: build raised {describe_user_error(error)}") from error
