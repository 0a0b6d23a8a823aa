"""Each constraint's multiplier, from what the groups found to the user's own objects."""

from collections.abc import Hashable, Iterable
from operator import attrgetter
from typing import Any

import numpy as np

from distopt.arrays import Floats, starts_of
from distopt.local.duals import Multiplier
from distopt.local.problems import Found
from distopt.model.channels import Kind
from distopt.model.packing import unpack
from distopt.model.plan import Plan
from distopt.record import Dual


def read_duals(
    plan: Plan, found: Iterable[Found], prices: Floats | None
) -> dict[Hashable, list[Dual]]:
    """Under dpp, other nodes hold copies of a node's set, and each bears a part of its force."""
    parts: dict[tuple[Hashable, int], list[Multiplier]] = {}
    for own in sorted(found, key=attrgetter("holder")):
        parts.setdefault(own.source, []).append(own.multiplier)
    if prices is not None and plan.formulation != "transfers":
        parts |= _of_queues(plan, prices)
    return {
        (label := plan.network.labels[node]): [
            _as_dual(_sum(parts.get((label, k), []))) for k in range(len(outline.dual_variables))
        ]
        for node, outline in plan.outlines.items()
    }


def write_duals(plan: Plan, duals: dict[Hashable, list[Dual]]) -> None:
    """A constraint that is listed several times gets the sum. One that is left out gets None."""
    shares: dict[int, tuple[Any, list[Multiplier]]] = {}
    for node, outline in plan.outlines.items():
        own = duals.get(plan.network.labels[node], [None] * len(outline.dual_variables))
        for variables, dual in zip(outline.dual_variables, own, strict=True):
            multiplier = [] if dual is None else dual if isinstance(dual, list) else [dual]
            if variables:
                shares.setdefault(id(variables[0]), (variables, []))[1].append(multiplier)
    for variables, multipliers in shares.values():
        arrays = _sum(multipliers)
        for k, variable in enumerate(variables):
            variable.save_value(_plain(arrays[k]) if k < len(arrays) else None)


def _of_queues(plan: Plan, prices: Floats) -> dict[tuple[Hashable, int], list[Multiplier]]:
    channels, starts, found = plan.channels.all, starts_of(plan.trees.size), {}
    for node, indices in plan.channels.rows.items():
        queued = [index for index in indices if channels[index].kind == Kind.QUEUED]
        first = len(plan.outlines[node].dual_variables) - len(queued)
        for position, index in enumerate(queued, first):
            shape = channels[index].shape
            flat = prices[starts[index] : starts[index] + shape.size]
            price = unpack(flat, shape.dimensions, shape.is_complex)
            found[plan.network.labels[node], position] = [[price]]
    return found


def _sum(multipliers: list[Multiplier]) -> Multiplier:
    """There is none unless every part is known."""
    if not all(multipliers):
        return []
    if len(multipliers) == 1:  # as nearly all are. Adding 0 copies it, and drops the sign of a zero
        return [np.asarray(array + 0.0) for array in multipliers[0]]
    return [np.asarray(sum(arrays, 0.0)) for arrays in zip(*multipliers, strict=True)]


def _as_dual(multiplier: Multiplier) -> Dual:
    return multiplier[0] if len(multiplier) == 1 else multiplier or None


def _plain(array: Any) -> Any:
    return array if array.ndim else array.item()
