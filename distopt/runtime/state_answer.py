"""From the flat arrays of States back to the user's names, and what they say of the load."""

from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from distopt.arrays import Floats, joined
from distopt.model.channels import unused_name
from distopt.model.outline import StateOutline
from distopt.model.plan import Plan
from distopt.model.routing import MOST_NAMED, name_some
from distopt.record import StateHistory
from distopt.runtime.history import Trace
from distopt.runtime.overload import Growth, find_growth, is_long_enough


class PlacedState(NamedTuple):
    node: int
    name: str  # distinct among its node's
    outline: StateOutline
    place: slice


def placed_states(plan: Plan) -> Iterator[PlacedState]:
    end = 0
    for node, outline in plan.outlines.items():
        taken: set[str] = set()
        for state in outline.states:
            place = slice(end, end := end + state.shape.size)
            yield PlacedState(node, unused_name(state.name, taken), state, place)


def read_states(
    plan: Plan, trace: Trace, slot: int, same_nodes_since: int, readout: Mapping[str, Floats]
) -> tuple[dict[Hashable, dict[str, StateHistory]], str]:
    """`Record.states`, and a remark for the message."""
    placed = list(placed_states(plan))
    if not placed:
        return {}, ""
    last = readout["states"]  # as a row of the trace, with a third column of averages
    slots, table = np.r_[trace.slots, slot], np.array([*trace.table, last[:, :2]])
    is_queue = joined([np.full(p.outline.shape.size, p.outline.is_queue) for p in placed], bool)
    trials = readout["relief"], float(readout["burden"].sum())
    # Before its node was added an entry is NaN, and is judged as if it had stood still.
    joined_at = np.isnan(table[..., 0]).sum(axis=0)
    table = np.where(np.isnan(table), table[joined_at, np.arange(len(joined_at))], table)
    # Other nodes carry another load. While their time is short, the whole run is the best evidence.
    recent = slots >= same_nodes_since
    is_long = is_long_enough(slots[recent] - same_nodes_since)
    times, judged = (slots[recent] - same_nodes_since, table[recent]) if is_long else (slots, table)
    growth = find_growth(times, judged[..., 0], judged[..., 1], is_queue, *trials)
    if growth and not (is_long or growth.is_endless):
        growth = None  # the slots before the change make any growth look spared
    rising = [p for p in placed if growth and growth.entries[p.place].any()]
    endless = {p.place.start for p in rising if growth and growth.is_endless}
    found: dict[Hashable, dict[str, StateHistory]] = {}
    for node, name, state, place in placed:
        shape, since = state.shape.dimensions, joined_at[place.start]
        found.setdefault(plan.network.labels[node], {})[name] = StateHistory(
            slots=slots[since:],
            values=table[since:, place, 0].reshape(-1, *shape, order="F").copy(),
            average=last[place, 2].reshape(shape, order="F").copy(),
            is_queue=state.is_queue,
            grows=place.start in endless,
        )
    return found, _remark(plan, growth, rising) if growth else ""


def _remark(plan: Plan, growth: Growth, rising: list[PlacedState]) -> str:
    names = list(dict.fromkeys(repr(p.name) for p in rising))
    nodes = plan.network.names(dict.fromkeys(p.node for p in rising))
    queues = f"{name_some(names[:MOST_NAMED], len(names))} at {nodes}"
    if growth.is_endless:
        return (
            f"The load cannot be carried: {queues} grows without end, by {growth.rate:.3g} a slot."
        )
    return (
        f"The queues are still filling: {queues} rises by {growth.rate:.3g} a slot, since at this "
        "V serving it does not yet pay. Run for longer, or lower V."
    )
