"""A problem laid out on a crew: built, planned, compiled and linked."""

from collections.abc import Callable, Collection, Hashable, Iterable
from functools import partial
from operator import attrgetter
from typing import Any

import cvxpy as cp
import numpy as np

from distopt.cluster.crew import Call, Crew, Errand, see_through
from distopt.cluster.shipping import imprint
from distopt.errors import warn
from distopt.local.rounding import SUSPECT_ROW
from distopt.methods import METHODS
from distopt.methods.judge import Facts
from distopt.model.carrying import is_carried
from distopt.model.checks import parameter_value
from distopt.model.fingerprint import digest
from distopt.model.identity import Origin, origin
from distopt.model.node import Events, Total
from distopt.model.parts import is_computed
from distopt.model.plan import Excerpt, Plan
from distopt.model.regime import Regime
from distopt.model.sharing import ParameterUse
from distopt.model.standard import StandardNode
from distopt.options import Options, Pin
from distopt.runtime.group import Doubts, Group, Orders, Portion
from distopt.runtime.loading import Loading
from distopt.runtime.measuring import Inlet
from distopt.runtime.peers import peers_of
from distopt.runtime.roster import Roster


class Deployment:
    """Each step is done only for the groups that lack it, so it also sets up replacements."""

    def __init__(self, crew: Crew, roster: Roster, events: Events | None, regime: Regime) -> None:
        self.crew, self._roster, self._events, self._regime = crew, roster, events, regime
        self.loading = Loading(crew, roster, events)
        self._imprint: bytes | None = None
        self._bounds: list[tuple[Total, Any]] | None = None  # as they were when nodes were built
        self._prepared: dict[int, Any] = {}
        self._orders_for: Callable[[int], Orders]  # the plan that was last prepared
        self._warned_of: set[tuple[str, int]] = set()  # each kind of doubt, with a node's ticket
        self._is_linked = False

    def take(self, roster: Roster, pins: list[Pin | None]) -> None:
        """Another graph. The nodes that stay are left where they are."""
        number = {member.ticket: n for n, member in enumerate(self._roster.members)}
        self.crew.regroup(roster.network, [number.get(m.ticket) for m in roster.members], pins)
        self._roster, self._prepared, self._is_linked = roster, {}, False
        self.loading.take(roster)

    def note_sources(self) -> None:
        """Once all is loaded, for `is_outdated`."""
        if self._bounds is None:
            built = (m.outline for m in self._roster.members if m.build and m.outline)
            totals = {row.total for own in built for row in own.rows}
            self._bounds = [(total, self._carried(total)) for total in totals if total]
            self._imprint = self._imprint_now()

    def is_outdated(self) -> bool:
        """Whether the actors' copies of the user's functions read data that have since changed."""
        has_changed = self._imprint is not None and self._imprint != self._imprint_now()
        has_new_bound = any(self._carried(total) is not own for total, own in self._bounds or ())
        return has_changed or has_new_bound or self.loading.holds_copied_callback

    def prepare(self, plan: Plan, options: Options, announce: Callable[[str], None]) -> None:
        """Compiles where that is needed, and elsewhere takes in the Parameters' present values."""
        key = (plan, _is_proximal(options), options.local_solver)
        stale = [g for g in self.groups if self._prepared.get(g) != key]
        if not self._regime.is_stepped:  # where new values come as measurements
            values = self._parameter_values()
            self.crew.call({g: Call(Group.set_parameters, own) for g, own in values.items()})
        self.crew.call({g: Call(Group.refresh) for g in self.groups if g not in stale})
        if stale:
            if not self._roster.has_changed:
                announce(f"Compiling {len(plan.outlines):,} nodes")
            self._is_linked = False
            for g in stale:
                self._prepared.pop(g, None)
            excerpts = self._fetch(plan.excerpts())
            in_use = self.describe(_origins).values() if self._events else ()
            drawable = None if self._roster.has_changed else frozenset().union(*in_use)
            self._orders_for = partial(self._orders, plan, options, excerpts, drawable)
            self._key = key
            found = see_through(self.crew, self.compile(stale))
            self._warn(f"{SUSPECT_ROW} It is at {{}}.", [own.with_suspect_rows for own in found])
            if plan.is_controlled:
                self._warn(
                    "cvxpy compiles the model of {} again whenever a Parameter changes, which is "
                    "slow. Rewrite it by cvxpy's DPP rules.",
                    [own.recompiling for own in found],
                )
        if not self._is_linked:
            self.link(plan)

    def compile(self, groups: Collection[int]) -> Errand[list[Doubts]]:
        """For the plan that was last prepared. It calls no other group."""
        orders = {g: self.loading.ship(g, self._orders_for(g)) for g in groups}
        found = yield {g: Call(Group.prepare, own) for g, own in orders.items()}
        self._prepared |= dict.fromkeys(groups, self._key)
        return list(found.values())

    def obstacle_in_groups(self, method: str) -> str | None:
        found = self.crew.call(dict.fromkeys(self.groups, Call(Group.obstacle, method)))
        return next((obstacle for _, obstacle in sorted(found.items()) if obstacle), None)

    def link(self, plan: Plan, without: Collection[int] = ()) -> None:
        """Also for when groups stopped in mid-slot, and so their links cannot be used again."""
        self.crew.connect(peers_of(plan, self.crew.group_of, without))
        self._is_linked = not without

    def replace_lost(self, may_wait: bool) -> set[int]:
        self._is_linked = False
        lost = self.crew.replace_lost(may_wait)
        self.loading.forget(lost)
        for g in lost:
            self._prepared.pop(g, None)
        return lost

    @property
    def unprepared(self) -> set[int]:
        return set(self.groups).difference(self._prepared)

    def describe(self, read: Callable[[StandardNode], Any]) -> dict[int, Any]:
        """``read`` of each node's model, which stays where it is."""
        return self._by_node(Call(Group.describe, read))

    def digest(self, read: Callable[[StandardNode], int]) -> int:
        return digest(map(str, self.describe(read).items()))

    def inlets(self) -> dict[int, list[Inlet]]:
        return self._by_node(Call(Group.inlets))

    def parameter_uses(self) -> list[ParameterUse]:
        found = self.crew.call(dict.fromkeys(self.groups, Call(Group.parameter_uses)))
        return [use for _, uses in sorted(found.items()) for use in uses]

    def drivers_parameters(self) -> list[cp.Parameter]:
        """The objects that the caller may hold."""
        if self.crew.is_remote:
            return self.loading.shipped_parameters
        held = self.describe(attrgetter("parameters")).values()
        return list({id(p): p for own in held for p in own}.values())

    def traffic_since(self, before: tuple[int, int, int]) -> list[int]:
        return [now - then for now, then in zip(self.crew.traffic(), before, strict=True)]

    def placement(self) -> dict[Hashable, tuple[str, int]]:
        places = self.crew.places()
        return {
            label: places[g]
            for label, g in zip(self._roster.network.labels, self.crew.group_of, strict=True)
        }

    def _by_node(self, call: Call[dict[int, Any]]) -> dict[int, Any]:
        found = self.crew.call(dict.fromkeys(self.groups, call))
        return dict(sorted(item for own in found.values() for item in own.items()))

    @property
    def groups(self) -> range:
        return range(self.crew.group_of.max() + 1)

    def _warn(self, message: str, by_group: Iterable[list[int]]) -> None:
        """Once for each node, however often the graph changes."""
        doubts = {(message, self._roster.members[n].ticket): n for own in by_group for n in own}
        if nodes := sorted(doubts[key] for key in doubts.keys() - self._warned_of):
            warn(message.replace("{}", self._roster.network.names(nodes)))
        if self._regime.is_stepped:
            self._warned_of |= doubts.keys()

    def _carried(self, total: Total) -> cp.Expression | None:
        return total.bound if is_carried(total, self._regime.is_open) else None

    def _nodes_of(self, g: int) -> list[int]:
        return np.flatnonzero(self.crew.group_of == g).tolist()

    def _orders(
        self,
        plan: Plan,
        options: Options,
        excerpts: dict[Excerpt, StandardNode],
        drawable: frozenset[Origin] | None,
        g: int,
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
            self._regime.is_stepped,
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

    def _parameter_values(self) -> dict[int, dict[int, Any]]:
        """Callbacks are called here, beside their data, unless they may read what events draw."""
        values, calls_in_actors = {}, self._sets_values_in_actors
        for parameter in self.loading.shipped_parameters:
            if is_computed(parameter):
                if calls_in_actors:
                    continue
                parameter.save_value(parameter_value("The model", parameter))
            values[parameter.id] = parameter._value
        return {
            g: {identity: values[identity] for identity in own & values.keys()}
            for g, own in self.loading.parameter_ids.items()
            if own
        }

    @property
    def _sets_values_in_actors(self) -> bool:
        outlines = self._roster.outlines.values()
        return self._regime.is_open or any(own.has_events or own.states for own in outlines)

    def _imprint_now(self) -> bytes | None:
        """Of the functions that actors call while they solve, or None if there are none."""
        has_callbacks = any(own.has_built_callbacks for own in self._roster.outlines.values())
        if not self.crew.is_remote or not (self._sets_values_in_actors or has_callbacks):
            return None
        functions = [m.model.events if m.model else m.build for m in self._roster.members]
        computed = list(filter(is_computed, self.loading.shipped_parameters))
        return imprint([self._events, functions, computed])


def _origins(model: StandardNode) -> set[Origin]:
    return set(map(origin, model.parameters))


def _is_proximal(options: Options) -> bool:
    """All that compiling needs to know of the method."""
    return METHODS[options.method].control().ITERATION.IS_PROXIMAL
