"""A group of nodes: what one actor runs, or the whole problem in-process."""

from collections.abc import Callable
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
from distopt.local.shelf import Shelf
from distopt.methods import METHODS
from distopt.methods.couplings import Couplings
from distopt.methods.exchange import Exchange
from distopt.methods.judge import Facts
from distopt.methods.part import Inner, Site
from distopt.model.blocks import cut
from distopt.model.fitting import Fitting
from distopt.model.identity import Origin, origin
from distopt.model.layout import Layout
from distopt.model.outline import Outline
from distopt.model.parts import is_computed
from distopt.model.plan import Excerpt, Formulation, Share
from distopt.model.regime import SlotRules
from distopt.model.sharing import ParameterUse
from distopt.model.standard import StandardNode
from distopt.model.trees import Trees
from distopt.model.wiring import Wiring
from distopt.options import LocalSolver, Options
from distopt.runtime.group_run import GroupRun
from distopt.runtime.measuring import Inlet, inlets_of
from distopt.runtime.residents import Cargo, Residents

T = TypeVar("T")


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
    drawable: frozenset[Origin] | None  # the Parameters that the Problem's events may set
    keeps_compiled: bool  # whether a node that it had under the last plan is as it was


class Doubts(NamedTuple):
    """Nodes to warn of."""

    with_suspect_rows: list[int]
    recompiling: list[int]


class Group:
    def __init__(self) -> None:
        self.wire: Wire | None = None
        self._kept: Bytes | None = None
        self._inner: Inner | None = None
        self._residents, self._shelf = Residents(), Shelf()

    def load(self, sent: Cargo | Parcel) -> tuple[dict[int, Outline], dict[int, int]]:
        """Returns the outlines of the nodes that it built and, in an actor, their digests."""
        self._parameters: dict[int, cp.Parameter] = {}
        cargo, leaves = self._receive(sent)
        self._events, self._first_local_id = cargo.events, cargo.first_local_id
        return self._residents.take(cargo, leaves)

    def fit(self, sent: dict[int, Fitting] | Parcel) -> dict[int, Outline]:
        return self._residents.fit(self._receive(sent)[0])

    def excerpts(self, wanted: list[Excerpt]) -> dict[Excerpt, StandardNode]:
        return {excerpt: cut(self._residents.models[excerpt.node], excerpt) for excerpt in wanted}

    def prepare(self, sent: Orders | Parcel) -> Doubts:
        """Compiles every subproblem that it lacks."""
        orders: Orders = self._receive(sent)[0]
        if not isinstance(sent, Parcel):
            self._parameters = {p.id: p for e in orders.excerpts.values() for p in e.parameters}
        plan, self._inner = orders.plan, None
        self._layout = layout = Layout(plan.wiring, orders.group_of, orders.me)
        self._couplings, self._facts = Couplings(layout, plan.trees, plan.formulation), plan.facts
        residents = [
            Resident(
                self._residents.labels[n], self._residents.models.get(n), plan.shares.get(n, [])
            )
            for n in layout.nodes.tolist()
        ]
        given = layout, residents, orders.excerpts, self._parameters
        shelf = self._shelf = Shelf(self._shelf if orders.keeps_compiled else None)
        if orders.rules is None:
            self._local = LocalProblems(*given, orders.is_proximal, orders.solver, shelf)
            return Doubts(self._local.with_suspect_rows(), [])

        shared = SharedEvents(self._events, orders.drawable) if self._events else None
        self._local = local = DecidingProblems(*given, orders.solver, orders.rules, shared, shelf)
        if exact := orders.exact:
            own = Layout(exact.wiring, orders.group_of, orders.me)
            coupled = CoupledProblems(own, exact.shares, local, shelf)
            couplings = Couplings(own, exact.trees, exact.formulation)
            self._inner = Inner(own, coupled, couplings, exact.facts, self._carry)
        shelf.clear_out()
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
        return {node: read(model) for node, model in self._residents.models.items()}

    def inlets(self) -> dict[int, list[Inlet]]:
        local, nodes = self._local, self._layout.nodes.tolist()
        assert isinstance(local, DecidingProblems)
        models = self._residents.models
        return {nodes[k]: inlets_of(models[nodes[k]], own) for k, own in local.needed.items()}

    def parameter_uses(self) -> list[ParameterUse]:
        """Only for a problem with events."""
        assert isinstance(self._local, DecidingProblems)
        return [
            ParameterUse(origin(p), p.name(), node, is_drawn)
            for node, p, is_drawn in self._local.parameter_uses()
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

    def in_turn(self, *calls: Call[Any]) -> list[Any]:
        """Several calls of its other methods, in one."""
        return [call.on(self) for call in calls]

    def keep_state(self) -> None:
        self._kept = self._run.state()

    def restore_kept(self) -> bool:
        if self._kept is not None:
            self._run.restore(self._kept)
        return self._kept is not None

    def _carry(self, exchange: Exchange) -> None:
        route, source, target, topic = exchange
        if wire := self.wire:
            for peer, entries in route.sends.items():
                wire.send(peer, source[entries], topic)
        target[route.local_to] = source[route.local_from]
        if wire:
            for peer, entries in route.receives.items():
                if (values := wire.receive(peer, topic)) is not None:
                    target[entries] = values.reshape(len(entries), *target.shape[1:])

    def _receive(self, sent: Any) -> tuple[Any, list[Any] | None]:
        """What was sent, and the leaves in it if it came from another process."""
        if not isinstance(sent, Parcel):
            return sent, None
        item, leaves = sent.open()
        first_local_id = item.first_local_id if isinstance(item, Cargo) else self._first_local_id
        for leaf in leaves:
            if isinstance(leaf, cp.Parameter) and leaf.id < first_local_id:
                self._parameters.setdefault(leaf.id, leaf)
        return item, leaves
