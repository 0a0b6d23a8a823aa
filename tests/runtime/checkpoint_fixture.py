"""Writes the checkpoints that data/ lacks: python -m tests.runtime.checkpoint_fixture

They stand for users' files. Once a format is released, never write its files again: if they stop
loading, raise `snapshot.FORMAT` and convert the old format when it is read.
"""

from pathlib import Path

import cvxpy as cp
import networkx as nx

import distopt
from distopt.runtime.snapshot import FORMAT

DATA = Path(__file__).parent / "data"
SLOTS = {"admm": 15, "dpp": 60, "ipm": 3}


def problem():
    """Of exact numbers, so that it is the same problem on every machine."""
    theta = cp.Variable(2, name="theta", bounds=[-4, 4])
    power = distopt.Total("power", at_most=2.5)
    nodes = {}
    for n in range(3):
        x = cp.Variable(name="x", bounds=[0, 3])
        cost = cp.sum_squares(theta - [n, 1 - 2 * n]) + cp.square(x - 1 - n)
        nodes[n] = distopt.Node(cp.Minimize(cost), queued=[x + theta[0] <= 2], adds={power: x})
    return distopt.Problem(nx.path_graph(3), nodes)


if __name__ == "__main__":
    for method, slots in SLOTS.items():
        file = DATA / f"format-{FORMAT}-{method}.ckpt"
        if file.exists():
            continue
        result = problem().solve(method, backend="inprocess", max_slots=slots, checkpoint=file)
        assert result.status == "slot_limit", "a fixture must have some way left to go"
