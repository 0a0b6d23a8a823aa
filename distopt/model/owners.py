"""Who decides a variable that moves States: one node, whose choice the others only read."""

from collections.abc import Mapping

import numpy as np

from distopt.arrays import Ints, joined
from distopt.errors import ModelError
from distopt.model.outline import Outline, Role, VariableOutline
from distopt.model.routing import Network


def deal_entries(uses: Mapping[int, VariableOutline]) -> dict[int, Ints]:
    """By owner, the entries of a variable on which several nodes decide, but no two on one entry.

    It is empty for any other variable. An entry that is only read goes to its first reader.
    """
    decided = {node: use.decided for node, use in uses.items() if use.role is not Role.READ}
    dealt = {node: entries for node, entries in decided.items() if entries is not None}
    if len(dealt) < max(len(decided), 2) or not any(use.moves_a_state for use in uses.values()):
        return {}
    first, taken = uses[min(dealt)], joined(list(dealt.values()), np.intp)
    assert first.leaf is not None
    is_plain = not any(first.leaf.attributes[name] for name in ("symmetric", "diag", "sparsity"))
    if len(np.unique(taken)) < len(taken) or first.shape.is_complex or not is_plain:
        return {}
    is_free = np.ones(first.shape.size, bool)
    is_free[taken] = False
    for node, use in uses.items():
        used = np.arange(len(is_free)) if use.entries is None else use.entries
        if len(free := used[is_free[used]]):
            dealt[node], is_free[free] = np.union1d(dealt.get(node, free), free), False
    return dealt


def deciders(
    network: Network, uses: Mapping[int, VariableOutline], is_agreed_in_each_slot: bool
) -> list[int]:
    """Of the nodes that have one variable, in order. Those left out have it only in updates."""
    found = [node for node, use in uses.items() if use.role is Role.DECIDED]
    curved = [node for node, use in uses.items() if use.role is Role.CURVED]
    # If only its own bounds limit it, whoever decides comes to the same value.
    found = found or (curved or list(uses))[:1]
    readers = [node for node in uses if node not in found]
    name = f"Variable {uses[found[0]].name!r}"
    if readers and len(found) > 1 and not is_agreed_in_each_slot:
        raise ModelError(
            f"{name} is in the updates of {network.names(readers)}, but has no one owner: "
            f"{network.names(found)} each decide on it. Leave it in the objective and constraints "
            "of one, entry by entry, or have them agree in every slot with each_slot=True."
        )
    if unpriceable := [node for node in curved if node in readers]:
        raise ModelError(
            f"{name} belongs to {network.names(found)}, and {network.names(unpriceable[:1])} can "
            "send only a price for it. Make that node's update affine in it. A Queue needs no "
            "maximum to stay above 0."
        )
    return found


def check_keepers(network: Network, outlines: Mapping[int, Outline]) -> None:
    keepers: dict[object, int] = {}
    for node, outline in outlines.items():
        for state in outline.states:
            if (first := keepers.setdefault(state.origin, node)) != node:
                raise ModelError(
                    f"State {state.name!r} is updated by {network.names([first, node])}, but a "
                    "State belongs to one node. Make one for each."
                )
