"""The share of a run's time that goes to snapshots and checkpoints. The target is under 5%.

python benchmarks/snapshots.py [SECONDS]

Each run lasts SECONDS (10), and its figure includes the last snapshot.
"""

import sys
import tempfile
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt


def consensus(nodes, width):
    """Slots that are cheap for the size of the state, which is the hard case."""
    rng = np.random.default_rng(0)
    theta = cp.Variable(width, name="theta", bounds=[-2, 2])
    power = distopt.Total("power", at_most=0.5 * nodes)

    def node():
        x = cp.Variable(name="x", bounds=[0, 2])
        cost = cp.sum_squares(theta - rng.normal(size=width)) + cp.square(x - 1)
        return distopt.Node(cp.Minimize(cost), adds={power: x})

    graph = nx.random_regular_graph(3, nodes, seed=0)
    return distopt.Problem(graph, {n: node() for n in graph})


RUNS = {
    "10 nodes, 3 common, admm": (10, 3, {"method": "admm"}),
    "100 nodes, 200 common, dpp": (100, 200, {"totals": "tree", "V": 100}),
}


def main(seconds):
    print(f"{'problem':28}{'backend':11}{'checkpoint':>12}{'slots':>9}{'share':>8}")
    for name, (nodes, width, method) in RUNS.items():
        options = {"tol": 0, "max_slots": 10**9, "time_limit": seconds, "actors": 2, **method}
        with consensus(nodes, width) as problem, tempfile.TemporaryDirectory() as folder:
            for backend, is_saved in [("ray", False), ("ray", True), ("inprocess", True)]:
                file = Path(folder, backend) if is_saved else None
                result = problem.solve(backend=backend, checkpoint=file, **options)
                share = result.stats.snapshot_seconds / result.stats.solve_seconds
                size = f"{file.stat().st_size / 1e3:,.0f} kB" if file else "none"
                print(f"{name:28}{backend:11}{size:>12}{result.slots:>9,}{share:>8.1%}", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 10.0)
