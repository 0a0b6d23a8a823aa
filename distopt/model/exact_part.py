"""The part of a problem that holds in every slot, as the outlines of a static problem."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from distopt.errors import ModelError
from distopt.model.channels import Channels
from distopt.model.outline import Outline, Role, Shape
from distopt.model.routing import Network


def exact_outlines(
    network: Network, channels: Channels, outlines: Mapping[int, Outline], exact: Collection[int]
) -> dict[int, Outline]:
    """Of the users of the ``exact`` channels. All else that they share is priced, so is private."""
    reasons = {node: channels.all[index] for index in exact for node in channels.all[index].users}
    found = {}
    for node, reason in sorted(reasons.items()):
        outline = outlines[node]
        variables = []
        for own, index in zip(outline.variables, channels.variables[node], strict=True):
            if index not in exact:
                own = replace(own, leaf=None, origin=(-1, node, index))
            if (dealt := channels.all[index].dealt.get(node)) is not None:
                own = replace(own, shape=Shape(dealt.shape, len(dealt), is_complex=False))
            if channels.all[index].is_decided_at(node):
                variables.append(replace(own, role=Role.DECIDED, moves_a_state=False))
        if outline.has_finite_set or any(variable.is_integer for variable in variables):
            raise ModelError(
                f"The model of {network.names([node])} has integer decisions, so {reason} cannot "
                "be made to hold in each slot, which takes a convex solve. Leave each_slot out, "
                "for it to hold on average."
            )
        rows = zip(outline.rows, channels.rows[node], strict=True)
        found[node] = replace(
            outline,
            variables=tuple(variables),
            rows=tuple(replace(row, uses=()) for row, index in rows if index in exact),
            states=(),
            has_cost=True,  # the prices are one, whatever it has of its own
            has_events=False,
        )
    return found
