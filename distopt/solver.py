"""A cvxpy solver that splits any problem into parts, and solves those as a `Problem`."""

import math
import os
import time
import warnings
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, Self

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

from distopt.arrays import Floats
from distopt.errors import ModelWarning, warn
from distopt.local.outcome import EmptySet
from distopt.local.rounding import SUSPECT_ROW, Sources, complex_ids
from distopt.methods.declaration import Traits
from distopt.methods.ipm.limits import MOST_DENSE_ROWS
from distopt.methods.judge import PROMISE
from distopt.methods.selection import requested, settle
from distopt.options import Request, checked_count
from distopt.problem import Problem
from distopt.record import CUT_SHORT, STALLED
from distopt.report.progress import Display, open_display
from distopt.result import Result
from distopt.splitting.program import ConeProgram
from distopt.splitting.split import split
from distopt.splitting.spread import Spread

_PROGRAM = "distopt"  # the key of what `Solver.apply` adds to cvxpy's data
_NEARLY = 1e-4  # the gap and violation that cvxpy's "optimal_inaccurate" means for Clarabel
_STATUSES = {
    "optimal": CLARABEL.SOLVED,
    "infeasible": CLARABEL.PRIMAL_INFEASIBLE,
    "unbounded": CLARABEL.DUAL_INFEASIBLE,
    **dict.fromkeys(CUT_SHORT, CLARABEL.MAX_ITERATIONS),
}


class _Name(str):
    """`cp.perspective` looks the solver up again by its name in capitals, to learn its cones."""

    def upper(self) -> str:
        return cp.CLARABEL


@dataclass(frozen=True)
class _Solution:
    """With the fields of Clarabel's, so that cvxpy's way back from that one serves."""

    status: str
    result: Result | None = None
    x: Floats | None = None
    z: Floats | None = None
    obj_val: float = math.nan
    setup_time: float | None = None
    solve_time: float | None = None
    iterations: int | None = None


class Solver(CLARABEL):
    """Solves an ordinary cvxpy problem in parts: ``problem.solve(solver=Solver(parts=4))``.

    Args:
        parts: the most parts to make. The default is the cluster's CPUs.
        options: those of `Problem.solve`, with ``method="ipm"`` as the default.

    In a ``with`` block, the cluster stays alive between solves.
    """

    def __init__(self, parts: int | None = None, **options: Any) -> None:
        super().__init__()
        self._options = {"parts": parts, **options}
        self._open_blocks: list[ExitStack] = []
        self._complex_ids: set[int] = set()
        self._request({})

    def __enter__(self) -> Self:
        self._open_blocks.append(ExitStack())
        return self

    def __exit__(self, *_: object) -> None:
        self._open_blocks.pop().close()

    # What cvxpy calls.

    def name(self) -> str:
        return _Name("DISTOPT")

    def cite(self, data: Any) -> str:
        return ""

    def can_solve(self, problem_form: Any) -> bool:
        """This is a solver's only sight of the constraints as the user wrote them."""
        self._complex_ids |= complex_ids(problem_form._problem.constraints)
        return super().can_solve(problem_form)

    def apply(self, problem: Any) -> Any:
        data, inverse = super().apply(problem)
        data[_PROGRAM] = float(np.sum(inverse["offset"])), Sources.of(inverse, self._complex_ids)
        return data, inverse

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> _Solution:
        parts, request = self._request(solver_opts)
        with open_display(verbose or request.verbose) as display:
            try:
                solution = self._solve(data, parts, request, display)
            except EmptySet as error:
                display.stage(str(error))
                return _Solution(CLARABEL.PRIMAL_INFEASIBLE)
            assert solution.result is not None
            display.finish(solution.result)
        if solution.status == CLARABEL.INSUFFICIENT_PROGRESS:
            raise cp.SolverError(f"distopt found no answer. {solution.result.message}")
        return solution

    def invert(self, solution: _Solution, inverse_data: Any) -> Any:
        inverted = super().invert(solution, inverse_data)
        inverted.attr |= {
            cp.settings.SETUP_TIME: solution.setup_time,
            cp.settings.EXTRA_STATS: solution.result,
        }
        return inverted

    def _request(self, more: dict[str, Any]) -> tuple[int | None, Request]:
        options = self._options | more
        options.pop("use_quad_obj", None)  # cvxpy's own
        parts = checked_count("parts", options.pop("parts"))
        return parts, requested(options | {"method": options.get("method") or "ipm"})

    def _solve(
        self,
        data: Any,
        parts: int | None,
        request: Request,
        display: Display,
        is_maximised: bool = False,
    ) -> _Solution:
        began = time.perf_counter()
        given = ConeProgram.of(data, *data[_PROGRAM])
        program = given.without_rounding()
        if program.has_suspect_row:
            warn(SUSPECT_ROW)
        with self:
            cpus = self._connect(request, display)
            display.stage("Looking for blocks")
            most_shared = MOST_DENSE_ROWS if request.method == "ipm" else math.inf
            spread = Spread(program, split(program, parts or cpus, most_shared), is_maximised)
            display.stage(spread.description(parts or cpus))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ModelWarning)  # the user did not write these nodes
                problem = Problem(spread.graph, spread.nodes)
                result = problem._solve(request, display, wants_certificate=True)
            seconds = result.stats.solve_seconds
            setup_seconds = time.perf_counter() - began - seconds

        x, z = None, spread.multipliers(result)
        if result.status not in ("infeasible", "unbounded"):
            x = spread.values(result)
            result = _checked(result, given.violation(x), request)
            # Given none, cvxpy would leave an earlier solve's in place.
            z = np.full(len(program.b), np.nan) if z is None else z
        value = (-result.value if is_maximised else result.value) - program.d
        return _Solution(_status(result), result, x, z, value, setup_seconds, seconds, result.slots)

    def _connect(self, request: Request, display: Display) -> int:
        """Until the outermost block ends. Returns how many CPUs there are."""
        if request.backend == "inprocess":
            return os.cpu_count() or 1
        from distopt.runtime.cluster import connected

        self._open_blocks[0].enter_context(connected(request.address, display.stage))
        from distopt.cluster.placing.hosts import list_hosts

        return max(int(sum(host.cpus for host in list_hosts())), 1)


def _checked(result: Result, violation: float, request: Request) -> Result:
    """A part holds many of the user's constraints as one, in which large rows can hide a miss."""
    promised = PROMISE * settle(request, Traits()).tol
    if result.status != "optimal" or violation <= promised:
        return result
    message = (
        f"{STALLED} at a point that misses a constraint by {violation:.1g} of its size, which is "
        "small beside the others. Lower tol, or write the constraints in like units."
    )
    return replace(result, status="slot_limit", message=message, violation=violation)


def _status(result: Result) -> str:
    if not result.message.startswith(STALLED):
        return _STATUSES[result.status]
    gap = abs(result.value - result.bound) / max(abs(result.value), 1.0)
    is_near = gap <= _NEARLY and result.violation <= _NEARLY
    return CLARABEL.ALMOST_SOLVED if is_near else CLARABEL.INSUFFICIENT_PROGRESS
