"""Warnings for models that are valid, but seem to share less than their author meant."""

from collections.abc import Collection, Hashable, Iterable
from typing import NamedTuple

import numpy as np

from distopt.model.fingerprint import values_of
from distopt.model.identity import is_original, origin, original_of
from distopt.model.plan import Plan
from distopt.model.standard import StandardNode

_SAME_OBJECT = "A variable is common only where nodes use the same cp.Variable object"


class ParameterUse(NamedTuple):
    identity: Hashable
    name: str
    node: int
    is_drawn: bool  # by this node's events


def likely_slips(plan: Plan) -> list[str]:
    """Warnings for the start of a run."""
    return [*_unshared_variables(plan), *_unagreed_moves(plan)]


def _unshared_variables(plan: Plan) -> list[str]:
    """Private variables often have one name, so that alone is no sign of a slip."""
    network, channels = plan.network, plan.channels.declared
    holders = (channel.users + channel.readers for channel in channels)
    linked = {node for own in holders if len(own) > 1 for node in own}
    alone: dict[str, list[int]] = {}  # by the name of a variable, the nodes that share nothing
    for node, outline in plan.outlines.items():
        if node not in linked:
            for name in {variable.name for variable in outline.variables}:
                alone.setdefault(name, []).append(node)

    if not linked and len(plan.outlines) > 1:
        warning = "The nodes share no variable and no total, so each is solved on its own."
        if namesakes := sorted(name for name, nodes in alone.items() if len(nodes) > 1):
            listed = ", ".join(map(repr, namesakes[:3]))
            return [f"{warning} Several have a variable named {listed}. {_SAME_OBJECT}."]
        return [f"{warning} {_SAME_OBJECT}."]
    return [
        f"Variable {channel.name!r} is common to {network.names(channel.users)}, but not to "
        f"{network.names(alone[channel.name])}, where another has that name and nothing is "
        f"shared. {_SAME_OBJECT}."
        for channel in channels
        if channel.is_common and channel.name in alone
    ]


def _unagreed_moves(plan: Plan) -> list[str]:
    """What one node takes from a State, another may then never get."""
    return [
        f"Variable {channel.name!r} moves a State, but {plan.network.names(channel.users)} each "
        "decide on a copy of it, and agree only on average. For one value in every slot, leave it "
        "in the objective and constraints of one node, entry by entry, or use each_slot=True."
        for channel in plan.channels.declared
        if channel.is_common and channel.moves_a_state and not plan.regime.each_slot
    ]


def unfollowed_parameters(models: Collection[StandardNode]) -> list[str]:
    """A warning for each Parameter whose value a pickled copy of it does not have."""
    copies = [(m.label, p) for m in models for p in m.parameters if not is_original(p)]
    if not copies:
        return []
    in_use = {origin(p): p for m in models for p in m.parameters if is_original(p)}
    warnings = {}
    for label, copy in copies:
        original = in_use.get(origin(copy), original_of(copy))
        value = None if original is None else values_of([original])[0]
        if value is not None and not np.array_equal(value, values_of([copy])[0]):
            warnings[origin(copy)] = (
                f"Node {label!r} holds a pickled copy of Parameter {copy.name()!r}, with another "
                "value than the original's, and is solved with its own. Make the nodes in this "
                "process, or in a build function, for them to follow the original."
            )
    return list(warnings.values())


def unshared_events(plan: Plan, uses: Iterable[ParameterUse], is_over: bool) -> dict[Hashable, str]:
    """By Parameter, a warning for each that one node draws and another only uses.

    Until the run is over, a node with events of its own may yet draw it.
    """
    may_draw = set() if is_over else {n for n, own in plan.outlines.items() if own.has_events}
    by_parameter: dict[Hashable, list[ParameterUse]] = {}
    for use in uses:
        by_parameter.setdefault(use.identity, []).append(use)
    warnings = {}
    for identity, own in by_parameter.items():
        drawing = {use.node for use in own if use.is_drawn}
        if drawing and (blind := {use.node for use in own} - drawing - may_draw):
            warnings[identity] = (
                f"Parameter {own[0].name!r} is drawn by the events of "
                f"{plan.network.names(sorted(drawing))}, but keeps its .value at "
                f"{plan.network.names(sorted(blind))}: no node sees another's events. Draw it "
                "wherever it is used, or give each node a Parameter of its own."
            )
    return warnings
