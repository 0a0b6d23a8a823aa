"""One part's own entries, cones and costs, as a cvxpy model."""

from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats, Ints, joined, row_peaks
from distopt.local.rounding import FAINT
from distopt.splitting.program import LINEAR, ConeProgram
from distopt.splitting.split import EVERY_USER, Split


class Part:
    def __init__(
        self,
        program: ConeProgram,
        split: Split,
        number: int,
        variables: list[tuple[cp.Variable, Ints]],
        is_total: Flags,
    ) -> None:
        """Each of its ``variables`` comes with the columns that it stands for."""
        self._program, self._variables = program, variables
        self._has_cost = split.of_column == number
        A, columns = program.A, joined([own for _, own in variables])
        is_bound = (split.of_entry == EVERY_USER) & np.isin(A.col, columns)
        is_own = is_bound | (split.of_entry == number)
        places = A.row[is_own], A.col[is_own]
        self._A = sp.csr_array((A.data[is_own], places), A.shape)[:, columns]
        self._x = _stacked(variables)

        has_row = np.diff(self._A.indptr) > 0
        if number == 0:  # rows with no entries matter only where they fail
            fails = np.where(program.is_equality, program.b != 0, program.b < 0)
            has_row |= fails & (np.bincount(A.row, minlength=len(fails)) == 0)
        has_row &= ~is_total & (program.cone_of_row == LINEAR)
        self._linear: list[Ints] = []
        self.constraints: list[cp.Constraint] = []
        # Those in tiny units go apart, or beside the others they would pass for rounding.
        is_faint = row_peaks(A) <= FAINT
        for is_equality, are_faint in product([True, False], [False, True]):
            is_alike = (program.is_equality == is_equality) & (is_faint == are_faint)
            if len(rows := np.flatnonzero(has_row & is_alike)):
                left, right = self.terms(rows), program.b[rows]
                self._linear.append(rows)
                self.constraints.append(left == right if is_equality else left <= right)
        self._cones = []
        for alike in program.cones:
            if len((own := alike.only(split.of_row[alike.rows[:, 0]] == number)).rows):
                first = len(self.constraints)
                self.constraints += own.constraints(self._slack)
                self._cones.append((own, slice(first, len(self.constraints))))

    def terms(self, rows: Ints) -> cp.Expression:
        """Its share of Ax."""
        return self._A[rows] @ self._x

    def cost(self) -> cp.Expression:
        q, P = self._program.q * self._has_cost, self._program.P * self._has_cost / 2
        P = sp.csr_array(P)
        P.eliminate_zeros()
        blocks = [[pair] for pair in self._variables]
        # For a form of anything but a variable, cvxpy adds a copy of it.
        if sum(P[own][:, own].nnz for _, own in self._variables) < P.nnz:
            blocks = [self._variables]
        cost = q[joined([own for _, own in self._variables])] @ self._x
        for block in blocks:
            columns = joined([own for _, own in block])
            if (matrix := P[columns][:, columns]).nnz:
                cost += cp.quad_form(_stacked(block), matrix, assume_PSD=True)
        return cost

    def add_multipliers(self, duals: list[Any], z: Floats) -> None:
        """``duals`` are those of `constraints`. Copies of a bound each bear a part of its force."""
        for rows, dual in zip(self._linear, duals, strict=False):
            z[rows] += dual
        for cones, place in self._cones:
            z[cones.rows] = cones.multipliers(duals[place])

    def _slack(self, rows: Ints) -> cp.Expression:
        flat = self._program.b[rows.ravel()] - self.terms(rows.ravel())
        return flat if rows.ndim == 1 else cp.reshape(flat, rows.shape, order="C")


def _stacked(variables: list[tuple[cp.Variable, Ints]]) -> cp.Expression:
    return cp.hstack([variable for variable, _ in variables])
