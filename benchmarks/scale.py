"""Thousands of nodes, and long vectors: python -m benchmarks.scale [PART ...]

The parts are central, growth, actors and width.
"""

import sys
import time
import warnings
from typing import Any

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt
from benchmarks.common import by_turns, header, in_new_process, peak_megabytes, row, slot_seconds
from distopt.runtime.cluster import connected
from tests.reference.workloads import ev_charging

warnings.filterwarnings("ignore", ".*too many subexpressions")


def central_solve(nodes: int) -> tuple[float, float, float]:
    workload, began = ev_charging(nodes), time.perf_counter()
    whole = workload.whole()
    optimum = whole.solve(cp.CLARABEL)
    return time.perf_counter() - began, whole.solver_stats.solve_time, optimum


def spread_solve(nodes: int, optimum: float) -> tuple[float, Any, str]:
    workload, began = ev_charging(nodes), time.perf_counter()
    result = workload.problem().solve(actors=2)
    seconds, error = time.perf_counter() - began, max(workload.errors(optimum))
    return seconds, result.stats, f"{result.status} at slot {result.slots}, error {error:.0e}"


def central() -> None:
    """Both clocks start with the nodes' cvxpy expressions in hand, and stop at the answer."""
    header("Vehicles", "Central", "in Clarabel", "Two actors", "set-up", "checks", "Ratio", "End")
    for nodes in (50, 400, 4000):
        theirs, in_solver, optimum = in_new_process(central_solve, nodes)
        ours, stats, end = in_new_process(spread_solve, nodes, optimum)
        seconds = [theirs, in_solver, ours, stats.setup_seconds, stats.check_seconds]
        row(f"{nodes:,}", *(f"{s:.1f} s" for s in seconds), f"{theirs / ours:.2f}", end)


def footprint(nodes: int) -> tuple[float, float]:
    result = ev_charging(nodes).problem().solve(tol=0, max_slots=20, backend="inprocess")
    return result.stats.setup_seconds, peak_megabytes()


def growth() -> None:
    header("In one process", "4,000 vehicles", "400 vehicles", "Ratio")
    large, small = (in_new_process(footprint, nodes) for nodes in (4000, 400))
    for name, a, b in zip(["set-up, s", "peak memory, MB"], large, small, strict=True):
        row(name, f"{a:,.1f}", f"{b:,.1f}", f"{a / b:.1f}")
    options = {"max_slots": 50, "backend": "inprocess"}
    with ev_charging(4000).problem() as many, ev_charging(400).problem() as few:
        cells = by_turns(
            lambda: slot_seconds(many, **options), lambda: slot_seconds(few, **options), turns=5
        )
    row("a slot", *cells)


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
        nodes[n] = distopt.Node(cp.Minimize(cp.sum_squares(theta - wish) + steps))
    problem = distopt.Problem(nx.cycle_graph(4), nodes)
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
