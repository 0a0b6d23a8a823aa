"""From a program to its matrices. The one file that looks inside what cvxpy compiles."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from clarabel import PSDTriangleConeT
from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ParamConeProg
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL, dims_to_solver_cones

from distopt.arrays import Floats, Ints, joined, largest
from distopt.local.compiling import without_values
from distopt.local.duals import DualMap
from distopt.local.form import ConicForm
from distopt.local.parameters import folded
from distopt.local.pattern import Pattern
from distopt.local.program import Program
from distopt.local.rounding import Sources, complex_ids, rounding_rows
from distopt.model.identity import new_cvxpy_id, set_id
from distopt.model.packing import dense
from distopt.model.parts import parameters_in


class NotUnderstood(Exception):
    """cvxpy's output is not laid out as this file expects, so only cvxpy can solve it."""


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


_TARGET = _Target()


class Compiled:
    """Keeps ``form`` in step with the program's Parameters.

    cvxpy renames, packs and splits variables as it compiles. To find the outputs whatever it did,
    the last constraint is "outputs = 1, 2, 3, ...". Its rows are read, and then cut out.
    """

    def __init__(self, program: Program, priced: int = 0, changes: bool = False) -> None:
        """``priced`` is how many of the first constraints have multipliers that are wanted.

        ``changes`` says that its Parameters do in every slot, and hold stand-ins until the first.
        """
        self._is_provisional = changes
        self._marks = np.arange(1.0, program.outputs.size + 1)
        constraints = [*program.constraints, program.outputs == self._marks]
        objective, *constraints = (
            folded(part, self._value_of, products_too=changes)
            for part in [cp.Minimize(program.cost), *constraints]
        )
        constraints = _with_distinct_ids(constraints)
        self._problem, self._priced = cp.Problem(objective, constraints), constraints[:priced]
        self.parameters: list[cp.Parameter] = parameters_in([objective, *constraints])
        self._maps: _AffineMaps | None = None
        self._compile()
        if self._maps or not self.parameters:
            self.duals = self.duals
            # With all that cvxpy built on the way, which is most of the memory.
            del self._problem, self._priced, self._way_back

    @cached_property
    def duals(self) -> DualMap:
        has_matrices = any(isinstance(c, PSDTriangleConeT) for c in self.form.other_cones)
        return DualMap.of(self._priced, self._invert, len(self.form.b), has_matrices)

    @property
    def recompiles(self) -> bool:
        return bool(self.parameters) and self._maps is None and not self._problem.is_dpp()

    def update(self, afresh: bool = False) -> bool:
        """Takes in the Parameters' present values. Returns whether the constraints changed."""
        self._is_provisional = False
        if self._maps is None:
            self._compile()
            return True
        if has_changed := self._maps.apply(self.form, afresh):
            self._drop_rounding()
        return has_changed

    def _drop_rounding(self) -> None:
        if (rows := rounding_rows(self.form.A, self.form.b, self._sources)).any():
            self.form.drop_rows(rows)

    def _invert(self, z: Floats) -> Mapping[int, Any]:
        if not self._priced:
            return {}
        (chain, inverse), equalities = self._way_back, self.form.equalities
        z = np.r_[z[:equalities] * self._equality_sign, 0 * self._marks, z[equalities:]]
        figures = dict.fromkeys(["obj_val", "solve_time", "iterations"], 0)
        solution = SimpleNamespace(status="Solved", x=np.zeros(len(self.form.q)), z=z, **figures)
        try:
            with warnings.catch_warnings(action="ignore"):
                return chain.invert(solution, inverse).dual_vars or {}
        except Exception:  # it has no way back for some kinds of constraint
            return {}

    def _value_of(self, part: cp.Expression) -> Any:
        with np.errstate(all="ignore"):
            value = part.value
        if self._is_provisional and not np.isfinite(dense(value)).all():
            return np.full(part.shape, -1.0 if part.is_nonpos() else 1.0)
        if np.isnan(dense(value)).any():
            raise ValueError(f"{part} has no value at its Parameters' present values")
        return value

    def _compile(self) -> None:
        with warnings.catch_warnings(), without_values(self._problem):
            # Not being DPP, or needing another backend, costs time only.
            warnings.simplefilter("ignore", UserWarning)
            # These two are about cvxpy's own calls.
            warnings.simplefilter("ignore", FutureWarning)
            warnings.filterwarnings("ignore", "Reading from a sparse", RuntimeWarning)
            try:
                data, chain, inverse = self._problem.get_problem_data(_TARGET, solver_opts={})
            except cp.SolverError:  # `perspective` looks its solver up again, by name
                data, chain, inverse = self._problem.get_problem_data(cp.CLARABEL, solver_opts={})
        self._way_back = chain, inverse
        vars(self).pop("duals", None)
        try:
            self.form = self._read(data, float(np.sum(inverse[-1]["offset"])))
            self._maps = _AffineMaps.of(
                data["param_prob"], self.form, self._cut, self._row_signs, self.parameters
            )
            sources = Sources.of(inverse[-1], complex_ids(self._problem.constraints))
        except (AttributeError, KeyError, TypeError) as error:
            raise NotUnderstood from error
        linear = np.arange(self.form.linear_count + len(self._marks))
        self._sources = sources.only(np.delete(linear, self._cut))
        _relax_infinite_rows(self.form)
        self._drop_rounding()

    def _read(self, data: dict[str, Any], offset: float) -> ConicForm:
        dims, count, size = data["dims"], len(self._marks), len(data["c"])
        self._cut = cut = slice(dims.zero - count, dims.zero)
        A, b = sp.csc_array(data["A"]), np.array(data["b"], float)
        rows, columns, values = _triplets(A)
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
        self._equality_sign, self._row_signs = data.get("equality_sign", 1.0), np.ones(len(b))
        self._row_signs[: dims.zero] = self._equality_sign * np.sign(b[cut.start])
        values, b = values * self._row_signs[rows], b * self._row_signs
        column, sign = np.zeros(count, np.intp), np.zeros(count)
        column[outputs], sign[outputs] = columns[marked], values[marked] * np.sign(b[cut])[outputs]

        kept = ~is_cut & (values != 0)
        rows = np.where(rows >= cut.stop, rows - count, rows)
        A = Pattern(rows[kept], columns[kept], (len(b) - count, size)).matrix(values[kept])
        rows, columns, values = _triplets(sp.csc_array(data.get("P", (size, size))))
        pattern = Pattern.upper(rows, columns, size)
        P = pattern.matrix(np.concatenate([values * _halves(rows, columns), np.zeros(size)]))

        integer, boolean = np.zeros(size, bool), np.zeros(size, bool)
        stacked = data["param_prob"].x
        integer[np.array(stacked.integer_idx, np.intp).ravel()] = True
        boolean[np.array(stacked.boolean_idx, np.intp).ravel()] = True
        others = dims_to_solver_cones(dims)[bool(dims.zero) + bool(dims.nonneg) :]
        q, b = np.array(data["c"], float), np.delete(b, cut)
        return ConicForm(
            P, q, offset, A, b, cut.start, dims.nonneg, others, column, sign, integer, boolean
        )


