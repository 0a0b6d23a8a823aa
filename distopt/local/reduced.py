"""An LP or QP in dense matrices, with its equalities solved for and substituted."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqp3

from distopt.arrays import Flags, Floats, Ints, largest, sum_by
from distopt.local.diagonal import Entries
from distopt.local.form import ConicForm, tightest_bounds

_ROUNDING = 1e-12
_NEAR_SINGULAR = 1e-9  # a pivot, beside the largest
_BLOCK = 64  # columns, that LAPACK is given the room to work on at once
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
    entries: Entries  # G's
    limits: Floats  # that each row with a single entry sets, of which the box has the tightest

    def hessian(self, form: ConicForm, P_data: Floats) -> Floats:
        if len(P_data) > len(self.basis):
            return self.basis.T.dot(form.times_P(self.basis, P_data))
        curved = self.basis[P_data != 0]  # P is diagonal
        return (curved.T * P_data[P_data != 0]).dot(curved)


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
        self._shape, self._split = form.A.shape, form.equalities
        self._rows, self._columns = form.A.indices, form.A_columns
        self._entries = form.A.data.copy()
        self._P_rows = form.P.indices  # Hessians are kept by P's entries, which must stay in place
        self._named = named = _named_entries(form)
        kept, self._tying = _all_but(named.columns, len(form.q)), _all_but(named.rows, self._split)
        A = _dense_columns(form, kept)
        basic, self._inverse, basis = _solved_equalities(A[self._tying], A[self._split :])
        self._basic, self.basis = kept[basic], basis
        G = _substituted(A[self._split :], basic, basis)
        if len(named.rows):
            self.basis = np.empty((len(form.q), basis.shape[1]))
            self.basis[kept] = basis
            definitions = _substituted(A[named.rows], basic, basis)
            self.basis[named.columns] = definitions / -named.slopes[:, None]
        if not self.basis.size or not np.isfinite(largest(self.basis)):
            raise Untrusted

        entries = (G != 0).sum(axis=1)
        self._empty, self._bounding, self._general = entries == 0, entries == 1, entries > 1
        bounds, self.G = G[self._bounding], G[self._general]
        self._G_entries = Entries.of(self.G)
        self._last_hessian = np.zeros(0), np.zeros(0)  # with the entries of its P
        self._bounded = (bounds != 0).argmax(axis=1)
        self._slopes = bounds.sum(axis=1)

    def fits(self, form: ConicForm) -> bool:
        return (
            (self._shape, self._split) == (form.A.shape, form.equalities)
            and np.array_equal(self._entries, form.A.data)
            and np.array_equal(self._rows, form.A.indices)
            and np.array_equal(self._columns, form.A_columns)
            and np.array_equal(self._P_rows, form.P.indices)
        )

    def at(self, b: Floats) -> Reduced | None:
        """None if the set is plainly empty."""
        named, origin = self._named, np.zeros(len(self.basis))
        h, allowed = b[self._split :], np.zeros(1)
        if self._split:
            origin[self._basic] = self._inverse.dot(b[self._tying])
            terms = self._entries * origin[self._columns]
            left = b - sum_by(self._rows, terms, len(b))
            origin[named.columns] = left[named.rows] / named.slopes
            size = np.abs(h) + sum_by(self._rows, np.abs(terms), len(b))[self._split :]
            h, allowed = left[self._split :], _ROUNDING * size
        limits = h[self._bounding] / self._slopes
        lower, upper = tightest_bounds(self.G.shape[1], self._bounded, self._slopes, limits)
        if (h < -allowed)[self._empty].any() or (lower > upper).any():
            return None
        h = h[self._general]
        return Reduced(origin, self.basis, lower, upper, self.G, h, self._G_entries, limits)

    def cost_hessian(self, form: ConicForm, reduced: Reduced) -> Floats:
        """With no weights. It is kept for as long as P stays the same."""
        if not np.array_equal(self._last_hessian[1], form.P.data):
            self._last_hessian = reduced.hessian(form, form.P.data), form.P.data.copy()
        return self._last_hessian[0]

    def multipliers(
        self, reduced: Reduced, on_box: Floats, on_rows: Floats, gradient: Floats
    ) -> Floats:
        """Of the form's rows. ``on_box`` is positive at an upper bound, and negative at a lower.

        ``gradient`` is the objective's, in u. Rows that set the same bound share its multiplier.
        """
        z, named, columns = np.zeros(self._shape[0]), self._named, self._bounded
        pushes = on_box[columns] / self._slopes
        ends = np.where(self._slopes > 0, reduced.upper[columns], reduced.lower[columns])
        binds = (pushes > 0) & (reduced.limits == ends)
        sharers = np.maximum(sum_by(columns, binds, len(on_box)), 1.0)
        of_inequalities = z[self._split :]
        of_inequalities[self._bounding] = binds * pushes / sharers[columns]
        of_inequalities[self._general] = np.maximum(on_rows, 0.0)
        if self._split:
            z[named.rows] = -gradient[named.columns] / named.slopes
            unmet = gradient + sum_by(self._columns, self._entries * z[self._rows], len(gradient))
            z[self._tying] = -unmet[self._basic].dot(self._inverse)
        return z


def named_count(form: ConicForm) -> int:
    return len(_named_entries(form).rows)


def _named_entries(form: ConicForm) -> _Named:
    A = form.A
    (columns,) = (A.indptr[1:] - A.indptr[:-1] == 1).nonzero()
    columns = columns[A.indices[A.indptr[columns]] < form.equalities]
    rows, slopes = A.indices[A.indptr[columns]], A.data[A.indptr[columns]]
    if not len(rows):
        return _Named(rows, columns, slopes)
    row_size = sum_by(A.indices, np.abs(A.data), len(form.b))
    fits = np.abs(slopes) > _NEAR_SINGULAR * row_size[rows]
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
    length = np.sqrt((E * E).sum(axis=0))
    favour = 0.03**bounds / np.where(length > 0, length, 1.0)
    favour[(E != 0).sum(axis=0) == 1] *= 10
    R, order, *_ = dgeqp3(E * favour, lwork=_BLOCK * (columns + 1))
    if not abs(R[-1, rows - 1]) >= _NEAR_SINGULAR * abs(R[0, 0]):
        raise Untrusted
    basic, free = order[:rows] - 1, np.sort(order[rows:]) - 1  # LAPACK counts from 1
    inverse = np.linalg.inv(E[:, basic])
    basis = np.zeros((columns, len(free)))
    basis[basic] = -_product(inverse, E[:, free])
    basis[free, np.arange(len(free))] = 1.0
    return basic, inverse / row_size, basis


def _substituted(rows: Floats, basic: Ints, basis: Floats) -> Floats:
    """rows·basis. A row with no basic entry just loses those columns."""
    if not len(basic):
        return rows
    found = rows.take(_all_but(basic, len(basis)), axis=1)
    if (is_tied := rows[:, basic].any(axis=1)).any():
        found[is_tied] = _product(rows[is_tied], basis)
    return found


def _product(left: Floats, right: Floats) -> Floats:
    """left·right, with exact zeros where terms cancel, so that structure is not lost in noise."""
    product = left @ right
    product[np.abs(product) <= _ROUNDING * (np.abs(left) @ np.abs(right))] = 0.0
    return product
