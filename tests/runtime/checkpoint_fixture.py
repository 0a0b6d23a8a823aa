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


def indexed_problem():
    """In its files named "whole", every node has a copy of all of X."""
    X, nodes = cp.Variable((4, 2), name="X", bounds=[-4, 4]), {}
    for n in range(4):
        cost = cp.sum_squares(X[n] - [n, 1 - 2 * n]) + cp.norm1(X[n] - X[n - 1])
        nodes[n] = distopt.Node(cp.Minimize(cost))
    return distopt.Problem(nx.cycle_graph(4), nodes)


def write(make, method, suffix=""):
    file = DATA / f"format-{FORMAT}-{method}{suffix}.ckpt"
    if not file.exists():
        result = make().solve(method, backend="inprocess", max_slots=SLOTS[method], checkpoint=file)
        assert result.status == "slot_limit", "a fixture must have some way left to go"


if __name__ == "__main__":
    for method in SLOTS:
        write(problem, method)
    for method in ("admm", "ipm"):
        write(indexed_problem, method, "-pieces")
