"""A slot by the size and density of a node's problem: python -m benchmarks.local [FAMILY ...]

Each is beside a parametrised ``problem.solve()`` at each node, with the solver that cvxpy picks.
For a QP that is OSQP, which keeps its factors, starts warm and stops at five digits. A time that
leaps from one size to the next shows a poor choice of local solver.
"""

import sys
from collections.abc import Callable
from functools import partial

import cvxpy as cp
import networkx as nx
import numpy as np
import scipy.sparse as sp

from benchmarks import textbook
from benchmarks.common import by_turns, header, row, slot_seconds, timed
from tests.reference.workloads import Part, Workload

NODES, SLOTS, TURNS = 3, 100, 3
Rng = np.random.Generator


def least_squares(x: cp.Variable, rng: Rng, height: float = 2.0) -> Part:
    A = rng.normal(size=(int(height * x.size), x.size))
    b = A @ rng.normal(size=x.size) + rng.normal(size=len(A))
    return Part(cp.sum_squares(A @ x - b), [] if x.is_nonneg() else [x >= 0])


def sparse_qp(x: cp.Variable, rng: Rng) -> Part:
    A, G = (_sparse(rows, x.size, rng) for rows in (2 * x.size, x.size // 2))
    cost = cp.sum_squares(A @ x - rng.normal(size=2 * x.size))
    return Part(cost, [x >= -1, x <= 1, G @ x <= rng.random(x.size // 2)])


def dense_qp(x: cp.Variable, rng: Rng) -> Part:
    A, G = rng.normal(size=(2, x.size, x.size))
    cost = cp.quad_form(x, A.T @ A / x.size, assume_PSD=True) + rng.normal(size=x.size) @ x
    return Part(cost, [G @ x <= rng.random(x.size)])


def linear(x: cp.Variable, rng: Rng, is_dense: bool) -> Part:
    G = rng.normal(size=(x.size, x.size)) if is_dense else _sparse(x.size, x.size, rng)
    return Part(rng.normal(size=x.size) @ x, [x >= -1, x <= 1, G @ x <= rng.random(x.size)])


def lasso(x: cp.Variable, rng: Rng) -> Part:
    A = rng.normal(size=(x.size // 2, x.size))
    b = A @ (rng.normal(size=x.size) * (rng.random(x.size) < 0.1)) + rng.normal(size=len(A))
    return Part(cp.sum_squares(A @ x - b) + 0.1 * np.abs(b @ A).max() * cp.norm1(x))


def hinge(x: cp.Variable, rng: Rng) -> Part:
    """Ten samples a variable, as has the next."""
    return Part(cp.sum(cp.pos(1 - _margins(x, rng))) + cp.sum_squares(x))


def logistic(x: cp.Variable, rng: Rng) -> Part:
    return Part(cp.sum(cp.logistic(-_margins(x, rng))) + cp.sum_squares(x))


def banded(x: cp.Variable, rng: Rng) -> Part:
    cost = cp.sum_squares(x - rng.normal(size=x.size).cumsum() / 10) + cp.sum_squares(cp.diff(x))
    return Part(cost, [x >= -1, x <= 1, cp.diff(x) <= 0.1, cp.diff(x) >= -0.1])


def battery(x: cp.Variable, rng: Rng) -> Part:
    charge = 2 + cp.cumsum(x)
    return Part(rng.random(x.size) @ x, [x >= -1, x <= 1, charge >= 0, charge <= 4])


def box(x: cp.Variable, rng: Rng, has_budget: bool = False) -> Part:
    budget = [cp.sum(x) == x.size / 4] if has_budget else []
    return Part(cp.sum_squares(x - rng.normal(size=x.size)), [x >= 0, x <= 1, *budget])


FAMILIES: dict[str, tuple[Callable[[cp.Variable, Rng], Part], list[int]]] = {
    "dense QP": (dense_qp, [10, 30, 100, 300]),
    "sparse QP": (sparse_qp, [10, 30, 100, 300, 1000]),
    "dense LP": (partial(linear, is_dense=True), [10, 30, 100, 200]),
    "sparse LP": (partial(linear, is_dense=False), [10, 30, 100, 300, 1000]),
    "lasso": (lasso, [10, 30, 100, 300]),
    "hinge": (hinge, [3, 10, 30, 60]),
    "logistic": (logistic, [3, 10, 30, 60]),
    "banded": (banded, [10, 30, 100, 300, 1000, 3000]),
    "battery": (battery, [10, 30, 100, 300]),
    "box": (box, [10, 100, 1000, 10_000]),
    "box and budget": (partial(box, has_budget=True), [10, 30, 100, 300, 1000, 3000]),
}


def workload(
    part: Callable[[cp.Variable, Rng], Part], size: int, is_common: bool, nonneg: bool = False
) -> Workload:
    """The nodes have one variable in common, or else each its own, under a limit on their sum."""
    rng, common = np.random.default_rng(0), cp.Variable(size, nonneg=nonneg)
    parts, totals = {}, {}
    for node in range(NODES):
        x = common if is_common else cp.Variable(size, nonneg=nonneg)
        parts[node] = part(x, rng)
        if not is_common:
            parts[node].adds["sum"], totals["sum"] = x, ("at_most", np.full(size, 0.3 * NODES))
    return Workload(nx.path_graph(NODES), parts, totals)


def compare(workload: Workload) -> list[str]:
    rng, common = np.random.default_rng(0), textbook.common_variables(workload)
    nodes = [textbook.ProximalNode(part, common) for part in workload.parts.values()]

    def textbook_slot() -> None:
        for node in nodes:
            node.solve(rng, solver=None)

    textbook_slot()  # compiles
    problem = workload.problem()
    return by_turns(
        lambda: timed(textbook_slot),
        lambda: slot_seconds(problem, method="admm", max_slots=SLOTS, backend="inprocess"),
        TURNS,
    )


def _sparse(rows: int, columns: int, rng: Rng) -> sp.sparray:
    """About three entries a row."""
    return sp.random_array((rows, columns), density=3 / columns, rng=rng, data_sampler=rng.normal)


def _margins(x: cp.Variable, rng: Rng) -> cp.Expression:
    samples = rng.normal(size=(10 * x.size, x.size))
    scores = samples.sum(axis=1) / x.size**0.5 + rng.normal(size=len(samples))
    return (np.sign(scores)[:, None] * samples) @ x


def _sharing(is_common: bool) -> str:
    return "common" if is_common else "private"


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["least squares", *FAMILIES]
    if "least squares" in chosen:
        header("Non-negative least squares", "Variables", "Textbook", "distopt", "Ratio")
        for shape, height in [("tall", 2.0), ("square", 1.0)]:
            for is_common in (True, False):
                for size, nonneg in [(100, True), (150, False), (250, True), (400, False)]:
                    found = workload(partial(least_squares, height=height), size, is_common, nonneg)
                    sign = "`nonneg=True`" if nonneg else "`x >= 0`"
                    row(f"{shape}, {_sharing(is_common)}, {sign}", size, *compare(found))
    for name in filter(FAMILIES.__contains__, chosen):
        header(name, "Variables", "Textbook", "distopt", "Ratio")
        part, sizes = FAMILIES[name]
        for is_common in (True, False):
            for size in sizes:
                row(_sharing(is_common), size, *compare(workload(part, size, is_common)))
