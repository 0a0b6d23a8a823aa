"""Large dense QPs by block pivoting: guess the active limits, solve, and change all that are wrong.

DAQP changes one limit at a time, and at each new weight inverts a factor of all of H. This factors
only the part of H that is free, by LAPACK, and only when the guess changes. It can cycle, or meet a
singular guess, and then gives up.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from distopt.arrays import Floats, sum_by
from distopt.local.diagonal import Entries

_MOST_GUESSES = 20  # one that converges takes half a dozen from cold
_TOLERANCE = 1e-11  # by which a limit or a sign may be wrong, where rows and H have unit size


class Pivoting:
    """minimise ½xᵀHx + fᵀx with lower ≤ (x, Gx) ≤ upper. H has a unit diagonal, and Gx no floor.

    A *slack* is a free entry that is in one row and tied to no other by H, as t is in term ≤ t. It
    is solved for, which makes its row *give*: the row may pass its limit by that many times its
    multiplier. Such a row is *simple* if it has one other entry, whose curvature it then adds to.
    """

    def __init__(
        self, H: Floats, G: Entries, lower: Floats, upper: Floats, no_limit: float
    ) -> None:
        rows, columns, values, (height, size) = G
        is_slack = (lower[:size] <= -no_limit) & (upper[:size] >= no_limit)
        is_slack &= (np.bincount(columns, minlength=size) == 1) & ((H != 0).sum(axis=1) == 1)
        of_slack = is_slack[columns]
        self._slacks, self._slack_rows = columns[of_slack], rows[of_slack]
        self._slack_slopes, (self._kept,) = values[of_slack], (~is_slack).nonzero()
        self._gives = sum_by(self._slack_rows, self._slack_slopes**2, height)
        self._H = H[self._kept].take(self._kept, axis=1) if of_slack.any() else H

        rows, values = rows[~of_slack], values[~of_slack]
        columns = np.searchsorted(self._kept, columns[~of_slack])
        is_simple = (np.bincount(rows, minlength=height) == 1) & (self._gives > 0)
        of_simple, (self._general,) = is_simple[rows], (~is_simple).nonzero()
        self._simple, self._columns, self._slopes = (a[of_simple] for a in (rows, columns, values))
        self._firmness = 1 / self._gives[self._simple]
        self._G = np.zeros((len(self._general), len(self._kept)))
        places = np.searchsorted(self._general, rows[~of_simple]), columns[~of_simple]
        self._G[places] = values[~of_simple]
        self._size = size
        self.move(lower, upper)
        self.start_from(np.r_[np.where(lower[:size] > -no_limit, -1.0, 0.0), np.zeros(height)])

    def move(self, lower: Floats, upper: Floats) -> None:
        self._lower, self._upper = lower[self._kept], upper[self._kept]
        self._h = upper[self._size :]
        self._is_pinned, self._is_factored = self._lower == self._upper, False

    def start_from(self, multipliers: Floats) -> None:
        self._side, self._binds = np.sign(multipliers[self._kept]), multipliers[self._size :] > 0
        self._is_factored = False

    def attempt(self, f: Floats) -> tuple[Floats, Floats] | None:
        """x and the multipliers, as DAQP gives them. They are yet to be checked."""
        at_slacks, slope = f[self._slacks], f[self._kept]
        h = self._h + sum_by(self._slack_rows, self._slack_slopes * at_slacks, len(self._h))
        for _ in range(_MOST_GUESSES):
            if not (self._is_factored or self._factor()):
                return None
            x, on_box, on_rows, excess = self._solve(slope, h)
            is_over, is_under = x > self._upper + _TOLERANCE, x < self._lower - _TOLERANCE
            stays = (on_box * self._side > -_TOLERANCE) | self._is_pinned
            side = self._side * stays + is_over - is_under
            binds = np.where(self._binds, on_rows > -_TOLERANCE, excess > _TOLERANCE)
            if (side == self._side).all() and (binds == self._binds).all():
                whole, multipliers = np.empty(len(f)), np.zeros(len(f) + len(h))
                whole[self._kept], multipliers[self._kept] = x, on_box
                whole[self._slacks] = -at_slacks - self._slack_slopes * on_rows[self._slack_rows]
                multipliers[len(f) :] = on_rows
                return whole, multipliers
            self._side, self._binds, self._is_factored = side, binds, False
        return None

    def _factor(self) -> bool:
        """Of H's free part, and of its Schur complement in the general rows that bind."""
        side, (self._free,) = self._side, (self._side == 0).nonzero()
        self._held = np.where(side > 0, self._upper, np.where(side < 0, self._lower, 0.0))
        self._from_held = self._H.dot(self._held) if self._held.any() else 0.0
        self._stiffness = self._binds[self._simple] * self._firmness
        added = sum_by(self._columns, self._stiffness * self._slopes**2, len(side))
        H = self._H[self._free].take(self._free, axis=1)
        H.flat[:: len(H) + 1] += added[self._free]
        self._factors, failure = dpotrf(H.T, lower=True, clean=False, overwrite_a=True)
        binds = self._binds[self._general]
        self._binding, self._rows = self._general[binds], self._G[binds]
        if not failure and binds.any():
            free_part = self._rows.take(self._free, axis=1)
            self._responses = _solved(self._factors, free_part.T)
            schur = free_part.dot(self._responses) + np.diag(self._gives[self._binding])
            self._schur, failure = dpotrf(schur, lower=True, clean=False)
        self._is_factored = not failure
        return self._is_factored

    def _solve(self, f: Floats, h: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """With the guess as equalities: x, the two kinds of multiplier, and each row's excess."""
        x, free, columns, slopes = self._held.copy(), self._free, self._columns, self._slopes
        (on_rows, excess), limits = np.zeros((2, len(h))), h[self._simple]
        pull = sum_by(columns, self._stiffness * slopes * limits, len(x)) - f - self._from_held
        x[free] = _solved(self._factors, pull[free])
        if len(self._binding):
            on_binding = _solved(self._schur, self._rows.dot(x) - h[self._binding])
            x[free] -= self._responses.dot(on_binding)
            on_rows[self._binding], f = on_binding, f + on_binding.dot(self._rows)
        excess[self._general] = self._G.dot(x) - h[self._general]
        excess[self._simple] = over = slopes * x[columns] - limits
        on_rows[self._simple] = on_simple = self._stiffness * over
        gradient = self._H.dot(x) + f + sum_by(columns, on_simple * slopes, len(x))
        return x, -gradient * np.abs(self._side), on_rows, excess


def _solved(factors: Floats, side: Floats) -> Floats:
    return dpotrs(factors, side, lower=True)[0] if len(side) else side
