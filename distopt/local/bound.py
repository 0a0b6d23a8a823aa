"""A lower bound on an LP or QP with no weights, from an active-set solve and weak duality."""

from dataclasses import replace

import numpy as np

from distopt.arrays import Floats, sum_by
from distopt.local.active_set import ActiveSet
from distopt.local.diagonal import Entries
from distopt.local.fast import Region, Solution
from distopt.local.form import ConicForm
from distopt.local.reduced import Reduced

# Of the terms that make up a slope. Where no bound stops it, only rounding passes for level.
_LEVEL = 1e-11
_ROUNDING = 1e-14  # of the terms of the Lagrangian
# Of the objective's size. An interior-point solve would lose no more than this.
_MOST_LOSS = 1e-8


def active_set_bound(
    region: Region, prices: Floats, unit: float, last: Solution | None
) -> float | None:
    """None unless it is both proven and tight. The solve starts where ``last`` ended."""
    form, reduced = region.form, region.reduced
    if not (region.reduction and isinstance(reduced, Reduced)):
        return None
    q = form.q + form.lift(prices)
    H = region.hessian(np.zeros(len(prices)))
    f = (form.times_P(reduced.origin, form.P.data) + q).dot(reduced.basis)
    if (found := _minimiser(reduced, H, f, last.start_in(region) if last else None)) is None:
        return None
    x, on_box, on_rows = found
    u = reduced.origin + reduced.basis.dot(x)
    gradient = form.times_P(u, form.P.data) + q
    z = region.reduction.multipliers(reduced, on_box, on_rows, gradient)
    value = form.cost(u) + float(prices.dot(form.outputs(u)))
    loss = shortfall(form, prices, u, z)
    return value - loss if abs(loss) <= _MOST_LOSS * max(abs(value), unit) else None


def shortfall(form: ConicForm, prices: Floats, u: Floats, z: Floats) -> float:
    """The most by which the minimum can lie below the objective at ``u``, which may be any point.

    For any ``z`` with the right signs the Lagrangian is below the objective on the set, and above
    its own tangent at u. That tangent is least at a corner of the box.
    """
    A, columns, size, lifted = form.A, form.A_columns, len(u), form.lift(prices)
    pushes = A.data * z[A.indices]
    slope = form.times_P(u, form.P.data) + form.q + lifted + sum_by(columns, pushes, size)
    terms = form.times_P(np.abs(u), np.abs(form.P.data)) + np.abs(form.q) + np.abs(lifted)
    terms += sum_by(columns, np.abs(pushes), size)
    lower, upper, _ = form.box()
    way = np.where(slope > 0, u - lower, upper - u)
    is_open, slope = np.isinf(way), np.abs(slope)
    if not (slope <= _LEVEL * terms)[is_open].all() or (z[form.equalities :] < 0).any():
        return np.inf
    # As for an interior-point solve, ten times what the residual could hide.
    way[is_open] = 10 * np.abs(u[is_open])
    rounding = _ROUNDING * (terms.dot(np.abs(u)) + np.abs(z).dot(np.abs(form.b)))
    return float(z.dot(form.b) - pushes.dot(u[columns]) + slope.dot(way) + rounding)


def _minimiser(
    reduced: Reduced, H: Floats, f: Floats, start: Floats | None
) -> tuple[Floats, Floats, Floats] | None:
    """x, and the multipliers of the box and of the rows.

    A free slack, as t is in term ≤ t, fixes its row's multiplier, so both are left out of the
    solve. At a faint price DAQP would take thousands of steps to bring it down to its term.
    """
    G, h, is_entry = reduced.G, reduced.h, reduced.G != 0
    is_free = (H.diagonal() == 0) & (reduced.upper == np.inf) & (reduced.lower == -np.inf)
    (slacks,) = (is_free & (is_entry.sum(axis=0) == 1)).nonzero()
    rows = is_entry[:, slacks].argmax(axis=0) if len(slacks) else slacks
    keeps_column, keeps_row = np.ones(len(f), bool), np.ones(len(h), bool)
    keeps_column[slacks] = keeps_row[rows] = False
    x, multipliers = np.zeros(len(f)), np.zeros(len(f) + len(h))
    on_box, on_rows = multipliers[: len(f)], multipliers[len(f) :]
    on_rows[rows] = -f[slacks] / G[rows, slacks]
    if keeps_row.sum() + len(rows) != len(h) or (on_rows < 0).any() or not keeps_column.any():
        return None
    lower, upper = reduced.lower[keeps_column], reduced.upper[keeps_column]
    rest = G[keeps_row].compress(keeps_column, axis=1)
    smaller = replace(
        reduced, lower=lower, upper=upper, G=rest, h=h[keeps_row], entries=Entries.of(rest)
    )
    H, f = H[keeps_column].compress(keeps_column, axis=1), (f + on_rows.dot(G))[keeps_column]
    unit = max(np.abs(f).max(), H.diagonal().max()) or 1.0
    keeps_limit = np.concatenate([keeps_column, keeps_row])
    engine = ActiveSet(smaller, H / unit, False, None if start is None else start[keeps_limit])
    if (answer := engine.solve(f / unit * engine.scale)) is None:
        return None
    x[keeps_column] = answer[0] * engine.scale
    multipliers[keeps_limit] = answer[1] * unit / engine.limit_sizes
    x[slacks] = (h[rows] - G[rows].dot(x)) / G[rows, slacks]
    return x, on_box, on_rows
