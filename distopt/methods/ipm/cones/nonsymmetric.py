"""What the exponential and power cones share: Dahl and Andersen's scaling and corrector.

See "A primal-dual interior-point algorithm for nonsymmetric exponential-cone optimization" (2022).
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from distopt.arrays import Flags, Floats
from distopt.methods.ipm.cones.cone import Cone, dense_pattern

# A pair this near its own central ray gives H no second direction, but only rounding.
_ON_THE_RAY = 1e-8
# Each cone's complementarity, as its barriers see it, is at least this share of the mean.
_CENTRALITY = 0.01
_BISECTIONS = 10  # a step then ends within a thousandth of its length from the boundary
_MOST_HALVINGS = 30  # a shorter step is none


class Margins(NamedTuple):
    """Concave functions ψ of z, positive inside the dual cone, that have one Hessian −C·Cᵀ."""

    values: Floats  # cone, margin
    gradients: Floats  # cone, row, margin
    C: Floats  # cone, row, any


class Nonsymmetric(Cone):
    """Cones of one width, whose dual barrier is g = −Σ log ψ − Σ weight·log|z|.

    Arrays here have a row for each cone. H is μ·∇²g, changed on just two directions so that H·z = s
    and H·z̃ = s̃, where −∇g(z̃) = s. It is kept as G·Gᵀ, which rounding cannot make indefinite.
    """

    def __init__(self, weights: Floats, degree_of_each: int) -> None:
        count, width = self._shape = weights.shape
        self._weights, self._nu = weights, degree_of_each
        self.size, self.degree = count * width, count * degree_of_each
        self.member, self.pattern = np.repeat(np.arange(count), width), dense_pattern(count, width)

    @abstractmethod
    def _margins(self, z: Floats) -> Margins: ...

    @abstractmethod
    def _third_derivative(self, z: Floats, a: Floats, b: Floats) -> Floats:
        """∇³ψ[a, b]."""

    @abstractmethod
    def _conjugate(self, s: Floats) -> Floats:
        """z̃."""

    @abstractmethod
    def _are_inside(self, s: Floats, z: Floats) -> Flags: ...

    def linearise(self, s: Floats, z: Floats) -> Floats:
        self._s, self._z = s, z = s.reshape(self._shape), z.reshape(self._shape)
        self._psi = psi = self._margins(z)
        shadow = self._shadow(z, psi)
        self.shadow = shadow.ravel()

        # ∇²g = F·Fᵀ.
        curved = psi.C * np.sqrt((1 / psi.values).sum(axis=1))[:, None, None]
        logs = (np.sqrt(self._weights) * self._reciprocal(z))[:, :, None] * np.eye(self._shape[1])
        F = np.concatenate([psi.gradients / psi.values[:, None], curved, logs], axis=2)
        self._triangle: Any = np.linalg.qr(F.mT, mode="r")

        gap = _dot(s, z)
        mu = gap / self._nu
        off_s, off_z = s - mu * shadow, z - mu * self._conjugate(s)
        off = _dot(off_s, off_z)
        is_off = off > _ON_THE_RAY * gap
        for direction, is_used in [(z, np.ones_like(is_off)), (off_z, is_off)]:
            image = _times(F.mT, direction)
            unit = np.where(is_used, image / np.sqrt(_dot(image, image)), 0.0)
            F = F - _times(F, unit)[:, :, None] * unit[:, None, :]
        secants = np.stack([s / np.sqrt(gap), np.where(is_off, off_s / np.sqrt(off), 0.0)], axis=2)
        self._G = G = np.concatenate([secants, np.sqrt(mu)[:, :, None] * F], axis=2)
        return -(G @ G.mT)[:, *np.triu_indices(self._shape[1])].ravel()

    def times(self, dz: Floats) -> Floats:
        return _times(self._G, _times(self._G.mT, dz.reshape(self._shape))).ravel()

    def correction(self, ds: Floats, dz: Floats) -> Floats:
        """−½·∇³g[dz, (∇²g)⁻¹·ds]."""
        z, (values, gradients, C), R = self._z, self._psi, self._triangle
        try:
            b = np.linalg.solve(R, np.linalg.solve(R.mT, ds.reshape(*self._shape, 1)))[:, :, 0]
        except np.linalg.LinAlgError:
            return np.full(self.size, np.nan)
        a = dz.reshape(self._shape)
        along_a, along_b = (_times(gradients.mT, v) / values for v in (a, b))
        bent_a, bent_b = (_times(C, _times(C.mT, v)) for v in (a, b))
        negated = (
            self._third_derivative(z, a, b) * (1 / values).sum(axis=1, keepdims=True)
            + bent_a * _dot(along_b, 1 / values)
            + bent_b * _dot(along_a, 1 / values)
            + _times(gradients, (_dot(a, bent_b) / values + 2 * along_a * along_b) / values)
            + 2 * self._weights * a * b * self._reciprocal(z) ** 3
        )
        return negated.ravel() / 2

    def longest_step(self, ds: Floats, dz: Floats, most: float) -> float:
        ds, dz = ds.reshape(self._shape), dz.reshape(self._shape)

        def fits(step: float) -> bool:
            return bool(self._are_inside(self._s + step * ds, self._z + step * dz).all())

        step = next((t for t in most * 0.5 ** np.arange(_MOST_HALVINGS) if fits(t)), 0.0)
        if 0 < step < most:
            for more in step * 0.5 ** np.arange(1, _BISECTIONS + 1):
                step += more * fits(step + more)
        return float(step)

    def is_central(self, ds: Floats, dz: Floats, length: float, mu: float) -> bool:
        s, z = (
            self._s + length * ds.reshape(self._shape),
            self._z + length * dz.reshape(self._shape),
        )
        inverse_mu = _dot(self._shadow(z, self._margins(z)), self._conjugate(s)) / self._nu
        return bool((_CENTRALITY * mu * inverse_mu <= 1).all())

    def _shadow(self, z: Floats, psi: Margins) -> Floats:
        return _times(psi.gradients, 1 / psi.values) + self._weights * self._reciprocal(z)

    def _reciprocal(self, z: Floats) -> Floats:
        """Of the entries that have a logarithm in g."""
        return np.divide(1, z, out=np.zeros(self._shape), where=self._weights > 0)


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("ki,ki->k", a, b)[:, None]


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("kij,kj->ki", matrices, vectors)
