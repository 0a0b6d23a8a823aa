"""Nodes that index one large variable, beside nodes with their own: python -m benchmarks.entries"""

import time
from statistics import median

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt
from benchmarks.common import header, in_new_process, peak_megabytes, row

TURNS = 3
SMALL_RUNS = 2  # on each side of the large one, since a short run can fall in a quick spell


def smoothing(size: int, is_one_variable: bool, method: str) -> tuple[float, float, float]:
    """Seconds, peak megabytes, and the megabytes that the model and the solve added to it."""
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(10, size // 10))
    targets = np.random.default_rng(0).normal(size=(size, 3))
    solve, before, began = distopt.Problem.solve, peak_megabytes(), time.perf_counter()
    X = cp.Variable((size, 3)) if is_one_variable else [cp.Variable(3) for _ in graph]
    nodes = {}
    for n in graph:
        steps = sum(cp.sum_squares(X[n] - X[m]) for m in graph[n] if m > n)
        nodes[n] = distopt.Node(cp.Minimize(cp.sum_squares(X[n] - targets[n]) + steps))
    result = solve(distopt.Problem(graph, nodes), method, backend="inprocess")
    seconds, peak = time.perf_counter() - began, peak_megabytes()
    assert result.status == "optimal"
    return seconds, peak, peak - before


def turn(method: str) -> np.ndarray:
    """The figures of 200 variables, of 200 rows and of 2,000 rows."""

    def small() -> list[list[tuple[float, float, float]]]:
        return [
            [in_new_process(smoothing, 200, is_one, method) for is_one in (False, True)]
            for _ in range(SMALL_RUNS)
        ]

    before, large, after = small(), in_new_process(smoothing, 2000, True, method), small()
    return np.vstack([np.mean(before + after, axis=0), large])


def main() -> None:
    header(
        "Method",
        "200 variables",
        "One, 200 rows",
        "Ratio",
        "One, 2,000 rows",
        "Ratio of time",
        "of peak memory",
        "of memory added",
    )
    for method in ("auto", "admm", "ipm"):
        apart, small, large = np.transpose([turn(method) for _ in range(TURNS)], (1, 2, 0))
        costs = [
            f"{median(own[0]):.1f} s, {median(own[1]):.0f} MB" for own in (apart, small, large)
        ]
        growth = [f"{median(r):.1f} ({min(r):.1f} to {max(r):.1f})" for r in large / small]
        row(f"`{method}`", *costs[:2], f"{median(small[0] / apart[0]):.2f}", costs[2], *growth)


if __name__ == "__main__":
    main()
