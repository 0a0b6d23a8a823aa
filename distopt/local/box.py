"""Subproblems that are separable over a box, in closed form."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats
from distopt.local.form import ConicForm


class Box:
    """minimise Σ ½·curvature·x² + f·x over lower ≤ x ≤ upper."""

    def __init__(self, curvature: Floats, lower: Floats, upper: Floats, idles: Flags) -> None:
        self._given = curvature, lower, upper, idles
        self._lower, self._upper = lower, upper
        is_flat = curvature == 0
        (self._flat,), self._step = is_flat.nonzero(), -1 / (curvature + is_flat)
        if not len(self._flat):
            return
        low, high = lower[self._flat], upper[self._flat]
        # A tie goes to the middle of the box, as an interior-point solver sends it, or if
        # it idles, as near to 0 as it can.
        with np.errstate(invalid="ignore"):
            middle = (low + high) / 2
        nearest = np.minimum(np.maximum(0.0, low), high)
        at_tie = np.where(np.isfinite(middle) & ~idles[self._flat], middle, nearest)
        self._choices = np.array([high, at_tie, low])
        self._each = np.arange(len(self._flat))

    @classmethod
    def joined(cls, boxes: "list[Box]") -> "Box":
        return cls(*map(np.concatenate, zip(*(box._given for box in boxes), strict=True)))

    def solve(self, f: Floats) -> Floats:
        """Not finite where there is no minimum."""
        x = np.minimum(np.maximum(f * self._step, self._lower), self._upper)
        if len(self._flat):
            x[self._flat] = self._choices[np.sign(f[self._flat]).astype(np.intp) + 1, self._each]
        return x


@dataclass
class LongBox:
    """A form too long for dense matrices, as u = origin + basis·x with x in a box."""

    origin: Floats
    basis: sp.csr_array
    lower: Floats
    upper: Floats

    def hessian(self, form: ConicForm, P_data: Floats) -> Floats:
        """Its diagonal."""
        return P_data @ self.basis.power(2)


def as_long_box(form: ConicForm) -> LongBox | None:
    """Succeeds when P is diagonal, and every equality just names a multiple of another entry.

    That is what cvxpy makes of sum_squares(x - a) under bounds on x.
    """
    size, count = len(form.q), form.equalities
    if form.other_cones or form.P.nnz > size:
        return None
    lower, upper, is_bound = form.box()
    E = sp.csr_array(form.A[:count])
    E.eliminate_zeros()
    if not is_bound[count:].all() or (np.diff(E.indptr) != 2).any() or (lower > upper).any():
        return None
    columns, slopes = E.indices.reshape(-1, 2), E.data.reshape(-1, 2)
    is_free = (np.bincount(E.indices, minlength=size) == 1) & np.isinf(lower) & np.isinf(upper)
    if not is_free[columns].any(axis=1).all():
        return None
    rows, named = np.arange(count), is_free[columns].argmax(axis=1)
    gone, kept = columns[rows, named], np.setdiff1d(np.arange(size), columns[rows, named])
    source, factor, origin = np.arange(size), np.ones(size), np.zeros(size)
    source[gone] = columns[rows, 1 - named]
    factor[gone] = -slopes[rows, 1 - named] / slopes[rows, named]
    origin[gone] = form.b[:count] / slopes[rows, named]
    entries = (factor, np.searchsorted(kept, source), np.arange(size + 1))
    return LongBox(origin, sp.csr_array(entries, (size, len(kept))), lower[kept], upper[kept])
