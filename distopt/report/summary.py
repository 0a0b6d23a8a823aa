"""A result in a screenful of plain text, however large the problem."""

import math
import textwrap
from itertools import islice

import numpy as np

from distopt.record import Record
from distopt.report import facts
from distopt.report.labels import node_names
from distopt.report.wording import SENSES, bound_text, number, preview, shown, small
from distopt.topology.messages import counted

_WIDTH = 80
_ROWS = 5  # in each section

Row = tuple[str, str]


def summary(result: Record, *, local: bool = True) -> str:
    heading = (
        f"{result.status} after {counted(result.slots, 'slot')} of {facts.method_text(result)}"
    )
    sections = {
        "": _quality(result),
        "common": _common(result),
        "totals": _totals(result),
        "states": _states(result),
        "local": _local(result) if local else [],
        "run": _run(result),
    }
    indent = max(len(name) for rows in sections.values() for name, _ in rows) + 4
    lines = [heading, *textwrap.wrap(shown(result.message, 1000), _WIDTH)]
    for title, rows in sections.items():
        if title and rows:
            lines.append(title)
        for name, text in rows:
            first = f"  {name}".ljust(indent)
            lines += textwrap.wrap(
                text, _WIDTH, initial_indent=first, subsequent_indent=" " * indent
            )
    return "\n".join(lines)


def _run(result: Record) -> list[Row]:
    rows = [("time", facts.time_text(result)), ("graph", facts.cluster_text(result))]
    return [*rows, ("faults", losses)] if (losses := facts.losses_text(result)) else rows


def _quality(result: Record) -> list[Row]:
    gap = facts.gap(result)
    rows = [
        ("objective", number(result.value)),
        ("bound", bound_text(result.bound) + ("" if math.isnan(gap) else f" (gap {small(gap)})")),
        ("violation", small(result.violation)),
    ]
    for node in facts.nodes_by_disagreement(result)[:1]:
        if worst := result.disagreement[node]:
            name = shown(node_names(result)[node])
            rows.append(("disagreement", f"{small(worst)} (at node {name})"))
    return rows


def _common(result: Record) -> list[Row]:
    rows = [(shown(name, 24), preview(x)) for name, x in islice(result.common.items(), _ROWS)]
    return rows + _rest(len(result.common), "common")


def _totals(result: Record) -> list[Row]:
    rows = []
    names = result.totals if len(result.totals) <= _ROWS else facts.totals_by_interest(result)
    for name in islice(names, _ROWS):
        total = result.totals[name]
        bounds = np.unique(total.bound)
        bound = preview(bounds[0] if len(bounds) == 1 else total.bound)
        title, text = shown(name, 24), f"{preview(total.value)}, {SENSES[total.sense]} {bound}"
        if name not in result.prices:
            rows.append((title, text))
        elif np.size(total.value) == 1:
            rows.append((title, f"{text}, price {preview(result.prices[name])}"))
        else:
            rows += [(title, text), ("", f"price {preview(result.prices[name])}")]
    return rows + _rest(len(result.totals), "totals")


def _states(result: Record) -> list[Row]:
    states, rows = facts.states_by_interest(result), []
    names = node_names(result) if states else {}
    for node, name, state in states[:_ROWS]:
        last, average = preview(state.values[-1], 4), preview(state.average, 4)
        text = f"{shown(name, 24)} = {last}, on average {average}"
        rows.append((shown(names[node], 24), text + ", growing" * state.grows))
    return rows + _rest(len(states), "states")


def _local(result: Record) -> list[Row]:
    names = node_names(result)
    owners = [(node, own) for node, own in facts.own_variables(result).items() if own]
    rows = []
    for node, variables in owners[:_ROWS]:
        texts = [f"{shown(name, 24)} = {preview(x, 4)}" for name, x in islice(variables.items(), 3)]
        if len(variables) > len(texts):
            texts.append(f"{len(variables) - len(texts):,} more")
        rows.append((shown(names[node], 24), "; ".join(texts)))
    return rows + _rest(len(owners), "local")


def _rest(count: int, field: str) -> list[Row]:
    return [("...", f"{count - _ROWS:,} more in result.{field}")] if count > _ROWS else []
