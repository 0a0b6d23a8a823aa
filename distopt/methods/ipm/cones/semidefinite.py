"""Positive semidefinite matrices of one order, with Nesterov and Todd's scaling."""

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Floats
from distopt.methods.ipm.cones.cone import Cone, dense_pattern, step_before


class Semidefinite(Cone):
    """A matrix is its upper triangle by columns, with √2 on the entries off the diagonal.

    Rᵀ·Z·R = R⁻¹·S·R⁻ᵀ = diag(λ), and H·dZ = W·dZ·W with W = R·Rᵀ.
    """

    def __init__(self, count: int, order: int) -> None:
        self._count, self._order = count, order
        self._i, self._j = np.tril_indices(order)
        self._weight = np.where(self._i == self._j, 1.0, np.sqrt(2))
        width = len(self._weight)
        self.size, self.degree = count * width, count * order
        self.member, self.pattern = np.repeat(np.arange(count), width), dense_pattern(count, width)

    def centre(self) -> Floats:
        return np.tile(self._i == self._j, self._count).astype(float)

    def linearise(self, s: Floats, z: Floats) -> Floats:
        try:
            of_s, of_z = (np.linalg.cholesky(self._matrices(v)) for v in (s, z))
            U, self._lambda, Vt = np.linalg.svd(of_z.mT @ of_s)
        except np.linalg.LinAlgError:
            of_s = of_z = U = Vt = np.full((self._count, self._order, self._order), np.nan)
            self._lambda = U[:, 0]
        root = np.sqrt(self._lambda)[:, None, :]
        self._R, self._inverse = of_s @ Vt.mT / root, (of_z @ U / root).mT
        self.shadow = self._flat((self._R / self._lambda[:, None, :]) @ self._R.mT)

        W, (row, column) = self._R @ self._R.mT, np.triu_indices(len(self._weight))
        a, b, c, d = self._i[row], self._j[row], self._i[column], self._j[column]
        weight = self._weight[row] * self._weight[column] / 2
        return (-weight * (W[:, a, c] * W[:, b, d] + W[:, a, d] * W[:, b, c])).ravel()

    def times(self, dz: Floats) -> Floats:
        return self._unscaled(self._R.mT @ self._matrices(dz) @ self._R)

    def correction(self, ds: Floats, dz: Floats) -> Floats:
        a, b = self._scaled(ds, dz)
        sums = self._lambda[:, :, None] + self._lambda[:, None, :]
        return self._unscaled((a @ b + b @ a) / sums)

    def longest_step(self, ds: Floats, dz: Floats, most: float) -> float:
        root = np.sqrt(self._lambda)
        moves = np.array(self._scaled(ds, dz)) / (root[:, :, None] * root[:, None, :])
        return step_before(np.linalg.eigvalsh(moves), most) if np.isfinite(moves).all() else np.nan

    def freedoms(self) -> sp.csr_array:
        """D·S·D, for any positive diagonal D."""
        rows, diagonal = np.arange(len(self._i)), np.flatnonzero(self._i == self._j)
        places = np.r_[rows, rows], np.r_[diagonal[self._i], diagonal[self._j]]
        one = sp.coo_array((np.full(2 * len(rows), 0.5), places))
        return sp.kron(sp.eye_array(self._count), one, format="csr")

    def _scaled(self, ds: Floats, dz: Floats) -> tuple[Floats, Floats]:
        R, inverse = self._R, self._inverse
        return inverse @ self._matrices(ds) @ inverse.mT, R.mT @ self._matrices(dz) @ R

    def _unscaled(self, matrices: Floats) -> Floats:
        return self._flat(self._R @ matrices @ self._R.mT)

    def _matrices(self, flat: Floats) -> Floats:
        entries = flat.reshape(self._count, -1) / self._weight
        matrices = np.empty((self._count, self._order, self._order))
        matrices[:, self._i, self._j] = matrices[:, self._j, self._i] = entries
        return matrices

    def _flat(self, matrices: Floats) -> Floats:
        return (matrices[:, self._i, self._j] * self._weight).ravel()
