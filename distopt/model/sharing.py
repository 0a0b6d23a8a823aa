"""Warnings for models that are valid, but seem to share less than their author meant."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from distopt.model.plan import Plan

_SAME_OBJECT = "A variable is common only where nodes use the same cp.Variable object"


class ParameterUse(NamedTuple):
    identity: Hashable
    name: str
    node: int
    is_drawn: bool  # by this node's events


def unshared_variables(plan: Plan) -> list[str]:
    """Private variables often have one name, so that alone is no sign of a slip."""
    network, channels = plan.network, plan.channels.all
    linked = {user for channel in channels if len(channel.users) > 1 for user in channel.users}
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
