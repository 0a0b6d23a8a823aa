"""A group of nodes: what one actor runs, or the whole problem in-process."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import cvxpy as cp

from distopt.arrays import Bytes, Floats, Ints
from distopt.cluster.crew import Call, Wire
from distopt.cluster.shipping import Parcel
from distopt.local.coupled import CoupledProblems
from distopt.local.decisions import DecidingProblems
from distopt.local.events import SharedEvents
from distopt.local.problems import LocalProblems, Resident
from distopt.methods import METHODS
from distopt.methods.couplings import Couplings
from distopt.methods.exchange import Exchange
from distopt.methods.judge import Facts
from distopt.methods.part import Inner, Site
from distopt.model.blocks import cut
from distopt.model.carrying import Carried, carrying
from distopt.model.fingerprint import model_digest
from distopt.model.identity import Origin
from distopt.model.layout import Layout
from distopt.model.node import Events, Total
from distopt.model.outline import Outline
from distopt.model.parts import is_computed
from distopt.model.plan import Excerpt, Formulation, Share
from distopt.model.regime import SlotRules
from distopt.model.sharing import ParameterUse
from distopt.model.standard import StandardNode
from distopt.model.trees import Trees
from distopt.model.wiring import Wiring
from distopt.options import LocalSolver, Options
from distopt.runtime.building import Build, Builder
from distopt.runtime.group_run import GroupRun
from distopt.runtime.measuring import Inlet, inlets_of

T = TypeVar("T")


@dataclass
class Cargo:
    """A group's nodes: their models, or the function that builds them where they run."""

    labels: dict[int, Hashable]
    models: dict[int, StandardNode]
    build: Build | None
    events: Events | None  # the Problem's
    first_local_id: int  # cvxpy objects with lower ids are the driver's


@dataclass
class Portion:
    """A group's part of a plan."""

    wiring: Wiring
    trees: Trees
    formulation: Formulation
    shares: dict[int, list[Share]]
    facts: Facts | None  # for node 1's group alone


@dataclass
class Orders:
    plan: Portion
    exact: Portion | None  # of what must hold in every slot
    group_of: Ints
    me: int
    excerpts: dict[Excerpt, StandardNode]
    is_proximal: bool
    solver: LocalSolver | None
    rules: SlotRules | None  # for a run of real decisions
    drawable: frozenset[Origin]  # the Parameters that the Problem's events may set


class Doubts(NamedTuple):
    """Nodes to warn of."""

    with_suspect_rows: list[int]
    recompiling: list[int]


