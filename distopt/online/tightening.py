"""Bounds that the rows imply, and the way back from them to prices of the rows alone."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from distopt.arrays import Floats, Ints, sum_by
from distopt.online.inputs import LARGEST
from distopt.online.linear_program import CLEARLY, ROUNDING, LinearProgram

# A pass costs as much as tens of slots. A longer chain of rows is left to the slots themselves.
_MOST_PASSES = 50
# Rows can shave a bound for ever, so a cut must take this share of the range to be worth a pass.
_LEAST_CUT = 0.1


class _Cuts(NamedTuple):
    """The bounds that one pass found, each from one entry of a row written as ``sign``·(A, b)."""

    columns: Ints
    rows: Ints
    signs: Floats
    entries: Floats


class Tightening:
    """What the rows say of the box, one row at a time.

    Attributes:
        tight: the program over a smaller box that holds every feasible point.
        hopeless: weights of ±1 on the rows that fail all over that box, and 0 on the rest.
    """

    def __init__(self, program: LinearProgram) -> None:
        self._passes: list[_Cuts] = []
        # An equality is two inequalities.
        rows = np.concatenate([np.arange(len(program.b)), np.arange(program.K, len(program.b))])
        signs = np.where(np.arange(len(rows)) < len(program.b), 1.0, -1.0)
        A = sparse.coo_array(sparse.diags_array(signs) @ sparse.csr_array(program.A)[rows])
        A.eliminate_zeros()
        low, high = program.low.copy(), program.high.copy()
        for _ in range(_MOST_PASSES):
            found = _cut(A, signs * program.b[rows], low, high)
            if not found.size:
                break
            used = A.row[found]
            self._passes.append(_Cuts(A.col[found], rows[used], signs[used], A.data[found]))
        self.tight = program.within(low, high)
        terms = _least_terms(A, low, high)
        fails = sum_by(A.row, terms - CLEARLY * np.abs(terms), len(rows)) > signs * program.b[rows]
        self.hopeless = sum_by(rows, signs * fails, len(program.b))

    def lift(self, program: LinearProgram, prices: Floats) -> Floats:
        """Prices that prove as much over the given box as ``prices`` do over the tight one.

        Where a slope leans on an implied bound, the row that implied it takes the slope over.
        ``program`` is the given one, with or without its cost.
        """
        for columns, rows, signs, entries in reversed(self._passes):
            excess = program.slopes(prices) - program.safe_slopes(prices)
            with np.errstate(over="ignore"):
                shifts = np.clip(-excess[columns] / entries, 0, LARGEST)
            prices = prices + sum_by(rows, signs * shifts, len(prices))
        return prices


def _cut(A: sparse.coo_array, b: Floats, low: Floats, high: Floats) -> Ints:
    """Narrow the box in place by Ax ≤ b, and return the entries that gave the new bounds."""
    with np.errstate(over="ignore"):
        implied = (b[A.row] - _least_of_the_rest(A.row, _least_terms(A, low, high), b)) / A.data
    found = []
    # Lower bounds are upper bounds of −x. A cut stops at the other bound, so the box never empties.
    for sign, end, other in ((1, high, low), (-1, low, high)):
        cuts = np.maximum(sign * implied, sign * other[A.col])
        is_useful = (sign * A.data > 0) & (cuts < (sign * end - _LEAST_CUT * (high - low))[A.col])
        useful = np.flatnonzero(is_useful)
        best = useful[_least_of_each(A.col[useful], sign * implied[useful])]
        end[A.col[best]] = sign * cuts[best]
        found.append(best)
    return np.concatenate(found)


def _least_terms(A: sparse.coo_array, low: Floats, high: Floats) -> Floats:
    return A.data * np.where(A.data > 0, low[A.col], high[A.col])


def _least_of_the_rest(rows: Ints, terms: Floats, b: Floats) -> Floats:
    """For each term, the sum of the others in its row, rounded down."""
    # Taking 1e30 back out of a sum leaves nothing of the rest, so a row's largest is kept apart.
    sizes = np.abs(terms)
    is_largest = np.zeros(len(terms), dtype=bool)
    is_largest[_least_of_each(rows, -sizes)] = True
    terms = terms - ROUNDING * sizes
    small, large = np.where(is_largest, 0, terms), np.where(is_largest, terms, 0)
    rest = sum_by(rows, small, len(b))[rows] - small + (sum_by(rows, large, len(b))[rows] - large)
    return rest - ROUNDING * np.abs(b)[rows]


def _least_of_each(groups: Ints, keys: Floats) -> Ints:
    """Where each group has its least key."""
    least = np.full(groups.max(initial=0) + 1, np.inf)
    np.minimum.at(least, groups, keys)
    tied = np.flatnonzero(keys == least[groups])
    return tied[np.unique(groups[tied], return_index=True)[1]]
