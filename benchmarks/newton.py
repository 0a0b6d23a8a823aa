"""ipm beside admm and beside Clarabel: python -m benchmarks.newton"""

from typing import Any

import clarabel
import cvxpy as cp
import scipy.sparse as sp
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones

from benchmarks.common import by_turns, header, row, timed
from distopt import DistoptError
from distopt.report.wording import data_size
from distopt.runtime.cluster import connected
from tests.reference.field_models import FIELD_MODELS, GRIDS
from tests.reference.workloads import WORKLOADS, Workload

ACTORS, TURNS = 4, 9
ADMM_SECONDS = 20


def clarabel_alone(workload: Workload) -> Any:
    """A function that solves the matrices that cvxpy makes of the whole problem."""
    data = workload.whole().get_problem_data(cp.CLARABEL)[0]
    size, settings = len(data["c"]), clarabel.DefaultSettings()
    P = sp.csc_matrix(sp.triu(data.get("P", sp.csc_matrix((size, size)))))
    cones, settings.verbose = dims_to_solver_cones(data["dims"]), False

    def solve() -> None:
        found = clarabel.DefaultSolver(P, data["c"], data["A"], data["b"], cones, settings).solve()
        assert found.status == clarabel.SolverStatus.Solved

    return solve


def against_clarabel() -> None:
    header("In-process, set-up aside", "`ipm`", "Clarabel", "Ratio")
    for name, make in GRIDS.items():
        central = clarabel_alone(workload := make())
        with workload.problem() as problem:

            def own() -> float:
                result = problem.solve("ipm", backend="inprocess", warm_start=False)
                assert result.status == "optimal"
                return result.stats.solve_seconds

            row(name, *by_turns(own, lambda central=central: timed(central), TURNS))


def figures(workload: Workload, optimum: float, **options: Any) -> list[str]:
    try:
        result = workload.problem().solve(actors=ACTORS, **options)
    except DistoptError:
        return ["fails", "", "", "", ""]
    stats, mark = result.stats, "" if result.status == "optimal" else "†"
    return [
        f"{result.slots:,}{mark}",
        f"{max(workload.errors(optimum)):.0e}",
        f"{stats.rounds:,}",
        data_size(stats.bytes),
        f"{stats.solve_seconds:.1f} s",
    ]


def against_admm() -> None:
    """admm goes to its default of 1e-4, and ipm to its own of 1e-7."""
    titles = ["Error", "Rounds", "Sent", "Solving"]
    header("Problem", "`ipm` steps", *titles, "`admm` slots", *titles)
    for name, make in (WORKLOADS | FIELD_MODELS | GRIDS).items():
        workload = make()
        optimum = workload.central()
        row(
            name if name in GRIDS else f"`{name}`",
            *figures(workload, optimum, method="ipm"),
            *figures(workload, optimum, method="admm", time_limit=ADMM_SECONDS),
        )


if __name__ == "__main__":
    against_clarabel()
    with connected("local"):
        against_admm()
