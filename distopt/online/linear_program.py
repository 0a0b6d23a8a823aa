"""A linear program over a box, §V-C: read from scipy's arguments, and what can be proved of it."""

from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from scipy import sparse

from distopt.errors import ModelError
from distopt.online.inputs import LARGEST, Floats, finite_array, real_array, unusable_entry, vector
from distopt.online.queues import floors

Matrix: TypeAlias = Floats | sparse.csr_array


@dataclass(frozen=True)
class LinearProgram:
    """Minimise c·x over low ≤ x ≤ high, with Ax ≤ b in the first K rows and Ax = b in the rest."""

    c: Floats
    A: Matrix
    b: Floats
    K: int
    low: Floats
    high: Floats

    @classmethod
    def read(cls, c: Any, A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any, bounds: Any) -> Self:
        c = vector(c, "c")
        if not len(c):
            raise ModelError("c is empty. Give one cost for each variable.")
        A_ub, b_ub = _read_rows(A_ub, b_ub, "ub", len(c))
        A_eq, b_eq = _read_rows(A_eq, b_eq, "eq", len(c))
        if sparse.issparse(A_ub) or sparse.issparse(A_eq):
            A = sparse.vstack([sparse.csr_array(A_ub), sparse.csr_array(A_eq)], format="csr")
        else:
            A = np.vstack([A_ub, A_eq])
        return cls(c, A, np.concatenate([b_ub, b_eq]), len(b_ub), *_read_box(bounds, len(c)))

    @property
    def floors(self) -> Floats:
        return floors(self.K, len(self.b) - self.K)

    def misses(self, x: Floats) -> Floats:
        """Ax − b, with 0 for the inequalities that hold."""
        return np.maximum(self.A @ x - self.b, self.floors)

    def violation(self, x: Floats, unit: Floats | float = 1.0) -> float:
        """The worst row's miss, over the largest of its two sides and ``unit``."""
        size = np.maximum(unit, np.maximum(np.abs(self.A @ x), np.abs(self.b)))
        return float((np.abs(self.misses(x)) / size).max(initial=0.0))

    def dual_function(self, prices: Floats) -> float:
        """A lower bound on the optimum, for any prices whose first K are not negative."""
        return self._least_over_box(self.c + self.A.T @ prices) - float(prices @ self.b)

    def is_refuted_by(self, prices: Floats) -> bool:
        """Whether the rows, added up with these weights, fail all over the box (Farkas)."""
        least_miss = self._least_over_box(self.A.T @ prices) - prices @ self.b
        if least_miss <= 0:
            return False
        reach = abs(self.A) @ np.maximum(np.abs(self.low), np.abs(self.high)) + np.abs(self.b)
        return bool(least_miss > 1e-9 * np.abs(prices) @ reach)  # more than rounding can explain

    def _least_over_box(self, slopes: Floats) -> float:
        return float(slopes @ np.where(slopes <= 0, self.high, self.low))


def _read_rows(A: Any, b: Any, kind: str, variables: int) -> tuple[Matrix, Floats]:
    A_name, b_name = f"A_{kind}", f"b_{kind}"
    if (A is None) != (b is None):
        raise ModelError(f"Only one of {A_name} and {b_name} was given. Give both or neither.")
    b = vector(b, b_name)
    if not sparse.issparse(A):
        A = finite_array(() if A is None else A, A_name)
        if A.shape == (0,):
            A = A.reshape(0, variables)
    if A.shape != (len(b), variables):
        raise ModelError(
            f"{A_name} has shape {A.shape}, not {(len(b), variables)}. "
            f"Give a row for each entry of {b_name} and a column for each entry of c."
        )
    if sparse.issparse(A):
        A = sparse.coo_array(A)
        entries = real_array(A.data, A_name)
        if (unusable := np.flatnonzero(~(np.abs(entries) <= LARGEST))).size:
            first = unusable[0]
            raise unusable_entry(A_name, (A.row[first], A.col[first]), entries[first])
        A = sparse.csr_array((entries, A.coords), shape=A.shape)
    return A, b


def _read_box(bounds: Any, variables: int) -> tuple[Floats, Floats]:
    if hasattr(bounds, "lb"):  # a scipy.optimize.Bounds, which is slow to import
        bounds = np.column_stack([bounds.lb, bounds.ub])
    pairs = real_array((0, None) if bounds is None else bounds, "bounds")
    if pairs.shape not in {(2,), (1, 2), (variables, 2)}:
        raise ModelError(
            f"bounds has shape {pairs.shape}. "
            f"Give one pair (min, max), or a pair for each of the {variables} variables."
        )
    pairs = np.broadcast_to(pairs, (variables, 2))
    if (open_ends := np.argwhere(~np.isfinite(pairs))).size:
        i, side = open_ends[0]
        raise ModelError(
            f"x[{i}] has no finite {('lower', 'upper')[side]} bound, and every slot sets each "
            "variable to one of its two bounds. Give bounds=(min, max), as tight as you can; "
            "the default is scipy's (0, None)."
        )
    low, high = finite_array(pairs, "bounds").T.copy()
    if (crossed := np.flatnonzero(low > high)).size:
        i = crossed[0]
        raise ModelError(f"x[{i}] has bounds ({low[i]:g}, {high[i]:g}). Put the smaller first.")
    return low, high
