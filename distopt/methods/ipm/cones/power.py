"""Power cones of one width, three or more: Π x^α ≥ |y|, whose dual is r = Π (u/α)^α ≥ |t|."""

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats
from distopt.methods.ipm.cones.nonsymmetric import Margins, Nonsymmetric

_MOST_ROOM = 80.0  # twice log(Π x^α / |y|), beyond which y is zero to the last digit
_MOST_NEWTON_STEPS, _SETTLED = 50, 1e-9  # the step after one so small would change no digit


class Power(Nonsymmetric):
    """The barrier is Chares's: −log(r − t) − log(r + t) − Σ (1 − α)·log u."""

    def __init__(self, alpha: Floats) -> None:
        """``alpha`` has a row for each cone."""
        self._alpha = alpha
        super().__init__(_with_last(1 - alpha, 0.0), degree_of_each=alpha.shape[1] + 1)

    def centre(self) -> Floats:
        return _with_last(np.sqrt(1 + self._alpha), 0.0).ravel()

    def freedoms(self) -> sp.csr_array:
        """Each x has its own scale, and y takes their weighted mean."""
        rows = np.arange(self.size).reshape(self._shape)
        xs, ys = rows[:, :-1].ravel(), rows[:, -1].repeat(self._alpha.shape[1])
        entries = np.r_[np.ones(len(xs)), self._alpha.ravel()], (np.r_[xs, ys], np.r_[xs, xs])
        return sp.csr_array(entries, shape=(self.size, self.size))

    def _margins(self, z: Floats) -> Margins:
        alpha, u, t = self._alpha, z[:, :-1], z[:, -1:]
        r = self._mean(u / alpha)
        gradients = np.stack([_with_last(r * alpha / u, sign) for sign in (-1.0, 1.0)], axis=2)
        C = np.zeros((*self._shape, alpha.shape[1]))
        centred = np.eye(alpha.shape[1]) - alpha[:, :, None]
        C[:, :-1] = centred / u[:, :, None] * np.sqrt(r * alpha)[:, None, :]
        return Margins(np.hstack([r - t, r + t]), gradients, C)

    def _third_derivative(self, z: Floats, a: Floats, b: Floats) -> Floats:
        alpha, u = self._alpha, z[:, :-1]
        a, b = a[:, :-1] / u, b[:, :-1] / u
        mean_a, mean_b, mean_ab = ((alpha * v).sum(axis=1, keepdims=True) for v in (a, b, a * b))
        bracket = mean_a * mean_b - mean_ab - a * mean_b - b * mean_a + 2 * a * b
        return _with_last(self._mean(u / alpha) * alpha / u * bracket, 0.0)

    def _conjugate(self, s: Floats) -> Floats:
        """With p = r²/t² − 1 and k = (1 + α)/2α: Σ 2α·log(1 + k·p) − log(1 + p) = room.

        The left side is concave, so Newton's method climbs to the root from any point below it.
        """
        alpha, x, y = self._alpha, s[:, :-1], s[:, -1:]
        k, room = (
            (1 + alpha) / (2 * alpha),
            np.minimum(2 * np.log(self._mean(x) / abs(y)), _MOST_ROOM),
        )
        p = np.maximum(room / alpha.shape[1], np.exp(room) / self._mean(k) ** 2 - 1)
        for _ in range(_MOST_NEWTON_STEPS):
            value = (2 * alpha * np.log1p(k * p)).sum(axis=1, keepdims=True) - np.log1p(p)
            slope = ((1 + alpha) / (1 + k * p)).sum(axis=1, keepdims=True) - 1 / (1 + p)
            p = p + (step := (room - value) / slope)
            if not (step > _SETTLED * p).any():
                break
        u = (1 + alpha + 2 * alpha / p) / x
        return np.hstack([u, -y * self._mean(u / alpha) ** 2 * p / (2 + 2 * p)])

    def _are_inside(self, s: Floats, z: Floats) -> Flags:
        primal, dual = self._mean(s[:, :-1]), self._mean(z[:, :-1] / self._alpha)
        return (primal[:, 0] > abs(s[:, -1])) & (dual[:, 0] > abs(z[:, -1]))

    def _mean(self, values: Floats) -> Floats:
        """The weighted geometric one, which is NaN if a value is negative."""
        return np.exp((self._alpha * np.log(values)).sum(axis=1, keepdims=True))


def _with_last(columns: Floats, last: float) -> Floats:
    return np.hstack([columns, np.full((len(columns), 1), last)])
