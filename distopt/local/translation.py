"""What cvxpy makes of a program, as a `ConicForm`. None of it is public API of cvxpy's."""

import warnings
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from clarabel import PSDTriangleConeT
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL, dims_to_solver_cones

from distopt.arrays import Floats, Ints, owners_of
from distopt.local.compiling import without_values
from distopt.local.duals import DualMap
from distopt.local.form import ConicForm
from distopt.local.pattern import Pattern
from distopt.local.program import Program
from distopt.local.rounding import Sources, complex_ids
from distopt.model.identity import new_cvxpy_id, set_id


class NotUnderstood(Exception):
    """cvxpy's output is not laid out as expected, so only cvxpy can solve it."""


class _Target(CLARABEL):
    """What cvxpy compiles for: Clarabel's cones, with integer variables allowed."""

    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS = CLARABEL.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "DISTOPT_CONIC"

    def apply(self, problem: Any) -> Any:
        # For linear rows, formatting only negates the equalities, and takes a fifth of the time.
        dims = problem.cone_dims
        is_linear = problem.constr_size == dims.zero + dims.nonneg
        problem.formatted |= is_linear
        data, inverse = super().apply(problem)
        return data | {"equality_sign": -1.0 if is_linear else 1.0}, inverse


TARGET = _Target()


def marked(program: Program) -> list[Any]:
    """Its objective and constraints, and then "outputs = 1, 2, 3, ...".

    cvxpy renames, packs and splits variables as it compiles. The rows of that last constraint show
    where the outputs are whatever it did. They are read, and then cut out.
    """
    marks = np.arange(1.0, program.outputs.size + 1)
    return [cp.Minimize(program.cost), *program.constraints, program.outputs == marks]


def as_problem(parts: list[Any]) -> cp.Problem:
    """Of a constraint that is listed twice, cvxpy would give only one half of the multiplier."""
    objective, *constraints = parts
    distinct: dict[int, cp.Constraint] = {}
    for constraint in constraints:
        if constraint.id in distinct:
            constraint = constraint.copy()
            set_id(constraint, new_cvxpy_id())
        distinct[constraint.id] = constraint
    return cp.Problem(objective, list(distinct.values()))


def _problem_data(problem: cp.Problem) -> Any:
    try:
        return problem.get_problem_data(TARGET, solver_opts={})
    except cp.SolverError:  # `perspective` looks its solver up again, by name
        return problem.get_problem_data(cp.CLARABEL, solver_opts={})


class Translation:
    """One compile of a `marked` program. It holds all that cvxpy built, which takes much memory."""

    def __init__(self, problem: cp.Problem, compile_: Callable[[Any], Any] = _problem_data) -> None:
        self._problem = problem
        self._marks = np.arange(1.0, problem.constraints[-1].size + 1)
        with warnings.catch_warnings(), without_values(problem):
            # Not being DPP, or needing another backend, costs time only.
            warnings.simplefilter("ignore", UserWarning)
            # These two are about cvxpy's own calls.
            warnings.simplefilter("ignore", FutureWarning)
            warnings.filterwarnings("ignore", "Reading from a sparse", RuntimeWarning)
            data, chain, inverse = compile_(problem)
        self._way_back = chain, inverse
        try:
            self.compiled = data["param_prob"]
            self.form = self._read(data, float(np.sum(inverse[-1]["offset"])))
            sources = Sources.of(inverse[-1], complex_ids(problem.constraints))
        except (AttributeError, KeyError, TypeError) as error:
            raise NotUnderstood from error
        linear = np.arange(self.form.linear_count + len(self._marks))
        self.sources = sources.only(np.delete(linear, self._cut))

    def places_of(self, rows: Ints) -> Ints:
        """Of cvxpy's rows among the form's, with −1 for those that were cut out."""
        start, stop = self._cut.start, self._cut.stop
        return np.where(rows < start, rows, np.where(rows < stop, -1, rows - (stop - start)))

    def duals(self, count: int) -> DualMap:
        """Of that many of the first constraints."""
        has_matrices = any(isinstance(c, PSDTriangleConeT) for c in self.form.other_cones)
        invert = self._invert if count else lambda _: {}
        return DualMap.of(self._problem.constraints[:count], invert, len(self.form.b), has_matrices)

    def _invert(self, z: Floats) -> Mapping[int, Any]:
        (chain, inverse), equalities = self._way_back, self.form.equalities
        z = np.concatenate([z[:equalities] * self._equality_sign, 0 * self._marks, z[equalities:]])
        figures = dict.fromkeys(["obj_val", "solve_time", "iterations"], 0)
        solution = SimpleNamespace(status="Solved", x=np.zeros(len(self.form.q)), z=z, **figures)
        try:
            with warnings.catch_warnings(action="ignore"):
                return chain.invert(solution, inverse).dual_vars or {}
        except Exception:  # it has no way back for some kinds of constraint
            return {}

    def _read(self, data: dict[str, Any], offset: float) -> ConicForm:
        dims, count, size = data["dims"], len(self._marks), len(data["c"])
        self._cut = cut = slice(dims.zero - count, dims.zero)
        b, (rows, columns, values) = np.array(data["b"], float), _triplets(data["A"])
        is_cut = (rows >= cut.start) & (rows < cut.stop)
        marked = is_cut & (values != 0)
        outputs = rows[marked] - cut.start
        if (
            cut.start < 0
            or not np.array_equal(np.abs(b[cut]), self._marks)
            or len(np.unique(outputs)) < len(outputs)
        ):
            raise NotUnderstood
        # cvxpy 1.10 formats every program, but ipm's checkpoints hold these rows' multipliers.
        self._equality_sign, self.row_signs = data.get("equality_sign", 1.0), np.ones(len(b))
        self.row_signs[: dims.zero] = self._equality_sign * np.sign(b[cut.start])
        values, b = values * self.row_signs[rows], b * self.row_signs
        column, sign = np.zeros(count, np.intp), np.zeros(count)
        column[outputs], sign[outputs] = columns[marked], values[marked] * np.sign(b[cut])[outputs]

        kept, shape = ~is_cut & (values != 0), (len(b) - count, size)
        A = Pattern(self.places_of(rows[kept]), columns[kept], shape).matrix(values[kept])
        rows, columns, values = _triplets(data.get("P"))
        pattern = Pattern.upper(rows, columns, size)
        P = pattern.matrix(np.concatenate([values * halves(rows, columns), np.zeros(size)]))

        integer, boolean = np.zeros(size, bool), np.zeros(size, bool)
        stacked = data["param_prob"].x
        integer[np.array(stacked.integer_idx, np.intp).ravel()] = True
        boolean[np.array(stacked.boolean_idx, np.intp).ravel()] = True
        others = dims_to_solver_cones(dims)[bool(dims.zero) + bool(dims.nonneg) :]
        q, b = np.array(data["c"], float), np.delete(b, cut)
        return ConicForm(
            P, q, offset, A, b, cut.start, dims.nonneg, others, column, sign, integer, boolean
        )


def halves(rows: Ints, columns: Ints) -> Floats:
    """Folding a symmetric matrix into its upper triangle counts off-diagonal entries twice."""
    return np.where(rows == columns, 1.0, 0.5)


def _triplets(matrix: sp.sparray | None) -> tuple[Ints, Ints, Floats]:
    if matrix is None:
        return np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)
    matrix = matrix.tocsc()
    return matrix.indices, owners_of(np.diff(matrix.indptr)), matrix.data
