"""Thousands of nodes, and long vectors: python -m benchmarks.scale [PART ...]

The parts are central, growth, actors and width.
"""

import os
import sys
import time
import warnings
from functools import partial
from statistics import median
from typing import Any, NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np

from benchmarks.common import by_turns, header, in_new_process, peak_megabytes, row, slot_seconds
from distopt import Node, Problem
from distopt.runtime.cluster import connected
from tests.reference.field_models import GRIDS
from tests.reference.workloads import Workload, ev_charging, fleet

warnings.filterwarnings("ignore", ".*too many subexpressions")
TURNS = 3
IN_PROCESS, TWO_ACTORS = {"backend": "inprocess"}, {"actors": 2}


class Timing(NamedTuple):
    seconds: float
    part: float  # in the solver, or in distopt's set-up
    value: float
    end: str = ""
    megabytes: float = 0.0  # that the solve added to the process's peak
    kernel: float = 0.0  # seconds, nearly all of them for handing out new pages


def grid() -> Workload:
    return GRIDS["1,354 buses"]()


def many_vehicles(count: int) -> Workload:
    """On a graph like the usual one, which takes minutes to draw at this size."""
    return ev_charging(count, graph=nx.fast_gnp_random_graph(count, 18 / count, seed=0))


def one_expression(count: int) -> cp.Problem:
    """The vehicles as an expert would write them."""
    price, vehicles = fleet(count)
    kw, kwh, start, target, gain = np.array(vehicles).T[:, :, None]
    u = cp.Variable((count, 24), bounds=[0, 1])
    charge, load = start + cp.multiply(gain, cp.cumsum(u, axis=1)), kw[:, 0] @ u
    limits = [charge <= kwh, charge[:, -1:] >= target, load <= 0.6 * count]
    return cp.Problem(cp.Minimize(price @ load), limits)


def central_solve(make: Any) -> Timing:
    given, began = make(), time.perf_counter()
    whole = given.whole() if isinstance(given, Workload) else given
    optimum = whole.solve(cp.CLARABEL)
    return Timing(time.perf_counter() - began, whole.solver_stats.solve_time, optimum)


def spread_solve(make: Any, method: str, options: dict[str, Any]) -> Timing:
    workload = make()
    before, kernel, began = peak_megabytes(), os.times().system, time.perf_counter()
    result = workload.problem().solve(method, **options)
    seconds, end = time.perf_counter() - began, f"`{result.status}` at slot {result.slots}"
    used = peak_megabytes() - before, os.times().system - kernel
    return Timing(seconds, result.stats.setup_seconds, result.value, end, *used)


def in_turns(runs: dict[str, Any], turns: int = TURNS) -> dict[str, list[Timing]]:
    found = [[in_new_process(*run) for run in runs.values()] for _ in range(turns)]
    return dict(zip(runs, map(list, zip(*found, strict=True)), strict=True))


def middle(timings: list[Timing], field: str = "seconds") -> float:
    return median(getattr(timing, field) for timing in timings)


def central() -> None:
    """Each clock starts in a new process with the cvxpy expressions in hand."""
    header("Problem", "Run", "Time", "of which", "Times faster", "End", "Error")
    for name, count, options, methods in [
        ("4,000 vehicles, two actors", 4000, TWO_ACTORS, ["admm", "ipm"]),
        ("400 vehicles, in-process", 400, IN_PROCESS, ["admm", "ipm"]),
        ("1,354 buses, in-process", 0, IN_PROCESS, ["ipm"]),
    ]:
        make = partial(ev_charging, count) if count else grid
        runs: dict[str, Any] = {"central": (central_solve, make)}
        runs |= {f"`{method}`": (spread_solve, make, method, options) for method in methods}
        if count:
            runs["central, vectorised"] = central_solve, partial(one_expression, count)
        found = in_turns(runs)
        theirs = found["central"]
        for run, own in found.items():
            ratios = [a.seconds / b.seconds for a, b in zip(theirs, own, strict=True)]
            row(
                name if own is theirs else "",
                run,
                f"{middle(own):.3g} s",
                f"{'set-up' if own[0].end else 'Clarabel'} {middle(own, 'part'):.2g} s",
                f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
                own[0].end,
                f"{abs(own[0].value / theirs[0].value - 1):.0e}",
            )


def growth() -> None:
    """In one process, so that no fixed cost of starting makes the smallest look slow."""
    figures = ["Time", "Over linear", "Outside the kernel", "Over linear", "Memory added"]
    header("Method", "Vehicles", *figures, "Over linear", "End")
    counts = [4000, 10_000, 40_000]
    for method in ("admm", "ipm"):
        runs = {n: (spread_solve, partial(many_vehicles, n), method, IN_PROCESS) for n in counts}
        found = in_turns(runs, turns=1)
        for count, (own,) in found.items():
            (first,), scale = found[counts[0]], count / counts[0]
            row(
                f"`{method}`" * (own is first),
                f"{count:,}",
                f"{own.seconds:.3g} s",
                f"{own.seconds / first.seconds / scale:.2f}",
                f"{own.seconds - own.kernel:.3g} s",
                f"{(own.seconds - own.kernel) / (first.seconds - first.kernel) / scale:.2f}",
                f"{own.megabytes:,.0f} MB",
                f"{own.megabytes / first.megabytes / scale:.2f}",
                own.end,
            )


def actors() -> None:
    header("A slot", "One actor", "Two actors", "Ratio", "Checks' share, on two")
    workload = ev_charging(1000)
    with connected("local"), workload.problem() as one, workload.problem() as two:
        cells = by_turns(
            lambda: slot_seconds(one, max_slots=100, actors=1),
            lambda: slot_seconds(two, max_slots=100, actors=2),
            turns=5,
        )
        stats = two.solve(tol=0, max_slots=500, actors=2, warm_start=False).stats
    row("1,000 vehicles", *cells, f"{stats.check_seconds / stats.solve_seconds:.0%}")


def wide_slots(entries: int, is_separable: bool, slots: int) -> list[str]:
    """Four nodes pull one vector towards their own, and its steps cost too unless separable."""
    theta, nodes = cp.Variable(entries, name="theta", bounds=[-1, 1]), {}
    for n, wish in enumerate(np.random.default_rng(0).normal(size=(4, entries))):
        steps = 0 if is_separable else cp.sum_squares(cp.diff(theta))
        nodes[n] = Node(cp.Minimize(cp.sum_squares(theta - wish) + steps))
    problem = Problem(nx.cycle_graph(4), nodes)
    stats = problem.solve(tol=0, max_slots=slots, backend="inprocess").stats
    slot = (stats.solve_seconds - stats.check_seconds) / slots
    return [f"{stats.setup_seconds:.2f} s", f"{1e3 * slot:,.1f} ms", f"{peak_megabytes():,.0f} MB"]


def width() -> None:
    header("A common vector, four nodes in one process", "Set-up", "A slot", "Peak memory")
    for kind, slots in [("separable", 100), ("smoothed", 3)]:
        for entries in (10_000, 100_000):
            cells = in_new_process(wide_slots, entries, kind == "separable", slots)
            row(f"{entries:,} entries, {kind}", *cells)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (central, growth, actors, width)}
    for name in sys.argv[1:] or parts:
        parts[name]()
