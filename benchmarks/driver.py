"""The driver's CPU time as the model grows: python -m benchmarks.driver

It is that of the whole process, Ray's threads included, over all of a second solve in a `with`
block: the start, every check and snapshot, and reading out the answer.
"""

import time
from functools import partial

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt
from benchmarks.common import by_turns, header, row
from distopt.runtime.cluster import connected

NARROW, WIDE, NODES, SLOTS, TURNS = 10, 50_000, 4, 1000, 5


def consensus(entries: int) -> distopt.Problem:
    rng, theta = np.random.default_rng(0), cp.Variable(entries, bounds=[-1, 1])
    nodes = {
        n: distopt.Node(cp.Minimize(cp.sum_squares(theta - rng.normal(size=entries))))
        for n in range(NODES)
    }
    return distopt.Problem(nx.cycle_graph(NODES), nodes)


def driver_seconds(problem: distopt.Problem, slots: int = SLOTS, **options: object) -> float:
    began = time.process_time()
    problem.solve(tol=0, max_slots=slots, actors=2, warm_start=False, **options)
    return (time.process_time() - began) / slots


if __name__ == "__main__":
    header("The driver's CPU time a slot", f"{WIDE:,} entries", f"{NARROW} entries", "Ratio")
    with connected("local"), consensus(WIDE) as wide, consensus(NARROW) as narrow:
        for problem in (wide, narrow):
            driver_seconds(problem, slots=10)
        for name, options in {"by default": {}, "`max_restarts=0`": {"max_restarts": 0}}.items():
            runs = (partial(driver_seconds, problem, **options) for problem in (wide, narrow))
            row(name, *by_turns(*runs, TURNS))
