"""Exponential cones: y·exp(x/y) ≤ t, whose dual is ψ = v − u − u·log(−w/u) ≥ 0 with u < 0."""

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats
from distopt.methods.ipm.cones.nonsymmetric import Margins, Nonsymmetric

_CENTRE = (-1.0513839437502288, 0.5564096186043385, 1.2589678864644602)  # solves z = −∇g(z)
_NEWTON_STEPS = 5  # from within a factor of two, to the last digit


class Exponential(Nonsymmetric):
    def __init__(self, count: int) -> None:
        super().__init__(np.tile([1.0, 0.0, 1.0], (count, 1)), degree_of_each=3)
        self._count = count

    def centre(self) -> Floats:
        return np.tile(_CENTRE, self._count)

    def freedoms(self) -> sp.csr_array:
        """x and y share a scale. t has its own, which `rescaling` makes up for."""
        rows = np.arange(self.size)
        entries = np.ones(self.size), rows - (rows % 3 == 1), np.arange(self.size + 1)
        return sp.csr_array(entries, (self.size, self.size))

    def rescaling(self, logs: Floats) -> sp.csr_array:
        """A factor on t is its logarithm added to x/y."""
        (x, y, t), starts = logs.reshape(-1, 3).T, np.arange(self._count)[:, None]
        values = np.c_[np.exp(x), np.exp(y) * (t - y), np.exp(y), np.exp(t)].ravel()
        columns, ends = (3 * starts + [0, 1, 1, 2]).ravel(), (4 * starts + [2, 3, 4]).ravel()
        return sp.csr_array((values, columns, np.append(0, ends)), (self.size, self.size))

    def _margins(self, z: Floats) -> Margins:
        u, v, w = z.T
        log = np.log(-w / u)
        gradient = np.stack([-log, np.ones_like(u), -u / w], axis=1)
        C = np.sqrt(-u)[:, None] * np.stack([1 / u, np.zeros_like(u), -1 / w], axis=1)
        return Margins((v - u - u * log)[:, None], gradient[:, :, None], C[:, :, None])

    def _third_derivative(self, z: Floats, a: Floats, b: Floats) -> Floats:
        u, _, w = z.T
        a_u, a_w, b_u, b_w = a[:, 0] / u, a[:, 2] / w, b[:, 0] / u, b[:, 2] / w
        by_w = u / w * (a_w * (b_u - b_w) + b_w * (a_u - a_w))
        return np.stack([a_w * b_w - a_u * b_u, np.zeros_like(u), by_w], axis=1)

    def _conjugate(self, s: Floats) -> Floats:
        """With p = −1/(u·y), the equations come down to p + log(1 + p) = log(t/y) − x/y."""
        x, y, t = s.T
        room = np.log(t / y) - x / y
        p = room / 2
        for _ in range(_NEWTON_STEPS):
            p = p + (room - p - np.log1p(p)) * (1 + p) / (2 + p)
        u, w = -1 / (p * y), (1 + 1 / p) / t
        return np.stack([u, 1 / y + u + u * np.log(-w / u), w], axis=1)

    def _are_inside(self, s: Floats, z: Floats) -> Flags:
        (x, y, t), (u, v, w) = s.T, z.T
        return (y > 0) & (y * np.log(t / y) > x) & (u < 0) & (v - u - u * np.log(-w / u) > 0)
