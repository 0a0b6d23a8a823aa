"""A linear program over a box, §V-C: read from scipy's arguments, and what can be proved of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from scipy import sparse

from distopt.errors import ModelError
from distopt.limits import NO_LIMIT
from distopt.online.inputs import LARGEST, Floats, finite_array, real_array, unusable_entry, vector
from distopt.online.queues import floors

Matrix: TypeAlias = Floats | sparse.csr_array

# A sum is taken to be right to within this share of its terms' sizes: some 50 units of rounding.
ROUNDING = 1e-14
# The data are rounded too, so a difference is surely real only above this share of its terms.
CLEARLY = 1e-9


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

    @cached_property
    def floors(self) -> Floats:
        return floors(self.K, len(self.b) - self.K)

    @cached_property
    def A_transposed(self) -> Matrix:
        return self.A.T

    @cached_property
    def magnitudes(self) -> Matrix:
        return abs(self.A)

    def misses(self, x: Floats) -> Floats:
        """Ax − b, with 0 for the inequalities that hold."""
        return np.maximum(self.A @ x - self.b, self.floors)

    def violation(self, x: Floats, unit: Floats | float = 1.0) -> float:
        """The worst row's miss, over the largest of its two sides and ``unit``."""
        size = np.maximum(unit, np.maximum(np.abs(self.A @ x), np.abs(self.b)))
        return float((np.abs(self.misses(x)) / size).max(initial=0.0))

    def slopes(self, prices: Floats) -> Floats:
        """The reduced costs: what each variable costs once its rows are priced."""
        return self.c + self.A_transposed @ prices

    def slope_rounding(self, prices: Floats) -> Floats:
        """The size up to which each slope cannot be told from zero."""
        return ROUNDING * (np.abs(self.c) + np.abs(prices) @ self.magnitudes)

    def safe_slopes(self, prices: Floats) -> Floats:
        """What to aim at for slopes of zero, so that rounding picks the end nearer the origin."""
        return np.sign(self.low + self.high) * self.slope_rounding(prices) / 2

    def dual_function(self, prices: Floats, near: "LinearProgram | None" = None) -> float:
        """A lower bound on the optimum, for any prices whose first K are not negative.

        Rounding in a slope, times a bound of 1e30, would swamp all else. So a variable whose slope
        is zero but for rounding ranges only over the box of ``near``, if that is given. The bound
        is then rounded down, so that huge prices cannot gain by it.
        """
        slopes, corner = self._cheapest_corner(prices, near)
        bound = float(slopes @ corner) - float(prices @ self.b)
        if near is None:
            return bound
        rounding = self.slope_rounding(prices) @ np.abs(corner)
        return bound - float(rounding + ROUNDING * np.abs(prices) @ np.abs(self.b))

    def is_refuted_by(self, prices: Floats, near: "LinearProgram | None" = None) -> bool:
        """Whether the rows, added up with these weights, fail all over the box (Farkas)."""
        slopes, corner = self.without_cost._cheapest_corner(prices, near)
        least_miss = slopes @ corner - prices @ self.b
        if least_miss <= 0:
            return False
        # Where rounding may have picked the wrong end, the other end counts too.
        box = near or self
        in_doubt = np.abs(slopes) <= self.without_cost.slope_rounding(prices)
        ends = np.where(in_doubt, np.maximum(np.abs(box.low), np.abs(box.high)), np.abs(corner))
        terms = np.abs(prices) @ (self.magnitudes @ ends + np.abs(self.b))
        return bool(least_miss > CLEARLY * terms)

    @cached_property
    def without_cost(self) -> Self:
        return replace(self, c=np.zeros_like(self.c))

    def within(self, low: Floats, high: Floats) -> Self:
        """The program over the part of its box that is nearest to another box."""
        low, high = np.clip([low, high], self.low, self.high)
        return replace(self, low=low, high=high)

    def _cheapest_corner(
        self, prices: Floats, near: "LinearProgram | None"
    ) -> tuple[Floats, Floats]:
        slopes = self.slopes(prices)
        corner = np.where(slopes <= 0, self.high, self.low)
        if near is not None:
            is_flat = np.abs(slopes) <= self.slope_rounding(prices)
            corner = np.where(is_flat, np.clip(corner, near.low, near.high), corner)
        return slopes, corner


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
            "variable to one of its two bounds. Give bounds=(min, max); the default is "
            f"scipy's (0, None). Unless you give V, ±{NO_LIMIT:g} will do for an open end."
        )
    low, high = finite_array(pairs, "bounds").T.copy()
    if (crossed := np.flatnonzero(low > high)).size:
        i = crossed[0]
        raise ModelError(f"x[{i}] has bounds ({low[i]:g}, {high[i]:g}). Put the smaller first.")
    return low, high
