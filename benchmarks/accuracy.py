"""Slots and true errors on the reference problems: python -m benchmarks.accuracy"""

from typing import Any

from benchmarks.common import header, row
from benchmarks.textbook import section_vi_without_total
from tests.reference.workloads import WORKLOADS, Workload, section_vi


def solve(workload: Workload, **options: Any) -> tuple[Any, float, float]:
    optimum = workload.central()
    return workload.problem().solve(backend="inprocess", **options), *workload.errors(optimum)


def admm() -> None:
    header("Problem", "Nodes", "Slots", "Error", "Solving", "Slots at `tol=1e-6`", "Error")
    for name, make in WORKLOADS.items():
        cells = []
        for tol in (None, 1e-6):
            result, *errors = solve(make(), method="admm", tol=tol)
            status = "" if result.status == "optimal" else f" ({result.status})"
            seconds = f"{result.stats.solve_seconds:.1f} s"
            cells += [f"{result.slots:,}{status}", f"{max(errors):.0e}", seconds]
        row(f"`{name}`", len(make().graph), *cells[:-1])


def drift_plus_penalty() -> None:
    weights = (10, 30, 100)
    header("Error, violation", *(f"V = {V}, {100 * V:,} slots" for V in weights))
    for name, make, options in [
        ("no total", section_vi_without_total, {}),
        ("`replicated`, `root=0`", section_vi, {"totals": "replicated", "root": 0}),
        ("`tree`", section_vi, {"totals": "tree"}),
    ]:
        runs = (solve(make(), V=V, max_slots=100 * V, tol=0, **options) for V in weights)
        row(name, *(", ".join(f"{e:.0e}" if e > 1e-9 else "0" for e in run[1:]) for run in runs))


if __name__ == "__main__":
    admm()
    drift_plus_penalty()
