"""What a solve returns."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from distopt.files import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Status = Literal["optimal", "infeasible", "unbounded", "slot_limit", "time_limit", "interrupted"]
Value = NDArray[Any]


@dataclass(frozen=True)
class Progress:
    """Where a run stood at one check. The last record of a run holds the result's own figures.

    In earlier records of ``admm``, ``value`` and ``violation`` are taken at each node's own copy
    of the common variables, which costs nothing to measure.
    """

    slot: int
    seconds: float
    value: float
    bound: float
    violation: float
    disagreement: float  # the worst of `Result.disagreement`
    queue_norm: float  # of all of Q, Z and J; for admm, of the multipliers


@dataclass(frozen=True)
class TotalValue:
    """A total's sum at the values reported, beside its bound."""

    sense: Literal["at_most", "at_least", "equals"]
    bound: NDArray[np.float64]
    value: NDArray[np.float64]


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


@dataclass(frozen=True, eq=False, repr=False)
class Result:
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
    # "J": {total: ...}}. Empty for admm, which keeps no queues.
    queues: dict[Hashable, dict[str, Any]]
    method: Literal["dpp", "admm"]
    V: float | None
    slots: int
    history: list[Progress]
    stats: Stats
    links: list[tuple[Hashable, Hashable]] = field(default_factory=list)  # the graph's

    # distopt.report builds on this module and on matplotlib, so each method imports its own part.

    def __repr__(self) -> str:
        return (
            f"<Result {self.status}: value={self.value:.6g}, violation={self.violation:.2g}, "
            f"slots={self.slots}>"
        )

    def __str__(self) -> str:
        from distopt.report.summary import summary

        return summary(self)

    def to_json(self) -> str:
        """Strict JSON under the names of the fields. docs/results.md gives the format."""
        from distopt.report.json_writing import to_json

        return to_json(self)

    def save(self, path: FilePath) -> None:
        """Write ``.json``, which `load` reads back, or ``.csv`` with one number a row."""
        from distopt.report.saving import save

        save(self, path)

    @classmethod
    def load(cls, path: FilePath) -> "Result":
        """Read a JSON file written by `save`, ``--out`` or ``--json``."""
        from distopt.report.json_reading import load

        return load(path)

    def report(self, path: FilePath) -> None:
        """Write one HTML page, with figures and tables, that needs no network."""
        from distopt.report.page import write_page

        write_page(self, path)

    def plot(self) -> "Figure":
        """The report's figures, as one matplotlib figure."""
        from distopt.report.figures import overview

        return overview(self)
