"""The homogeneous embedding of Goulart and Chen (arXiv 2405.12762).

    r_x = Px + Aᵀz + qτ,    r_z = Ax + s − bτ,    r_τ = κ + qᵀx + bᵀz + xᵀPx/τ

All three are zero at its solutions. Where τ > 0, x/τ is optimal. Where κ > 0, z proves that no
point is feasible, or x is a direction of endless descent.
"""

import numpy as np

from distopt.arrays import Floats
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.newton import Iterate, Newton
from distopt.methods.ipm.step import Equations
from distopt.methods.ipm import step as S

SHIFT=1.0
_ROUNDING = 1e-15

class Embedding(Equations):
    """Near an optimum, the equation for dτ is a small difference of large terms. So there a step is
    written as ω times the point itself plus the rest. Since H·z = s, the border is then made of
    residuals alone, and nothing cancels.
    """

    def linearise(self, point: Iterate, regularisation: float) -> None:
        data, (x, s, z, tau, kappa) = self.newton.data, point
        Px, own_kappa = data.P @ x, kappa * self._is_root
        self._point, self._is_shifted = point, tau > kappa*SHIFT
        self._r_x, self._r_z = r_x, r_z = Px + data.At @ z + data.q * tau, data.A @ x + s - data.b * tau
        if self._is_shifted:
            self._r_last = gap = s @ z + tau * own_kappa
            column, row = np.r_[r_x, r_z - 2 * s, -gap], np.r_[r_x, -r_z, -gap]
        else:
            self._r_last = own_kappa + data.q @ x + data.b @ z + x @ Px / tau
            corner = -(x @ Px / tau + own_kappa) / tau
            column, row = np.r_[data.q, -data.b, corner], np.r_[data.q + 2 * Px / tau, data.b, corner]
        self.newton.linearise(point, column, row, regularisation)

    def step(self, share: float, d_s: Floats, d_kappa: float, goal: float) -> Exchanges[tuple[Iterate, float]]:
        (x, s, z, tau, kappa), own = self._point, d_kappa * self._is_root
        last = (z @ d_s + own if self._is_shifted else own / tau) - share * self._r_last
        dx, ds, dz, dtau, residual = yield from self.newton.solve(share * self._r_x, share * self._r_z, d_s, last, goal)
        if self._is_shifted:
            dx, ds, dz, dtau = dx + dtau * x, ds - dtau * s, dz + dtau * z, dtau * tau
        return Iterate(dx, ds, dz, dtau, -(d_kappa + kappa * dtau) / tau), residual

    @property
    def _is_root(self) -> bool:
        return bool(self.newton.program.is_counted[-1])


def mended(newton: Newton, point: Iterate) -> Exchanges[Floats]:
    """The nearest x, as the barrier measures distance, that leaves no r_z, if one can be found."""
    program, data, (x, s, z, tau, _) = newton.program, newton.data, point
    r_z, idle_border = data.A @ x + s - data.b * tau, program.vector(0.0, 0.0, 1.0)
    (pooled,) = yield from program.tree.pool([program.vector(0.0, r_z)])
    before = yield from program.tree.largest(pooled)
    for regularisation in [S.Factors(S.LO*f,p) for f,p in S.LADDER]:
        newton.linearise(point, idle_border, idle_border, regularisation)
        solved = yield from newton.solve(0 * x, r_z, 0 * s, 0.0, goal=_ROUNDING * tau)
        if solved.residual < before / 2:
            return x + solved.dx
    return x