class Group:
    def __init__(self) -> None:
        self.wire: Wire | None = None
        self._kept: Bytes | None = None
        self._inner: Inner | None = None

    def load(self, sent: Cargo | Parcel) -> tuple[dict[int, Outline], dict[int, int]]:
        """Returns the outlines of the nodes that it built and, in an actor, their digests."""
        self._parameters: dict[int, cp.Parameter] = {}
        cargo, leaves = self._receive(sent)
        self._cargo: Cargo = cargo
        if cargo.build is None:
            return {}, {}
        builder = self._builder = Builder(cargo.build, cargo.first_local_id, leaves)
        self._totals = {leaf._identity: leaf for leaf in leaves or () if isinstance(leaf, Total)}
        cargo.models = builder.models(cargo.labels)
        outlines = {n: builder.outline(model) for n, model in cargo.models.items()}
        if not isinstance(sent, Parcel):
            return outlines, {}
        # These will be compared with a rebuild, perhaps on another kind of host.
        return outlines, {
            node: model_digest(model, list(filter(builder.is_built, model.parameters)), rough=True)
            for node, model in cargo.models.items()
        }

    def carry(self, sent: dict[int, list[Carried]] | Parcel) -> dict[int, Outline]:
        """Gives built nodes these totals' bounds, and returns their new outlines."""
        models, bounds = self._cargo.models, self._receive(sent)[0]
        for node, own in bounds.items():
            # What was sent is a copy, whose variables are not the objects that the models hold.
            here = self._totals | {r.total._identity: r.total for r in models[node].rows if r.total}
            models[node] = carrying(
                models[node], [Carried(here.get(t._identity, t), shape) for t, shape in own]
            )
        return {node: self._builder.outline(models[node]) for node in bounds}

    def excerpts(self, wanted: list[Excerpt]) -> dict[Excerpt, StandardNode]:
        return {excerpt: cut(self._cargo.models[excerpt.node], excerpt) for excerpt in wanted}

    def prepare(self, sent: Orders | Parcel) -> Doubts:
        """Compiles every subproblem."""
        orders: Orders = self._receive(sent)[0]
        if not isinstance(sent, Parcel):
            self._parameters = {p.id: p for e in orders.excerpts.values() for p in e.parameters}
        plan, self._inner = orders.plan, None
        self._layout = layout = Layout(plan.wiring, orders.group_of, orders.me)
        self._couplings, self._facts = Couplings(layout, plan.trees, plan.formulation), plan.facts
        residents = [
            Resident(self._cargo.labels[n], self._cargo.models.get(n), plan.shares.get(n, []))
            for n in layout.nodes.tolist()
        ]
        given = layout, residents, orders.excerpts, self._parameters
        if orders.rules is None:
            self._local = LocalProblems(*given, orders.is_proximal, orders.solver)
            return Doubts(self._local.with_suspect_rows(), [])

        events = self._cargo.events
        shared = SharedEvents(events, orders.drawable) if events else None
        self._local = local = DecidingProblems(*given, orders.solver, orders.rules, shared)
        if exact := orders.exact:
            own = Layout(exact.wiring, orders.group_of, orders.me)
            coupled = CoupledProblems(own, exact.shares, local)
            couplings = Couplings(own, exact.trees, exact.formulation)
            self._inner = Inner(own, coupled, couplings, exact.facts, self._carry)
        return Doubts(local.with_suspect_rows(), local.recompiling())

    def obstacle(self, method: str) -> str | None:
        return METHODS[method].control().obstacle_in_group(self._local)

    def set_parameters(self, values: dict[int, Any]) -> None:
        """In-process the Parameters are the user's own, and ``values`` is empty."""
        for identity, value in values.items():
            parameter = self._parameters[identity]
            if is_computed(parameter):
                parameter.__class__ = cp.Parameter  # the driver calls the callback from now on
            parameter._value = value

    def refresh(self) -> None:
        self._local.refresh()

    def describe(self, read: Callable[[StandardNode], Any]) -> dict[int, Any]:
        return {node: read(model) for node, model in self._cargo.models.items()}

    def inlets(self) -> dict[int, list[Inlet]]:
        local, nodes = self._local, self._layout.nodes.tolist()
        assert isinstance(local, DecidingProblems)
        models = self._cargo.models
        return {nodes[k]: inlets_of(models[nodes[k]], own) for k, own in local.needed.items()}

    def parameter_uses(self) -> list[ParameterUse]:
        """Only for a problem with events. A Parameter that `build` made is this group's alone."""
        local, first_local_id = self._local, self._cargo.first_local_id
        assert isinstance(local, DecidingProblems)
        group = min(self._cargo.labels)
        return [
            ParameterUse(p.id if p.id < first_local_id else (group, p.id), p.name(), node, is_drawn)
            for node, p, is_drawn in local.parameter_uses()
        ]

    def begin(self, options: Options, bounds: Floats, exact_bounds: Floats) -> None:
        """A new solve. The bounds are those of the channels that are kept here, in either plan."""
        couplings, layout = self._couplings, self._layout
        control = METHODS[options.method].control()
        couplings.set_bound(bounds)
        if self._inner:
            self._inner.couplings.set_bound(exact_bounds)
        site = Site(layout, self._local, couplings, options, control.parts(), self._inner)
        parents = couplings.trees.group_parents(layout.group_of)
        self._run = GroupRun(site, control, self._facts, parents, self._carry)

    def in_run(self, call: Call[T]) -> T:
        return call.on(self._run)

    def lead(self, call: Call[T]) -> T:
        return call.on(self._run.leader)

    def keep_state(self) -> None:
        self._kept = self._run.state()

    def restore_kept(self) -> bool:
        if self._kept is not None:
            self._run.restore(self._kept)
        return self._kept is not None

    def _carry(self, exchange: Exchange) -> None:
        route, source, target = exchange
        if wire := self.wire:
            for peer, entries in route.sends.items():
                wire.send(peer, source[entries])
        target[route.local_to] = source[route.local_from]
        if wire:
            for peer, entries in route.receives.items():
                target[entries] = wire.receive(peer).reshape(len(entries), *target.shape[1:])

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
