"""The `Record` of a run that has come to a stop, for good or for now."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from distopt.arrays import Floats
from distopt.local.problems import Found
from distopt.methods.blame import spelt_out
from distopt.methods.delivery.traffic import TALLIES
from distopt.methods.judge import Verdict
from distopt.model.plan import Plan
from distopt.record import Progress, Record, Stats
from distopt.runtime.answer import read_values, write_back
from distopt.runtime.duals import read_duals, write_duals
from distopt.runtime.history import Trace
from distopt.runtime.leader import Standing
from distopt.runtime.state_answer import read_states

_TABLES = ("common", "local", "prices", "totals", "disagreement", "queues")
TIME_AVERAGES = "the figures are time averages of what happened, not proven optimal"


def has_answer(status: str) -> bool:
    return status not in ("infeasible", "unbounded")


def record_of(
    plan: Plan,
    method: str,
    verdict: Verdict,
    standing: Standing,
    *,
    bounds: Floats,
    readout: Mapping[str, Floats],
    multipliers: list[Found],
    history: list[Progress],
    trace: Trace,
    stats: Stats,
    same_nodes_since: int = 0,
) -> Record:
    """``readout`` is empty if no slot has finished."""
    reading, sign = standing.reading, -1.0 if plan.maximize else 1.0
    fields: dict[str, Any] = (
        read_values(plan, bounds, readout) if readout else {name: {} for name in _TABLES}
    )
    prices = readout.get("prices") if has_answer(verdict.status) else None
    remark = ""
    if "states" in readout:
        fields["states"], remark = read_states(
            plan, trace, standing.slot, same_nodes_since, readout
        )
    return Record(
        status=verdict.status,
        message=f"{spelt_out(verdict.message, plan)} {remark}".rstrip(),
        value=sign * (reading.value if reading else math.inf),
        bound=sign * standing.bound,
        violation=reading.violation if reading else math.inf,
        method=method,
        V=standing.V,
        slots=standing.slot,
        history=history,
        stats=with_tallies(stats, readout),
        links=plan.network.labelled(plan.network.links),
        duals=read_duals(plan, multipliers, prices),
        **fields,
    )


def with_tallies(stats: Stats, readout: Mapping[str, Floats]) -> Stats:
    tallies: dict[str, Any] = {n: int(readout[n].sum()) for n in TALLIES if n in readout}
    return replace(stats, **tallies)


def fill_in(plan: Plan, record: Record) -> None:
    """The user's own variables, totals and constraints."""
    has_values = has_answer(record.status) and bool(record.local)
    write_back(plan, vars(record) if has_values else None)
    write_duals(plan, record.duals)
