"""Whole cvxpy problems through distopt.Solver on Ray: python -m benchmarks.parts"""

import warnings
from typing import Any

import cvxpy as cp

import distopt
from benchmarks.common import header, row, timed
from distopt.runtime.cluster import connected
from tests.reference.field_models import FIELD_MODELS
from tests.reference.vectorised import two_stage, vehicles
from tests.reference.workloads import WORKLOADS
from tests.splitting.parts import sharing

warnings.filterwarnings("ignore", ".*too many subexpressions")


def references() -> None:
    header("Problem", "Parts", "Shared variables", "Shared rows", "Steps", "Error")
    for name, make in (WORKLOADS | FIELD_MODELS).items():
        workload = make(**({"unit": 1e6} if name == "multi_account" else {}))
        optimum, whole = workload.central(), workload.whole()
        whole.solve(solver=distopt.Solver(parts=4))
        assert whole.status == cp.OPTIMAL
        error = f"{max(workload.errors(optimum)):.0e}"
        row(f"`{name}`", *sharing(whole), whole.solver_stats.num_iters, error)


def beside_clarabel(title: str, make: Any, *size: int) -> None:
    """Each solve compiles a new problem. The cluster is running, but the actors are not."""
    central, split = make(*size), make(*size)
    theirs = timed(lambda: central.solve(solver=cp.CLARABEL))
    ours = timed(lambda: split.solve(solver=distopt.Solver(parts=2)))
    assert split.status == cp.OPTIMAL
    times = (f"{seconds:.1f} s" for seconds in (theirs, ours, split.solver_stats.setup_time))
    _, variables, rows = sharing(split)
    error = f"{abs(split.value / central.value - 1):.0e}"
    row(title, f"{variables} variables, {rows} rows", *times, split.solver_stats.num_iters, error)


def main() -> None:
    with connected("local"):
        references()
        header("Model", "Two parts share", "Clarabel", "Two parts", "set-up", "Steps", "Error")
        for count in (200, 5000):
            beside_clarabel(f"{count:,} vehicles, 24 hours", vehicles, count, 24)
        for count in (200, 5000):
            beside_clarabel(f"{count:,} scenarios, 20 plants", two_stage, count, 20)


if __name__ == "__main__":
    main()
