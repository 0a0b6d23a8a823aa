"""A problem laid out on a crew: built, planned, compiled and linked."""

import copy
from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import replace
from operator import attrgetter
from typing import Any

import cvxpy as cp
import numpy as np

from distopt.cluster.crew import Call, Crew
from distopt.cluster.shipping import imprint, wrap
from distopt.errors import ModelError, warn
from distopt.local.rounding import SUSPECT_ROW
from distopt.methods import METHODS
from distopt.methods.judge import Facts
from distopt.model.carrying import Carried, carriers, is_carried
from distopt.model.checks import parameter_value
from distopt.model.fingerprint import digest
from distopt.model.identity import Origin, next_cvxpy_id, origin, reconcile
from distopt.model.node import Events, Total
from distopt.model.outline import Outline
from distopt.model.parts import is_computed
from distopt.model.plan import Excerpt, Plan
from distopt.model.routing import Network
from distopt.model.sharing import ParameterUse
from distopt.model.standard import StandardNode
from distopt.options import Options
from distopt.runtime.building import Build
from distopt.runtime.group import Cargo, Group, Orders, Portion
from distopt.runtime.measuring import Inlet
from distopt.runtime.peers import peers_of


class Deployment:
    """Each step is done only for the groups that lack it, so it also sets up replacements."""

    def __init__(
        self,
        crew: Crew,
        network: Network,
        models: dict[int, StandardNode],
        build: Build | None,
        events: Events | None,
        is_open: bool,
    ) -> None:
        self._events, self._is_open = events, is_open
        self.crew, self._network, self._models, self._build = crew, network, models, build
        self._groups = range(crew.group_of.max() + 1)
        self._first_local_id = 0  # known once something is loaded
        self._imprint: bytes | None = None
        self._holds_copied_callback = False  # which reads copies of everything, Parameters too
        self.outlines: dict[int, Outline] = {}  # of the nodes that the groups built
        self._built: dict[int, dict[int, int]] = {}  # by group, a digest of each node that it built
        self._carriers: dict[int, list[Carried]] | None = None
        self._bounds: list[tuple[Total, Any]] = []  # as they were when those were chosen
        self._loaded: set[int] = set()
        self._prepared: dict[int, Any] = {}
        self._is_linked = False
        self._originals: dict[int, Any] = {}
        self._parameter_ids: dict[int, set[int]] = {g: set() for g in self._groups}

    def load(self) -> None:
        if not self._first_local_id:
            if self.crew.is_remote and self._build is not None:
                reconcile([("what build closes over", [leaf]) for leaf in wrap(self._build)[1]])
            self._first_local_id = next_cvxpy_id()
        cargoes = {
            g: Call(Group.load, self._ship(g, self._cargo(g)))
            for g in self._groups
            if g not in self._loaded
        }
        for g, (outlines, digests) in self.crew.call(cargoes).items():
            self._check_rebuilt(g, digests)
            self._take(outlines)
        self._hand_out_bounds(cargoes)
        self._loaded.update(cargoes)
        self._imprint = self._imprint or self._imprint_now()

    def is_outdated(self) -> bool:
        """Whether the actors' copies of the user's functions read data that have since changed."""
        has_changed = self._imprint is not None and self._imprint != self._imprint_now()
        has_new_bound = any(self._carried(total) is not bound for total, bound in self._bounds)
        return has_changed or has_new_bound or self._holds_copied_callback

    def prepare(self, plan: Plan, options: Options, announce: Callable[[str], None]) -> None:
        """Compiles where that is needed, and elsewhere takes in the Parameters' present values."""
        key = (plan, _is_proximal(options), options.local_solver)
        stale = [g for g in self._groups if self._prepared.get(g) != key]
        values = self._parameter_values()
        self.crew.call({g: Call(Group.set_parameters, own) for g, own in values.items()})
        self.crew.call({g: Call(Group.refresh) for g in self._groups if g not in stale})
        if stale:
            announce(f"Compiling {len(plan.outlines):,} nodes")
            self._is_linked = False
            for g in stale:
                self._prepared.pop(g, None)
            excerpts = self._fetch(plan.excerpts())
            in_use = self.describe(_origins).values() if self._events else ()
            drawable = frozenset().union(*in_use)
            orders = {
                g: self._ship(g, self._orders(g, plan, options, excerpts, drawable)) for g in stale
            }
            found = self.crew.call({g: Call(Group.prepare, own) for g, own in orders.items()})
            self._prepared |= dict.fromkeys(stale, key)
            if suspects := sorted(n for own in found.values() for n in own.with_suspect_rows):
                warn(f"{SUSPECT_ROW} It is at {self._network.names(suspects)}.")
            slow = sorted(n for own in found.values() for n in own.recompiling)
            if slow and plan.is_controlled:
                warn(
                    f"cvxpy compiles the model of {self._network.names(slow)} again whenever a "
                    "Parameter changes, which is slow. Rewrite it by cvxpy's DPP rules."
                )
        if not self._is_linked:
            self.link(plan)

    def obstacle_in_groups(self, method: str) -> str | None:
        found = self.crew.call(dict.fromkeys(self._groups, Call(Group.obstacle, method)))
        return next((obstacle for _, obstacle in sorted(found.items()) if obstacle), None)

    def link(self, plan: Plan) -> None:
        """Also for when groups stopped in mid-slot, and so their links cannot be used again."""
        self.crew.connect(peers_of(plan, self.crew.group_of))
        self._is_linked = True

    def replace_lost(self) -> None:
        self._is_linked = False
        for g in self.crew.replace_lost():
            self._loaded.discard(g)
            self._prepared.pop(g, None)
            self._parameter_ids[g].clear()

    def describe(self, read: Callable[[StandardNode], Any]) -> dict[int, Any]:
        """``read`` of each node's model, which stays where it is."""
        return self._by_node(Call(Group.describe, read))

    def digest(self, read: Callable[[StandardNode], int]) -> int:
        return digest(map(str, self.describe(read).items()))

    def inlets(self) -> dict[int, list[Inlet]]:
        return self._by_node(Call(Group.inlets))

    def parameter_uses(self) -> list[ParameterUse]:
        found = self.crew.call(dict.fromkeys(self._groups, Call(Group.parameter_uses)))
        return [use for _, uses in sorted(found.items()) for use in uses]

    def drivers_parameters(self) -> list[cp.Parameter]:
        """The objects that the caller may hold."""
        if self.crew.is_remote:
            return self._shipped_parameters
        held = self.describe(attrgetter("parameters")).values()
        return list({id(p): p for own in held for p in own}.values())

    def traffic_since(self, before: tuple[int, int, int]) -> list[int]:
        return [now - then for now, then in zip(self.crew.traffic(), before, strict=True)]

    def placement(self) -> dict[Hashable, tuple[str, int]]:
        places = self.crew.places()
        return {
            label: places[g]
            for label, g in zip(self._network.labels, self.crew.group_of, strict=True)
        }

    def _by_node(self, call: Call[dict[int, Any]]) -> dict[int, Any]:
        found = self.crew.call(dict.fromkeys(self._groups, call))
        return dict(sorted(item for own in found.values() for item in own.items()))

    def _take(self, outlines: dict[int, Outline]) -> None:
        self.outlines |= {node: self._with_originals(own) for node, own in outlines.items()}

    def _hand_out_bounds(self, groups: Collection[int]) -> None:
        """To the nodes just built. Only from all the outlines can the carriers be chosen."""
        if self._carriers is None:
            self._carriers = carriers(self.outlines, self._is_open)
            totals = {row.total for own in self.outlines.values() for row in own.rows}
            self._bounds = [(total, self._carried(total)) for total in totals if total]
        given: dict[int, dict[int, list[Carried]]] = {}
        for node, bounds in self._carriers.items():
            if (g := int(self.crew.group_of[node])) in groups:
                given.setdefault(g, {})[node] = bounds
        calls = {g: Call(Group.carry, self._ship(g, own)) for g, own in given.items()}
        for outlines in self.crew.call(calls).values():
            self._take(outlines)

    def _carried(self, total: Total) -> cp.Expression | None:
        return total.bound if is_carried(total, self._is_open) else None

    def _check_rebuilt(self, g: int, digests: dict[int, int]) -> None:
        first = self._built.setdefault(g, digests)
        if changed := [n for n in self._nodes_of(g) if first.get(n) != digests.get(n)]:
            raise ModelError(
                f"After a failure, build gave another model for {self._network.names(changed)} on "
                f"host {self.crew.places()[g][0]}, so the run cannot go on. Seed any random "
                "numbers in build, and pin each node to the hosts that hold its data."
            )

    def _nodes_of(self, g: int) -> list[int]:
        return np.flatnonzero(self.crew.group_of == g).tolist()

    def _cargo(self, g: int) -> Cargo:
        nodes = self._nodes_of(g)
        labels = {n: self._network.labels[n] for n in nodes}
        models = {n: self._models[n] for n in nodes if n in self._models}
        return Cargo(labels, models, self._build, self._events, self._first_local_id)

    def _orders(
        self,
        g: int,
        plan: Plan,
        options: Options,
        excerpts: dict[Excerpt, StandardNode],
        drawable: frozenset[Origin],
    ) -> Orders:
        own = self._portion(g, plan)
        wanted = (s.excerpt for shares in own.shares.values() for s in shares if s.excerpt)
        return Orders(
            own,
            self._portion(g, plan.exact) if plan.exact else None,
            self.crew.group_of,
            g,
            {excerpt: excerpts[excerpt] for excerpt in wanted},
            _is_proximal(options),
            options.local_solver,
            plan.slot_rules(),
            drawable,
        )

    def _portion(self, g: int, plan: Plan) -> Portion:
        shares = {n: plan.shares[n] for n in self._nodes_of(g) if n in plan.shares}
        facts = Facts.of(plan) if self.crew.group_of[plan.trees.root] == g else None
        return Portion(plan.wiring, plan.trees, plan.formulation, shares, facts)

    def _fetch(self, excerpts: Iterable[Excerpt]) -> dict[Excerpt, StandardNode]:
        wanted: dict[int, list[Excerpt]] = {}
        for excerpt in excerpts:
            wanted.setdefault(int(self.crew.group_of[excerpt.node]), []).append(excerpt)
        found = self.crew.call({g: Call(Group.excerpts, own) for g, own in wanted.items()})
        return {excerpt: model for own in found.values() for excerpt, model in own.items()}

    def _ship(self, g: int, item: Any) -> Any:
        if not self.crew.is_remote:
            return item
        parcel, found = wrap(item)
        for leaf in found:
            if isinstance(leaf, Total):
                self._originals.setdefault(leaf._identity, leaf)
            elif leaf.id < self._first_local_id:
                self._originals.setdefault(leaf.id, leaf)
                if isinstance(leaf, cp.Parameter):
                    self._parameter_ids[g].add(leaf.id)
        return parcel

    def _parameter_values(self) -> dict[int, dict[int, Any]]:
        """Callbacks are called here, beside their data, unless they may read what events draw."""
        values, calls_in_actors = {}, self._sets_values_in_actors
        for parameter in self._shipped_parameters:
            if is_computed(parameter):
                if calls_in_actors:
                    continue
                parameter.save_value(parameter_value("The model", parameter))
            values[parameter.id] = parameter._value
        return {
            g: {identity: values[identity] for identity in own & values.keys()}
            for g, own in self._parameter_ids.items()
            if own
        }

    @property
    def _shipped_parameters(self) -> list[cp.Parameter]:
        return [leaf for leaf in self._originals.values() if isinstance(leaf, cp.Parameter)]

    @property
    def _sets_values_in_actors(self) -> bool:
        return (
            self._is_open
            or any(model.events or model.updates for model in self._models.values())
            or any(own.has_events or own.states for own in self.outlines.values())
        )

    def _imprint_now(self) -> bytes | None:
        """Of the functions that actors call while they solve, or None if there are none."""
        has_callbacks = any(outline.has_built_callbacks for outline in self.outlines.values())
        if not self.crew.is_remote or not (self._sets_values_in_actors or has_callbacks):
            return None
        events = [self._events, *(model.events for model in self._models.values())]
        return imprint([self._build, events, list(filter(is_computed, self._shipped_parameters))])

    def _with_originals(self, outline: Outline) -> Outline:
        """An actor sends back copies, and the answer must land on the user's own objects."""
        find = self._originals.get
        variables = [
            v if v.leaf is None else replace(v, leaf=find(v.leaf.id, v.leaf))
            for v in outline.variables
        ]
        rows = [replace(r, total=r.total and self._original_total(r.total)) for r in outline.rows]
        duals = tuple(tuple(find(v.id, v) for v in own) for own in outline.dual_variables)
        return replace(outline, variables=tuple(variables), rows=tuple(rows), dual_variables=duals)

    def _original_total(self, total: Total) -> Total:
        if total._identity in self._originals:
            return self._originals[total._identity]
        if self.crew.is_remote and isinstance(total.bound, cp.Expression):
            # build made this total, but its bound may hold the driver's Parameters. cvxpy's
            # deepcopy takes a leaf from the memo, by its id.
            used = {p.id: self._originals.get(p.id, p) for p in total.bound.parameters()}
            total.bound = copy.deepcopy(total.bound, dict(used))
            self._holds_copied_callback |= any(
                is_computed(p) for identity, p in used.items() if identity not in self._originals
            )
        return total


def _origins(model: StandardNode) -> set[Origin]:
    return set(map(origin, model.parameters))


def _is_proximal(options: Options) -> bool:
    """All that compiling needs to know of the method."""
    return METHODS[options.method].control().ITERATION.IS_PROXIMAL
