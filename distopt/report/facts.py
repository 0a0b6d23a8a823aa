"""What the summary, the figures and the page all work out from a result."""

import math
from collections.abc import Hashable

import numpy as np

from distopt.limits import NO_LIMIT
from distopt.record import STALLED, Progress, Record, StateHistory, TotalValue, Value
from distopt.report.labels import nodes_of
from distopt.report.wording import data_size, duration, number
from distopt.topology.messages import counted

_ENDINGS = {
    "optimal": "Solved",
    "infeasible": "Found infeasible",
    "unbounded": "Found unbounded",
    "slot_limit": "Stopped at the slot limit",
    "time_limit": "Stopped at the time limit",
    "interrupted": "Interrupted",
}


def outcome(result: Record) -> str:
    """The run in a sentence."""
    when = f"after {counted(result.slots, 'slot')}" if result.slots else "before the first slot"
    has_stalled = result.status == "slot_limit" and result.message.startswith(STALLED)
    ending = f"{STALLED if has_stalled else _ENDINGS[result.status]} {when}"
    if result.status in ("infeasible", "unbounded") or not math.isfinite(result.value):
        return f"{ending}."
    return f"{ending}, with an objective of {number(result.value)}."


def gap(figures: Record | Progress, floor: float = 1.0) -> float:
    """The relative distance from the objective to the proven bound; NaN without one."""
    value, bound = figures.value, figures.bound
    if not (math.isfinite(value) and math.isfinite(bound)):
        return math.nan
    return abs(value - bound) / max(floor, abs(value))


def excess(total: TotalValue) -> Value:
    """How far each entry is past its bound, relative to their size; negative if there is room."""
    value, bound = np.broadcast_arrays(total.value, total.bound)
    sizes = np.abs([value, bound])
    with np.errstate(invalid="ignore"):
        over = (value - bound) / sizes.max(initial=1.0, where=sizes < NO_LIMIT)
    return np.asarray({"at_most": over, "at_least": -over, "equals": abs(over)}[total.sense])


def price_of(result: Record, name: str) -> Value:
    """In the shape of the total's sum; NaN if the run ended without one."""
    return np.broadcast_to(result.prices.get(name, math.nan), np.shape(result.totals[name].value))


def totals_by_interest(result: Record) -> list[str]:
    """The dearest first, then the tightest: the order in which to cut a long list short."""

    def interest(name: str) -> tuple[float, float]:
        price = np.nan_to_num(np.abs(price_of(result, name)))
        tightness = np.nan_to_num(excess(result.totals[name]))
        return float(np.max(price, initial=0.0)), float(np.max(tightness, initial=-math.inf))

    return sorted(result.totals, key=interest, reverse=True)


def states_by_interest(result: Record) -> list[tuple[Hashable, str, StateHistory]]:
    """Those that grow first, and then Queues from the longest."""
    found = [(node, *named) for node, own in result.states.items() for named in own.items()]
    return sorted(found, key=lambda s: (not s[2].grows, -s[2].is_queue * s[2].values[-1].sum()))


def nodes_by_disagreement(result: Record) -> list[Hashable]:
    """The worst first."""
    known = {node: d for node, d in result.disagreement.items() if not math.isnan(d)}
    return sorted(known, key=known.__getitem__, reverse=True)


def own_variables(result: Record) -> dict[Hashable, dict[str, Value]]:
    """Each node's variables, but not its copies of common ones or its estimates ``x@n`` of others'.

    A node that holds only estimates is a relay, and is left out.
    """
    local = result.local
    estimates = {f"{name}@{node}" for node in local for name in local[node] if "@" not in name}
    copies = estimates | result.common.keys()
    return {
        node: {name: value for name, value in variables.items() if name not in copies}
        for node, variables in local.items()
        if not variables or not estimates.issuperset(variables)
    }


def method_text(result: Record) -> str:
    return result.method if result.V is None else f"{result.method} with V = {result.V:.6g}"


def time_spent(result: Record) -> dict[str, float]:
    """The parts of the whole that are long enough to mention."""
    stats = result.stats
    parts = {
        "setup": stats.setup_seconds,
        "slots": stats.solve_seconds - stats.check_seconds,
        "checks": stats.check_seconds - stats.snapshot_seconds,
        "snapshots": stats.snapshot_seconds,
    }
    return {name: seconds for name, seconds in parts.items() if seconds >= 0.005}


def whole_time(result: Record) -> str:
    return duration(result.stats.setup_seconds + result.stats.solve_seconds)


def time_text(result: Record) -> str:
    parts = [f"{name} {duration(seconds)}" for name, seconds in time_spent(result).items()]
    return f"{whole_time(result)}: {', '.join(parts)}".removesuffix(": ")


def losses_text(result: Record) -> str:
    """Empty for a run in which nothing could be lost."""
    stats = result.stats
    if stats.link_messages is None:
        return ""
    lost, late, sent = stats.lost_messages or 0, stats.late_messages or 0, stats.link_messages
    text = f"{lost:,} of {counted(sent, 'message')} between nodes lost ({lost / (sent or 1):.0%})"
    if late:
        text += f", and {late:,} late"
    if stats.missed_slots:
        text += f"; missing nodes sat out {counted(stats.missed_slots, 'slot')} in all"
    return text


def cluster_text(result: Record) -> str:
    stats = result.stats
    processes = set(stats.placement.values())
    text = f"{counted(len(nodes_of(result)), 'node')}, {counted(len(result.links), 'link')}"
    if len(processes) == 1:
        text += ", in one process"
    elif processes:
        hosts = {host for host, _ in processes}
        text += f", in {len(processes):,} processes on {counted(len(hosts), 'host')}"
    if stats.messages:
        text += f"; {counted(stats.messages, 'message')}, {data_size(stats.bytes)}"
    if stats.rounds:
        text += f", in {counted(stats.rounds, 'round')}"
    if stats.restarts:
        text += f"; {counted(stats.restarts, 'restart')}"
    return text
