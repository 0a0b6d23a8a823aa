"""Linear rows that hold only the rounding of the user's own arithmetic, such as sin(π)·x = 0.

Other solvers cannot feel such a row. Ours fit a unit to each, which would make it a constraint.
"""

from collections.abc import Container, Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats, Ints, max_by, row_peaks

_ROUNDING = 1e-13  # relative: what a few hundred operations can leave of a zero
FAINT = 1e-12  # a row with a larger coefficient may only be beside a big-M, or in small units
_SUSPECT = 1e-14  # nothing tells rounding this small from a true number, but few are true

SUSPECT_ROW = (
    f"A constraint has a row whose numbers are all under {_SUSPECT:g}. distopt takes it as "
    "written, where most solvers ignore it. If it is only rounding, leave it out. If it is meant, "
    "write it in larger units."
)


class Sources(NamedTuple):
    """Where each row comes from."""

    constraint: Ints
    to_twin: Ints  # how many rows on is the other part of the same complex number, or 0

    @classmethod
    def of(cls, inverse: Any, of_complex: Container[int]) -> "Sources":
        """``inverse`` is what cvxpy keeps for a conic solver.

        It makes two of a complex equality. The real one keeps the id, and the other follows it.
        """
        equalities = inverse["eq_constr"]
        sizes = [constraint.size for constraint in equalities + inverse["other_constr"]]
        constraint, to_twin = np.arange(len(sizes)), np.zeros(len(sizes), np.intp)
        for k, (first, second) in enumerate(pairwise(equalities)):
            if first.id in of_complex and first.shape == second.shape:
                constraint[k + 1], to_twin[k : k + 2] = k, [first.size, -first.size]
        return cls(constraint.repeat(sizes), to_twin.repeat(sizes))

    def only(self, rows: Ints | slice) -> "Sources":
        return Sources(self.constraint[rows], self.to_twin[rows])


def complex_ids(constraints: Iterable[cp.Constraint]) -> set[int]:
    return {constraint.id for constraint in constraints if constraint.is_complex()}


def rounding_rows(A: sp.sparray, b: Floats, sources: Sources) -> Flags:
    """``sources`` are those of the linear rows, which come first.

    A row is judged beside its twin, and beside the rows of its own constraint with which it has a
    variable in common. Any other may be in other units.
    """
    (source, to_twin), found = sources, np.zeros(len(b), bool)
    if not (to_twin.any() or _has_faint(A.data) or _has_faint(b)):
        return found
    count = len(source)
    entries, peaks = _first_rows(A, count)
    _, meeting = np.unique(source[entries.row] * A.shape[1] + entries.col, return_inverse=True)
    met = max_by(entries.row, max_by(meeting, peaks[entries.row], entries.nnz)[meeting], count)
    beside = np.maximum(peaks[np.arange(count) + to_twin], met * (peaks <= FAINT))

    constants = np.abs(b[:count])
    finite = np.where(np.isfinite(constants), constants, 0.0)
    felt = max_by(source, finite, source.max(initial=0) + 1)[source]
    has_constant = constants > _ROUNDING * np.maximum(beside, felt)
    is_judged = (beside > 0) | ((constants > 0) & (constants <= FAINT))
    found[:count] = is_judged & (peaks <= _ROUNDING * beside) & ~has_constant
    return found


def has_suspect_row(A: sp.sparray, b: Floats, linear_count: int) -> bool:
    if not _has_faint(A.data):
        return False
    _, peaks = _first_rows(A, linear_count)
    return bool(((peaks > 0) & (np.maximum(peaks, np.abs(b[:linear_count])) < _SUSPECT)).any())


def _has_faint(numbers: Floats) -> bool:
    """A quick way out for almost every model."""
    sizes = np.abs(numbers)
    return bool(((sizes > 0) & (sizes <= FAINT)).any())


def _first_rows(A: sp.sparray, count: int) -> tuple[sp.coo_array, Floats]:
    """Their entries, and the largest in each."""
    entries = sp.coo_array(sp.csr_array(A)[:count])
    entries.eliminate_zeros()
    return entries, row_peaks(entries)
