"""An LP or QP in dense matrices, with its equalities solved for and substituted."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from distopt.arrays import Flags, Floats, Ints, largest, sum_by
from distopt.local.form import ConicForm, tightest_bounds

_ROUNDING = 1e-12
_NEAR_SINGULAR = 1e-9  # a pivot, beside the largest
_MOST_REMEMBERED = 20_000  # entries of a matrix of equalities


@dataclass
class Reduced:
    """u = origin + basis·x, for x with lower ≤ x ≤ upper and Gx ≤ h."""

    origin: Floats
    basis: Floats
    lower: Floats
    upper: Floats
    G: Floats
    h: Floats
    limits: Floats  # that each row with a single entry sets, of which the box has the tightest

    def hessian(self, form: ConicForm, P_data: Floats) -> Floats:
        return self.basis.T.dot(form.times_P(self.basis, P_data))


class _Named(NamedTuple):
    """Entries of u that are in one equality and no other row, as t is in ‖t‖² with t = Ax − b."""

    rows: Ints
    columns: Ints
    slopes: Floats


class Untrusted(Exception):
    """The equalities are too near to singular, or leave nothing to choose."""


class Reduction:
    """All of a `Reduced` that follows from A alone, and so outlasts new values of b."""

    def __init__(self, form: ConicForm) -> None:
        self._A, self._split = form.A.copy(), form.equalities
        self._named = named = _named_entries(form)
        self._kept = kept = _all_but(named.columns, len(form.q))
        self._tying = _all_but(named.rows, form.equalities)
        A = _dense_columns(form, kept)
        self._E, self._G = A[named.rows] / named.slopes[:, None], A[self._split :]
        self._basic, self._inverse, basis = _solved_equalities(A[self._tying], self._G)
        G = _product(self._G, basis) if len(self._basic) else self._G
        self.basis = basis
        if len(named.rows):
            self.basis = np.empty((len(form.q), basis.shape[1]))
            self.basis[kept] = basis
            self.basis[named.columns] = -(_product(self._E, basis) if len(self._basic) else self._E)
        if not self.basis.size or not np.isfinite(largest(self.basis)):
            raise Untrusted

        entries = (G != 0).sum(axis=1)
        self._empty, self._bounding, self._general = entries == 0, entries == 1, entries > 1
        bounds, self.G = G[self._bounding], G[self._general]
        self._bounded = (bounds != 0).argmax(axis=1)
        self._slopes = bounds.sum(axis=1)
        if not form.equalities:
            self._G = self._G[:0].copy()  # which only an origin needs

    def fits(self, form: ConicForm) -> bool:
        old, new = self._A, form.A
        return (
            (old.shape, self._split) == (new.shape, form.equalities)
            and np.array_equal(old.data, new.data)
            and np.array_equal(old.indices, new.indices)
            and np.array_equal(old.indptr, new.indptr)
        )

    def at(self, b: Floats) -> Reduced | None:
        """None if the set is plainly empty."""
        named, origin = self._named, np.zeros(len(self.basis))
        h, allowed = b[self._split :], 0.0
        if self._split:
            kept = np.zeros(len(self._kept))
            kept[self._basic] = self._inverse.dot(b[self._tying])
            origin[self._kept] = kept
            origin[named.columns] = b[named.rows] / named.slopes - self._E.dot(kept)
            allowed = _ROUNDING * (np.abs(h) + np.abs(self._G).dot(np.abs(kept)))
            h = h - self._G.dot(kept)
        limits = h[self._bounding] / self._slopes
        lower, upper = tightest_bounds(self.G.shape[1], self._bounded, self._slopes, limits)
        if (h < -allowed)[self._empty].any() or (lower > upper).any():
            return None
        return Reduced(origin, self.basis, lower, upper, self.G, h[self._general], limits)

    def multipliers(
        self, reduced: Reduced, on_box: Floats, on_rows: Floats, gradient: Floats
    ) -> Floats:
        """Of the form's rows. ``on_box`` is positive at an upper bound, and negative at a lower.

        ``gradient`` is the objective's, in u. Rows that set the same bound share its multiplier.
        """
        z, named, columns = np.zeros(self._A.shape[0]), self._named, self._bounded
        pushes = on_box[columns] / self._slopes
        ends = np.where(self._slopes > 0, reduced.upper[columns], reduced.lower[columns])
        binds = (pushes > 0) & (reduced.limits == ends)
        sharers = np.maximum(sum_by(columns, binds, len(on_box)), 1.0)
        of_inequalities = z[self._split :]
        of_inequalities[self._bounding] = binds * pushes / sharers[columns]
        of_inequalities[self._general] = np.maximum(on_rows, 0.0)
        if self._split:
            z[named.rows] = -gradient[named.columns] / named.slopes
            unmet = gradient[self._kept] - gradient[named.columns].dot(self._E)
            unmet += of_inequalities.dot(self._G)
            z[self._tying] = -unmet[self._basic].dot(self._inverse)
        return z


def named_count(form: ConicForm) -> int:
    return len(_named_entries(form).rows)


def _named_entries(form: ConicForm) -> _Named:
    A = form.A
    if not form.equalities:
        return _Named(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))
    columns = np.flatnonzero(np.diff(A.indptr) == 1)
    rows, slopes = A.indices[A.indptr[columns]], A.data[A.indptr[columns]]
    row_size = sum_by(A.indices, np.abs(A.data), len(form.b))
    fits = (rows < form.equalities) & (np.abs(slopes) > _NEAR_SINGULAR * row_size[rows])
    # Of several in a row, the one with the largest slope.
    order = np.flatnonzero(fits)[np.argsort(-np.abs(slopes[fits]), kind="stable")]
    chosen = order[np.unique(rows[order], return_index=True)[1]]
    return _Named(rows[chosen], columns[chosen], slopes[chosen])


def _all_but(places: Ints, size: int) -> Ints:
    is_left: Flags = np.ones(size, bool)
    is_left[places] = False
    return is_left.nonzero()[0]


def _dense_columns(form: ConicForm, columns: Ints) -> Floats:
    """The others are never made dense: a long series of residuals would take their square."""
    places = np.full(len(form.q), len(columns))
    places[columns] = np.arange(len(columns))
    dense = np.zeros((len(form.b), len(columns) + 1))
    dense[form.A.indices, places[form.A_columns]] = form.A.data
    return dense[:, :-1]


def _solved_equalities(E: Floats, G: Floats) -> tuple[Ints, Floats, Floats]:
    """Nodes of one kind tend to have the same equalities, such as those that define a cumsum."""
    if not len(E):
        return np.zeros(0, np.intp), np.zeros((0, 0)), np.eye(E.shape[1])
    if len(E) > E.shape[1]:
        raise Untrusted
    is_entry = G != 0
    bounds = np.minimum(is_entry[is_entry.sum(axis=1) == 1].sum(axis=0, dtype=float), 2.0)
    if E.size > _MOST_REMEMBERED:
        return _solve_equalities(E, bounds)
    return _remembered(E.tobytes(), bounds.tobytes())


@lru_cache(maxsize=16)
def _remembered(E: bytes, bounds: bytes) -> tuple[Ints, Floats, Floats]:
    counts = np.frombuffer(bounds)
    return _solve_equalities(np.frombuffer(E).reshape(-1, len(counts)), counts)


def _solve_equalities(E: Floats, bounds: Floats) -> tuple[Ints, Floats, Floats]:
    """Eu = e as u = origin + basis·x, where x is some of u, by choice those with most ``bounds``.

    Returns the other entries, the map from e to their origin, and the basis.
    """
    rows, columns = E.shape
    row_size = np.abs(E).max(axis=1)
    if not row_size.all():
        raise Untrusted
    E = E / row_size[:, None]
    # Pivoting takes the longest columns first: lengthen those that are best eliminated.
    length = np.linalg.norm(E, axis=0)
    favour = 0.03**bounds / np.where(length > 0, length, 1.0)
    favour[np.count_nonzero(E, axis=0) == 1] *= 10
    R, order = scipy.linalg.qr(E * favour, mode="r", pivoting=True, check_finite=False)
    if not abs(R[-1, rows - 1]) >= _NEAR_SINGULAR * abs(R[0, 0]):
        raise Untrusted
    basic, free = order[:rows], np.sort(order[rows:])
    inverse = np.linalg.inv(E[:, basic])
    basis = np.zeros((columns, len(free)))
    basis[basic] = -_product(inverse, E[:, free])
    basis[free, np.arange(len(free))] = 1.0
    return basic, inverse / row_size, basis


def _product(left: Floats, right: Floats) -> Floats:
    """left·right, with exact zeros where terms cancel, so that structure is not lost in noise."""
    product = left @ right
    product[np.abs(product) <= _ROUNDING * (np.abs(left) @ np.abs(right))] = 0.0
    return product
