"""What a solve found, as plain data."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Status = Literal["optimal", "infeasible", "unbounded", "slot_limit", "time_limit", "interrupted"]
CUT_SHORT = ("slot_limit", "time_limit", "interrupted")
Value = NDArray[Any]
# A cone's has an array for each of its arguments. It is None where there is none to give.
Dual = Value | list[Value] | None
# How the message begins where the status is "slot_limit" because more slots would not help.
STALLED = "Stalled"


@dataclass(frozen=True)
class Progress:
    """Where a run stood at one check. The last record of a run holds the result's own figures.

    In earlier records of ``admm``, ``value`` and ``violation`` are taken at each node's own copy
    of the common variables, which costs nothing to measure. In those of ``ipm`` they are the
    method's own estimates.
    """

    slot: int
    seconds: float
    value: float
    bound: float
    violation: float
    disagreement: float  # the worst of `Record.disagreement`
    queue_norm: float  # of all of Q, Z and J; for the other methods, of the multipliers


@dataclass(frozen=True)
class TotalValue:
    """A total's sum at the values reported, beside its bound."""

    sense: Literal["at_most", "at_least", "equals"]
    bound: NDArray[np.float64]
    value: NDArray[np.float64]


@dataclass(frozen=True)
class StateHistory:
    """One State over a run."""

    slots: NDArray[Any]  # evenly spaced from 0, and then the last
    values: NDArray[np.float64]  # a row for each: the State after so many slots
    average: NDArray[np.float64]  # over every slot that the result averages
    is_queue: bool
    grows: bool  # without end, to judge by this run


@dataclass(frozen=True, eq=False)
class Step:
    """What one slot of an online run decided."""

    slot: int
    cost: float  # the sum of the nodes' objectives
    decisions: dict[Hashable, dict[str, Value]]
    states: dict[Hashable, dict[str, Value]]  # after the slot
    prices: dict[str, Value]  # what each total charged in it
    missing: list[Hashable] = field(default_factory=list)  # nodes that did not answer in time


@dataclass(frozen=True)
class Stats:
    setup_seconds: float  # starting the cluster, building and compiling
    solve_seconds: float
    check_seconds: float  # the part of `solve_seconds` spent outside slots
    snapshot_seconds: float  # the part of `check_seconds` spent on snapshots and checkpoints
    messages: int  # between actors, so none in-process
    bytes: int
    restarts: int  # recoveries from a failure
    placement: dict[Hashable, tuple[str, int]]  # node: (host, pid)
    # The longest chain of those messages, each sent after the last came. None if a file lacks it.
    rounds: int | None = None
    # With faults or patience. In a slot, one message crosses each direction of a link in use.
    link_messages: int | None = None
    lost_messages: int | None = None
    late_messages: int | None = None
    missed_slots: int | None = None  # summed over the nodes


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The answer, how good it is, and how the run went. docs/api.md describes each field."""

    status: Status
    message: str
    value: float
    bound: float
    violation: float
    common: dict[str, Value]
    local: dict[Hashable, dict[str, Value]]
    prices: dict[str, Value]
    totals: dict[str, TotalValue]
    # Each node's distance from the agreed values, over max(1, their largest entry).
    disagreement: dict[Hashable, float]
    # queues[owner] = {"Q": [one a queued constraint], "Z": {neighbour: {variable: ...}},
    # "J": {total: ...}}. Empty unless the method is dpp.
    queues: dict[Hashable, dict[str, Any]]
    method: str
    V: float | None
    slots: int
    history: list[Progress]
    stats: Stats
    links: list[tuple[Hashable, Hashable]] = field(default_factory=list)  # the graph's
    # By node, for its constraints and then its queued ones.
    duals: dict[Hashable, list[Dual]] = field(default_factory=dict)
    states: dict[Hashable, dict[str, StateHistory]] = field(default_factory=dict)
