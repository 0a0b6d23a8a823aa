"""A small LP or QP in dense matrices, with its equalities solved for and substituted."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from distopt.arrays import Floats, Ints, largest
from distopt.local.form import ConicForm, tightest_bounds

# Past these sizes a sparse interior-point solve is the faster.
_MOST_COLUMNS, _MOST_ROWS, _MOST_FREE_COLUMNS = 400, 800, 160
_ROUNDING = 1e-12


@dataclass
class Reduced:
    """u = origin + basis·x, for x with lower ≤ x ≤ upper and Gx ≤ h."""

    origin: Floats
    basis: Floats
    lower: Floats
    upper: Floats
    G: Floats
    h: Floats

    def objective(self, form: ConicForm, weights: Floats) -> tuple[Floats, Floats]:
        """H and f of ½xᵀHx + fᵀx, before any prices."""
        size = len(form.q)
        P = np.zeros((size, size))
        rows, columns, _ = form.P_pattern
        P[rows, columns] = P[columns, rows] = form.P_data_with(weights)
        return self.basis.T @ P @ self.basis, (P @ self.origin + form.q) @ self.basis


def reduce(form: ConicForm) -> Reduced | None:
    """None if the form is not a small LP or QP, or is too near to singular to trust."""
    rows, columns = form.A.shape
    if form.other_cones or columns > _MOST_COLUMNS or rows > _MOST_ROWS:
        return None
    A, split = form.A.toarray(), form.equalities
    G, h = A[split:], form.b[split:]
    bounds = np.count_nonzero(G[np.count_nonzero(G, axis=1) == 1], axis=0)
    solved = _solve_equalities(A[:split], form.b[:split], bounds)
    if solved is None or not 0 < solved[1].shape[1] <= _MOST_FREE_COLUMNS:
        return None
    origin, basis = solved
    h_size = np.abs(h) + np.abs(G) @ np.abs(origin)
    G, h = _product(G, basis), h - G @ origin
    entries = np.count_nonzero(G, axis=1)
    if (h < -_ROUNDING * h_size)[entries == 0].any():
        return None
    row, column = np.nonzero(G[entries == 1])
    slope = G[entries == 1][row, column]
    limit = h[entries == 1][row] / slope
    lower, upper = tightest_bounds(G.shape[1], column, slope, limit)
    if (lower > upper).any():
        return None
    return Reduced(origin, basis, lower, upper, G[entries > 1], h[entries > 1])


def _solve_equalities(E: Floats, e: Floats, bounds: Ints) -> tuple[Floats, Floats] | None:
    """Eu = e as u = origin + basis·x, where x is some of u, by choice the most bounded entries."""
    rows, columns = E.shape
    if not rows:
        return np.zeros(columns), np.eye(columns)
    row_size = np.abs(E).max(axis=1)
    if rows > columns or not row_size.all():
        return None
    E, e = E / row_size[:, None], e / row_size
    # Pivoting takes the longest columns first: lengthen those that are best eliminated.
    length = np.linalg.norm(E, axis=0)
    favour = 0.03 ** np.minimum(bounds, 2) / np.where(length > 0, length, 1.0)
    favour[np.count_nonzero(E, axis=0) == 1] *= 10
    R, order = scipy.linalg.qr(E * favour, mode="r", pivoting=True, check_finite=False)
    if abs(R[-1, rows - 1]) < 1e-9 * abs(R[0, 0]):
        return None
    basic, free = order[:rows], np.sort(order[rows:])
    inverse = np.linalg.inv(E[:, basic])
    origin, basis = np.zeros(columns), np.zeros((columns, len(free)))
    origin[basic] = inverse @ e
    basis[basic] = -_product(inverse, E[:, free])
    basis[free, np.arange(len(free))] = 1.0
    return (origin, basis) if np.isfinite(largest(basis)) else None


def _product(left: Floats, right: Floats) -> Floats:
    """left·right, with exact zeros where terms cancel, so that structure is not lost in noise."""
    product = left @ right
    product[np.abs(product) <= _ROUNDING * (np.abs(left) @ np.abs(right))] = 0.0
    return product
