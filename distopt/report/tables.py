"""The page's tables, cut to a length that a browser and a reader can take."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from distopt.arrays import largest
from distopt.record import Record, Value
from distopt.report import facts
from distopt.report.labels import node_names
from distopt.report.wording import SENSES, number, preview, shown, small, without_rounding

_MAX_TOTAL_ROWS, _MAX_COMMON_ROWS, _MAX_NODE_ROWS = 1000, 100, 200
_MAX_VARIABLES = 8  # of one node


@dataclass(frozen=True)
class Table:
    headings: list[str]
    numeric: set[str]  # the headings of columns that are set to the right
    rows: list[list[str]]
    note: str  # what was left out


def totals_table(result: Record) -> Table:
    """A row for each entry of each total."""
    count = sum(np.size(total.value) for total in result.totals.values())
    cut = count > _MAX_TOTAL_ROWS
    each = max(_MAX_TOTAL_ROWS // len(result.totals), 1) if cut else count
    rows = []
    for name in facts.totals_by_interest(result)[:_MAX_TOTAL_ROWS]:
        total, title = result.totals[name], shown(name, 60)
        prices = without_rounding(facts.price_of(result, name))
        values, bounds = np.broadcast_arrays(*map(without_rounding, (total.value, total.bound)))
        dearest = np.lexsort((-facts.excess(total).ravel(), -np.abs(prices).ravel()))[:each]
        for entry in np.sort(dearest):
            index = np.unravel_index(entry, values.shape)
            value, bound, price = (float(array.flat[entry]) for array in (values, bounds, prices))
            rows.append(
                [
                    title + (f"[{', '.join(map(str, index))}]" if index else ""),
                    number(value),
                    f"{SENSES[total.sense]} {number(bound)}",
                    number(without_rounding(value - bound, abs(value)).item(), 3),
                    number(price),
                ]
            )
    headings = ["Total", "Sum", "Bound", "Sum − bound", "Price"]
    return Table(
        headings, set(headings[1:]), rows, _note(len(rows), count, "highest-priced", "entries")
    )


def states_table(result: Record) -> Table:
    names, states = node_names(result), facts.states_by_interest(result)
    rows = [
        [
            shown(names[node], 40),
            shown(name, 60),
            preview(state.values[-1]),
            preview(state.average),
            "grows without end" if state.grows else "",
        ]
        for node, name, state in states[:_MAX_NODE_ROWS]
    ]
    note = _note(len(rows), len(states), "first", "States")
    return Table(["Node", "State", "Last", "Average", "Trend"], set(), rows, note)


def common_table(result: Record) -> Table:
    entries = 100 if len(result.common) <= 20 else 12
    rows = [
        [shown(name, 60), " × ".join(map(str, np.shape(x))) or "scalar", preview(x, entries, 6)]
        for name, x in islice(result.common.items(), _MAX_COMMON_ROWS)
    ]
    note = _note(len(rows), len(result.common), "first", "variables")
    return Table(["Variable", "Shape", "Agreed value"], set(), rows, note)


def nodes_table(result: Record) -> Table:
    names = node_names(result)
    nodes = list(names)
    if len(nodes) > _MAX_NODE_ROWS:
        nodes = list(dict.fromkeys(facts.nodes_by_disagreement(result) + nodes))[:_MAX_NODE_ROWS]
    entries = 24 if len(nodes) <= 50 else 8
    own = facts.own_variables(result)
    columns = {
        "Node": [shown(names[node], 40) for node in nodes],
        "Host": [shown(result.stats.placement.get(node, "-")[0], 40) for node in nodes],
        "Disagreement": [small(result.disagreement.get(node, math.nan)) for node in nodes],
        "Largest queue": [number(_largest(result.queues.get(node, 0)), 4) for node in nodes],
        "Own variables": [_variables(own, node, entries) for node in nodes],
    }
    if not result.queues:
        del columns["Largest queue"]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    note = _note(len(rows), len(names), "most disagreeing", "nodes")
    return Table(list(columns), {"Disagreement", "Largest queue"}, rows, note)


def _variables(own: dict[Hashable, dict[str, Value]], node: Hashable, entries: int) -> str:
    if node not in own:
        return "relay" if own else "-"
    variables = own[node]
    lines = [
        f"{shown(name)} = {preview(x, entries)}"
        for name, x in islice(variables.items(), _MAX_VARIABLES)
    ]
    if len(variables) > len(lines):
        lines.append(f"and {len(variables) - len(lines):,} more")
    return "\n".join(lines) or "none"


def _largest(queues: Any) -> float:
    if isinstance(queues, dict):
        queues = list(queues.values())
    if isinstance(queues, list):
        return max(map(_largest, queues), default=0.0)
    return largest(queues)


def _note(kept: int, count: int, which: str, things: str) -> str:
    if kept == count:
        return ""
    return f"The {kept:,} {which} of {count:,} {things}. A saved JSON or CSV file has them all."