class _AffineMaps:
    """Under DPP every entry of the form is affine in the Parameters. This is that one map."""

    def __init__(self, compiled: Any, form: ConicForm, cut: slice, row_signs: Floats) -> None:
        size, height = len(form.q), len(form.b) + cut.stop - cut.start
        tensor = compiled.A.tocoo()
        columns, rows = np.divmod(tensor.row.astype(np.int64), height)
        entries = tensor.data * row_signs[rows]
        kept = (rows < cut.start) | (rows >= cut.stop)
        rows = np.where(rows >= cut.stop, rows - (cut.stop - cut.start), rows)
        in_A, in_b = kept & (columns < size), kept & (columns == size)
        A = Pattern(rows[in_A], columns[in_A], form.A.shape)
        q = compiled.q.tocoo()
        quadratic = sp.coo_array((1, 1)) if compiled.P is None else compiled.P.tocoo()
        P_columns, P_rows = np.divmod(quadratic.row.astype(np.int64), size)
        P = Pattern.upper(P_rows, P_columns, size)
        parts = [
            (A.size, A.slots, tensor.col[in_A], -entries[in_A]),
            (len(form.b), rows[in_b], tensor.col[in_b], entries[in_b]),
            (P.size, P.slots[:-size], quadratic.col, quadratic.data * _halves(P_rows, P_columns)),
            (size + 1, q.row, q.col, q.data),
        ]
        # Only the entries that matter are read, since each node may index one large Parameter.
        used = np.unique(joined([part[2] for part in parts], np.intp))
        self._vector, self._places = np.ones(len(used)), list(_places(compiled, used))
        maps = [
            sp.csr_array((values, (to, np.searchsorted(used, source))), shape=(length, len(used)))
            for length, to, source, values in parts
        ]
        self._map = sp.vstack(maps, format="csr")
        self._ends = np.cumsum([part[0] for part in parts]).tolist()
        self._constraint_data = np.zeros(0)
        self.A, self.P = A.matrix(), P.matrix()

    @classmethod
    def of(
        cls,
        compiled: Any,
        form: ConicForm,
        cut: slice,
        row_signs: Floats,
        parameters: list[cp.Parameter],
    ) -> "_AffineMaps | None":
        """None if cvxpy folded or replaced a Parameter, or if the map disagrees with cvxpy."""
        if not isinstance(compiled, ParamConeProg):  # it evaluates the expressions, and has no map
            return None
        if not parameters or {p.id for p in compiled.parameters} != {p.id for p in parameters}:
            return None
        maps = cls(compiled, form, cut, row_signs)
        mapped = replace(form, A=maps.A, P=maps.P)
        maps.apply(mapped)
        _relax_infinite_rows(form)
        pairs = [(form.A, mapped.A), (form.P, mapped.P), (form.b, mapped.b), (form.q, mapped.q)]
        if any(_size(a - b) > 1e-12 * _size(a) for a, b in pairs):
            return None
        vars(form).clear()  # of anything cached, too
        vars(form).update(vars(mapped))
        return maps

    def apply(self, form: ConicForm, afresh: bool = False) -> bool:
        for parameter, entries, place in self._places:
            self._vector[place] = dense(parameter.value)[entries].ravel(order="F")
        data = self._map @ self._vector
        after_A, after_b, after_P, _ = self._ends
        form.P.data[:], form.q, form.d = data[after_b:after_P], data[after_P:-1], float(data[-1])
        if not afresh and np.array_equal(data[:after_b], self._constraint_data):
            return False
        form.A.data[:], form.b = data[:after_A], data[after_A:after_b].copy()
        _relax_infinite_rows(form)
        self._constraint_data = data[:after_b]
        return True


