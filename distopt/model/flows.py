"""Variables that passed between nodes, and are closed while the node at their other end is away.

Otherwise a reader would come to decide what it is sent, and a sender could empty its Queue into a
link that leads nowhere.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from distopt.arrays import Flags, Ints
from distopt.model.identity import Origin
from distopt.model.outline import Outline, Role, VariableOutline
from distopt.model.parts import with_arguments
from distopt.model.standard import CLOSING, StandardNode

# By the variable, two rows with a flag for each entry: whether it needs a node that decides it, and
# whether it needs two nodes that use it.
Flows = Mapping[Origin, Flags]
# One node's, in a form that outlives the process: by `_mark`, the entries at which each is set.
SavedFlows = dict[str, list[list[int]]]
Uses = dict[tuple[int, int], VariableOutline]  # by node, and position among its variables
_UNNAMED = re.compile(r"var\d+")  # by its id, which differs between runs


class Closure(NamedTuple):
    position: int
    entries: tuple[int, ...]
    decided: tuple[int, ...]  # those of them that this node would decide


class _Counts(NamedTuple):
    """Of nodes, by entry."""

    users: Ints
    deciders: Ints
    queues: Ints

    @classmethod
    def of(cls, uses: Uses) -> "_Counts":
        counts = np.zeros((3, _size(next(iter(uses.values())))), np.intp)
        for use in uses.values():
            counts[0, _used(use)] += 1
            counts[1, _decided(use)] += 1
            counts[2, _used(use)] += use.moves_a_queue
        return cls(*counts)


def with_present_flows(earlier: Flows, outlines: Mapping[int, Outline]) -> Flows:
    flows = dict(earlier)
    for source, uses in _moving(outlines).items():
        users, deciders, queues = _Counts.of(uses)
        is_read = (users > 1) & (users > deciders)
        needs = np.array([deciders > 0, (deciders == 0) | (queues > 1)]) & is_read
        if needs.any():
            flows[source] = needs | flows.get(source, False)
    return flows


def to_save(flows: Flows, outline: Outline) -> SavedFlows:
    """For the entries that this node has."""
    return {
        _mark(position, use): [_used(use)[row[_used(use)]].tolist() for row in flows[use.origin]]
        for position, use in enumerate(outline.variables)
        if use.origin in flows
    }


def with_saved_flows(earlier: Flows, saved: SavedFlows, outline: Outline) -> Flows:
    flows = dict(earlier)
    for position, use in enumerate(outline.variables):
        if entries := saved.get(_mark(position, use)):
            needs = np.array([np.isin(np.arange(_size(use)), own) for own in entries])
            flows[use.origin] = needs | flows.get(use.origin, False)
    return flows


def closures(flows: Flows, outlines: Mapping[int, Outline]) -> dict[int, list[Closure]]:
    """By node."""
    found: dict[int, list[Closure]] = defaultdict(list)
    for source, uses in _moving(outlines).items() if flows else ():
        if source in flows:
            is_closed = _is_closed(flows[source], _Counts.of(uses))
            for (node, position), use in uses.items():
                used, decided = (
                    own[is_closed[own]].tolist() for own in (_used(use), _decided(use))
                )
                if used:
                    found[node].append(Closure(position, tuple(used), tuple(decided)))
    return found


def left_unread(flows: Flows, outlines: Mapping[int, Outline]) -> dict[Origin, tuple[int, str]]:
    """The node and the name of those that stay open, and move a State at their owner alone."""
    found = {}
    for source, uses in _moving(outlines).items():
        counts = _Counts.of(uses)
        if source in flows:
            is_open = flows[source][0] & ~_is_closed(flows[source], counts) & (counts.users == 1)
            for (node, _), use in uses.items():
                if use.moves_a_state and is_open[_decided(use)].any():
                    found[source] = node, use.name
    return found


def closed(model: StandardNode, closing: tuple[Closure, ...]) -> StandardNode:
    constraints, stand_ins = [], {}
    for position, entries, decided in closing:
        variable = model.variables[position]
        is_open = ~np.isin(np.arange(variable.size), entries).reshape(variable.shape, order="F")
        zeros = cp.Constant(np.zeros(variable.shape))
        stand_ins[variable.id] = cp.multiply(1.0 * is_open, variable) if is_open.any() else zeros
        if decided:
            constraints.append(cp.vec(variable, order="F")[list(decided)] == 0)

    def rewritten(part: Any) -> Any:
        if isinstance(part, cp.Variable):
            return stand_ins.get(part.id, part)
        return with_arguments(part, list(map(rewritten, part.args)))

    return replace(
        model,
        constraints=model.constraints + constraints,
        positions=model.positions + [CLOSING] * len(constraints),
        updates=[own._replace(expression=rewritten(own.expression)) for own in model.updates],
    ).with_its_leaves()


def _is_closed(needs: Flags, counts: _Counts) -> Flags:
    return (needs[0] & (counts.deciders == 0)) | (needs[1] & (counts.users < 2))


def _moving(outlines: Mapping[int, Outline]) -> dict[Origin, Uses]:
    """The variables that move a State somewhere, and that another node could have."""
    found: dict[Origin, Uses] = defaultdict(dict)
    for node, outline in outlines.items():
        for position, use in enumerate(outline.variables):
            if use.leaf is not None:
                found[use.origin][node, position] = use
    return {k: uses for k, uses in found.items() if any(u.moves_a_state for u in uses.values())}


def _mark(position: int, use: VariableOutline) -> str:
    """A leaver's label may come back with another model, whose variables must not match."""
    name = "" if _UNNAMED.fullmatch(use.name) else use.name
    return f"{position} {use.shape.dimensions} {use.role.name} {name}"


def _size(use: VariableOutline) -> int:
    return int(np.prod(use.shape.dimensions))


def _used(use: VariableOutline) -> Ints:
    return np.arange(_size(use)) if use.entries is None else use.entries


def _decided(use: VariableOutline) -> Ints:
    if use.role is Role.READ:
        return np.zeros(0, np.intp)
    return _used(use) if use.decided is None else use.decided
