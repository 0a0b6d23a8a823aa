"""Inequalities whose limits are so far off that a solver does better without them.

An interior-point solver starts near the middle of its set, and measures residuals against the
largest limit. One of 1e12 beside data near 1 leaves it no digits for the answer.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats, max_by
from distopt.limits import FAR, NO_LIMIT
from distopt.local.form import ConicForm


class LeftOut:
    """A form without some of its inequalities. A minimiser that meets them is the whole form's."""

    def __init__(self, form: ConicForm, rows: Flags) -> None:
        self._A, self._b = sp.csr_array(form.A)[rows], form.b[rows]
        self.columns = np.unique(self._A.indices)  # the entries of u that they hold
        self.form = replace(form, A=form.A.copy(), b=form.b.copy())
        self.form.drop_rows(rows)

    @classmethod
    def far_from(cls, form: ConicForm, guess: Floats | None) -> "LeftOut | None":
        return cls._beyond(form, FAR, guess)

    @classmethod
    def infinite(cls, form: ConicForm) -> "LeftOut | None":
        return cls._beyond(form, NO_LIMIT, None)

    @classmethod
    def _beyond(cls, form: ConicForm, least: float, guess: Floats | None) -> "LeftOut | None":
        rows = form.b >= least
        rows[: form.equalities] = rows[form.linear_count :] = False
        if not rows.any():
            return None
        # A large limit on a large term, as in 1e20·x ≤ 2e20, is an ordinary one.
        A, size = form.A, np.ones(len(form.q)) if guess is None else np.maximum(abs(guess), 1.0)
        terms = abs(A.data) * np.repeat(size, np.diff(A.indptr))
        rows &= form.b / FAR >= max_by(A.indices, terms, len(rows))
        return cls(form, rows) if rows.any() else None

    def are_met(self, u: Floats | None) -> bool:
        return u is not None and bool((self._A @ u <= self._b).all())
