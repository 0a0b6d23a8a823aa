"""Getting each node's model to its group: sent or built there, and then fitted to the others."""

import copy
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from weakref import WeakValueDictionary

import cvxpy as cp
import numpy as np

from distopt.cluster.crew import Call, Crew, Errand
from distopt.cluster.shipping import wrap
from distopt.errors import ModelError
from distopt.model.fitting import NO_FITTING, Fitting
from distopt.model.identity import next_cvxpy_id, reconcile
from distopt.model.node import Events, Total
from distopt.model.outline import Outline
from distopt.model.parts import is_computed
from distopt.model.standard import StandardNode
from distopt.runtime.building import Build
from distopt.runtime.group import Group
from distopt.runtime.residents import Cargo
from distopt.runtime.roster import Roster


class Loading:
    """It sends the ``groups`` only what they lack, so it also serves replacements and newcomers."""

    def __init__(self, crew: Crew, roster: Roster, events: Events | None) -> None:
        self._crew, self._events = crew, events
        # By ticket.
        self._held: dict[int, StandardNode | Build] = {}
        self._digests: dict[int, int | None] = {}  # of each built node, as it was first built
        self._fitted: dict[int, tuple[Fitting, Outline]] = {}
        self._originals: WeakValueDictionary[int, Any] = WeakValueDictionary()
        self.holds_copied_callback = False  # which reads copies of everything, Parameters too
        self.take(roster)

    def take(self, roster: Roster) -> None:
        """After the crew has been regrouped for it."""
        self._roster, tickets = roster, {member.ticket for member in roster.members}
        self._told: set[int] = set()  # the groups that know their nodes' numbers
        self.parameter_ids: dict[int, set[int]] = {}  # by group, of those sent to it since
        self._first_local_id = 0  # known once something is loaded
        tables: list[dict[int, Any]] = [self._held, self._digests, self._fitted]
        for table in tables:
            for ticket in table.keys() - tickets:
                del table[ticket]

    def forget(self, groups: Collection[int]) -> None:
        """These were lost."""
        for g in groups:
            self._told.discard(g)
            self.parameter_ids.pop(g, None)
            for node in self._nodes_of(g):
                self._held.pop(self._roster.members[node].ticket, None)

    def build(self, groups: Collection[int]) -> Errand[None]:
        """Gives each member that has a build function its outline."""
        members = self._roster.members
        if not self._first_local_id:
            lacking = (m.build for m in members if m.build and m.ticket not in self._held)
            for build in {id(own): own for own in lacking}.values() if self._crew.is_remote else ():
                reconcile([("what build closes over", [leaf]) for leaf in wrap(build)[1]])
            self._first_local_id = next_cvxpy_id()
        if builds := {n: member.build for n, member in enumerate(members) if member.build}:
            yield from self._send(builds, groups)

    def supply(
        self,
        models: Mapping[int, StandardNode],
        fittings: Mapping[int, Fitting],
        groups: Collection[int],
    ) -> Errand[dict[int, Outline]]:
        """Sends the driver's models, already fitted. Fits the built ones, and outlines them."""
        yield from self._send(models, groups)
        built = {n: m for n, m in enumerate(self._roster.members) if m.build and m.outline}
        wanted: dict[int, dict[int, Fitting]] = {}
        for node, member in built.items():
            g, fitting = int(self._crew.group_of[node]), fittings.get(node, NO_FITTING)
            if g in groups and fitting != self._fitted[member.ticket][0]:
                wanted.setdefault(g, {})[node] = fitting
        calls = {g: Call(Group.fit, self.ship(g, own)) for g, own in wanted.items()}
        with self._unless_it_fails([node for own in wanted.values() for node in own]):
            for g, outlines in (yield calls).items():
                for node, outline in outlines.items():
                    self._fitted[built[node].ticket] = (
                        wanted[g][node],
                        self._with_originals(outline),
                    )
        return {node: self._fitted[member.ticket][1] for node, member in built.items()}

    def ship(self, g: int, item: Any) -> Any:
        if not self._crew.is_remote:
            return item
        parcel, found = wrap(item)
        for leaf in found:
            if isinstance(leaf, Total):
                self._originals.setdefault(leaf._identity, leaf)
            elif leaf.id < self._first_local_id:
                if isinstance(item, Cargo):  # all else may hold what an actor built
                    self._originals.setdefault(leaf.id, leaf)
                if isinstance(leaf, cp.Parameter):
                    self.parameter_ids.setdefault(g, set()).add(leaf.id)
        return parcel

    @property
    def shipped_parameters(self) -> list[cp.Parameter]:
        return [leaf for leaf in self._originals.values() if isinstance(leaf, cp.Parameter)]

    def _send(
        self, sources: Mapping[int, StandardNode | Build], groups: Collection[int]
    ) -> Errand[None]:
        members, group_of = self._roster.members, self._crew.group_of.tolist()
        lacking = {
            n: s
            for n, s in sources.items()
            if group_of[n] in groups and self._held.get(members[n].ticket) is not s
        }
        groups = set(groups) - self._told | {group_of[n] for n in lacking}
        calls = {g: Call(Group.load, self.ship(g, self._cargo(g, lacking))) for g in sorted(groups)}
        with self._unless_it_fails(lacking):
            for g, (outlines, digests) in (yield calls).items():
                built = [n for n in self._nodes_of(g) if n in lacking and members[n].build]
                self._check_rebuilt(g, {node: digests.get(node) for node in built})
                for node in built:
                    members[node].outline = None
                for node, outline in outlines.items():
                    members[node].outline = outline = self._with_originals(outline)
                    self._fitted[members[node].ticket] = NO_FITTING, outline
        self._held |= {members[node].ticket: source for node, source in lacking.items()}
        self._told |= groups

    @contextmanager
    def _unless_it_fails(self, nodes: Collection[int]) -> Iterator[None]:
        """After which it is unknown what their groups hold for these nodes."""
        try:
            yield
        except BaseException:
            for node in nodes:
                self._held.pop(self._roster.members[node].ticket, None)
            raise

    def _cargo(self, g: int, lacking: Mapping[int, StandardNode | Build]) -> Cargo:
        roster, nodes = self._roster, self._nodes_of(g)
        own = {n: lacking[n] for n in nodes if n in lacking}
        return Cargo(
            {n: roster.network.labels[n] for n in nodes},
            {n: roster.members[n].ticket for n in nodes},
            {n: model for n, model in own.items() if isinstance(model, StandardNode)},
            {n: build for n, build in own.items() if not isinstance(build, StandardNode)},
            self._events,
            self._first_local_id,
        )

    def _nodes_of(self, g: int) -> list[int]:
        return np.flatnonzero(self._crew.group_of == g).tolist()

    def _check_rebuilt(self, g: int, digests: Mapping[int, int | None]) -> None:
        members, first = self._roster.members, self._digests
        if changed := [
            n for n, d in digests.items() if first.setdefault(members[n].ticket, d) != d
        ]:
            raise ModelError(
                "After a failure, build gave another model for "
                f"{self._roster.network.names(changed)} on host {self._crew.places()[g][0]}, so "
                "the run cannot go on. Seed any random numbers in build, and pin each node to the "
                "hosts that hold its data."
            )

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
        if self._crew.is_remote and isinstance(total.bound, cp.Expression):
            # build made this total, but its bound may hold the driver's Parameters. cvxpy's
            # deepcopy takes a leaf from the memo, by its id.
            used = {p.id: self._originals.get(p.id, p) for p in total.bound.parameters()}
            total.bound = copy.deepcopy(total.bound, dict(used))
            self.holds_copied_callback |= any(
                is_computed(p) for identity, p in used.items() if identity not in self._originals
            )
        return total
