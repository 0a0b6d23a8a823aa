"""Whether dense matrices or sparse factors are the less work for an LP or QP.

Work is in rough nanoseconds a solve, fitted to the families of ``benchmarks/local.py``. It is
counted and never timed, so that every machine chooses alike.
"""

import numpy as np

from distopt.arrays import Flags
from distopt.local.form import ConicForm
from distopt.local.kkt import Kkt
from distopt.local.reduced import named_count

# A dense solve passes over its matrices a few times, and more often the more unknowns it has:
# far more often from a cold start, which finds its active constraints one by one.
_DENSE_ENTRY, _WARM_GROWTH, _COLD_GROWTH = 5.0, 0.02, 0.33
_REDUCING = 0.002  # a multiplication, in the products that are made once for a few hundred solves
# A sparse solve from the last answer: a call, a row, an entry of the factor, and a multiplication.
_SPARSE_CALL, _SPARSE_ROW, _FACTOR_ENTRY, _FACTORING = 1e5, 200.0, 100.0, 0.4
_INTERIOR_POINT = 5.0  # times that
# Dense matrices may have this many entries, or this many times as many as the sparse ones have.
_MOST_DENSE, _MOST_FILL = 4e6, 20
_SMALL = 20_000  # entries: up to here, numpy's calls cost more than its arithmetic


def is_small(rows: int, columns: int) -> bool:
    return columns * (rows + columns) <= _SMALL


def suits_dense_solver(form: ConicForm, starts_cold: bool) -> bool:
    (rows, columns), entries = form.A.shape, form.A.nnz + form.P.nnz
    free = columns - form.equalities
    if is_small(form.inequalities, free) and is_small(0, form.equalities):
        return True
    _, _, is_bound = form.box()
    named, bounds = named_count(form), int(is_bound.sum())
    tied, size = form.equalities - named, (rows + columns) * (columns - named)
    if size > max(_MOST_DENSE, _MOST_FILL * entries):
        return False
    # The bounds on an entry that an equality fixes become rows.
    general = form.inequalities - bounds + min(bounds, 2 * tied)
    if not starts_cold:
        slacks = _slacks_solved_for(form, is_bound)
        free, general = free - slacks, general - slacks
    growth = _COLD_GROWTH if starts_cold else _WARM_GROWTH
    dense = free * (free + general) * (_DENSE_ENTRY + growth * free)
    dense += _REDUCING * size * (tied + free)

    def sparse(factor_entries: float, multiplications: float) -> float:
        factoring = _FACTOR_ENTRY * factor_entries + _FACTORING * multiplications
        work = _SPARSE_CALL + _SPARSE_ROW * rows + factoring
        return work * (_INTERIOR_POINT if starts_cold else 1.0)

    # To count a factor's entries takes a factorisation, so first suppose that it has no fill.
    return dense <= sparse(entries, 0) or dense <= sparse(*Kkt(form).factor_counts())


def _slacks_solved_for(form: ConicForm, is_bound: Flags) -> int:
    """By block pivoting, which takes no form where another entry of u may lack curvature."""
    rows, columns, size = form.A.indices, form.A_columns, len(form.q)
    is_alone = np.bincount(columns, minlength=size)[columns] == 1
    of_slack = is_alone & (rows >= form.equalities) & ~is_bound[rows]
    is_flat = form.P.data[form.P_pattern[2]] == 0
    is_flat[columns[of_slack | (rows < form.equalities)]] = False
    return 0 if is_flat.any() or not form.P.data.any() else len(np.unique(rows[of_slack]))