def _places(compiled: Any, used: Ints) -> Iterator[tuple[cp.Parameter, Any, slice]]:
    """Each Parameter with an index to its ``used`` entries, and where those are among them all."""
    for parameter in compiled.parameters:
        start = compiled.param_id_to_col[parameter.id]
        place = slice(*np.searchsorted(used, [start, start + parameter.size]).tolist())
        if len(own := used[place] - start) == parameter.size:
            yield parameter, ..., place
        elif len(own):
            yield parameter, np.unravel_index(own, parameter.shape, order="F"), place


def _with_distinct_ids(constraints: list[cp.Constraint]) -> list[cp.Constraint]:
    """Of a constraint that is listed twice, cvxpy would give only one half of the multiplier."""
    distinct: dict[int, cp.Constraint] = {}
    for constraint in constraints:
        if constraint.id in distinct:
            constraint = constraint.copy()
            set_id(constraint, new_cvxpy_id())
        distinct[constraint.id] = constraint
    return list(distinct.values())


def _relax_infinite_rows(form: ConicForm) -> None:
    """Clarabel's presolve would drop x ≤ ∞, but updates need presolve off."""
    if (infinite := form.b == np.inf).any():
        form.drop_rows(infinite)


def _triplets(matrix: sp.csc_array) -> tuple[Ints, Ints, Floats]:
    return (
        matrix.indices,
        np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr)),
        matrix.data,
    )


def _halves(rows: Ints, columns: Ints) -> Floats:
    """Folding a symmetric matrix into its upper triangle counts off-diagonal entries twice."""
    return np.where(rows == columns, 1.0, 0.5)


def _size(matrix: Any) -> float:
    return largest(matrix.data if sp.issparse(matrix) else matrix)
