"""The homogeneous embedding of Goulart and Chen (arXiv 2405.12762).

    r_x = Px + Aᵀz + qτ,    r_z = Ax + s − bτ,    r_τ = κ + qᵀx + bᵀz + xᵀPx/τ

All three are zero at its solutions. Where τ > 0, x/τ is optimal. Where κ > 0, z proves that no
point is feasible, or x is a direction of endless descent.
"""

from distopt.arrays import Floats
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.newton import Care, Iterate
from distopt.methods.ipm.step import Equations


class Embedding(Equations):
    """Near an optimum, the equation for dτ is a small difference of large terms. So there a step is
    written as a multiple of the point itself, plus the rest. Since H·z = s, the border is then made
    of residuals alone, and nothing cancels.
    """

    def linearise(self, point: Iterate, care: Care) -> None:
        data, vector, (x, s, z, tau, kappa) = self.newton.data, self.program.vector, point
        Px, own_kappa = data.P_times(x), kappa * self.program.is_root
        self._point, self._is_relative = point, tau > kappa
        linear = data.K_times(vector(x, z))
        self._r_x = r_x = Px + linear[self.program.columns] + data.q * tau
        self._r_z = r_z = linear[self.program.rows] + s - data.b * tau
        if self._is_relative:
            self._r_last = gap = float(s @ z) + tau * own_kappa
            column, row = vector(r_x, r_z - 2 * s, -gap), vector(r_x, -r_z, -gap)
        else:
            bend = own_kappa + float(x @ Px) / tau
            self._r_last = bend + float(data.q @ x + data.b @ z)
            column = vector(data.q, -data.b, -bend / tau)
            row = vector(data.q + 2 * Px / tau, data.b, -bend / tau)
        self.newton.linearise(point, column, row, care)

    def step(
        self, share: float, d_s: Floats, d_kappa: float, goal: float
    ) -> Exchanges[tuple[Iterate, float]]:
        (x, s, z, tau, kappa), own = self._point, d_kappa * self.program.is_root
        last = (float(z @ d_s) + own if self._is_relative else own / tau) - share * self._r_last
        r_x, r_z = share * self._r_x, share * self._r_z
        dx, ds, dz, dtau, residual = yield from self.newton.solve(r_x, r_z, d_s, last, goal)
        if self._is_relative:
            dx, ds, dz, dtau = dx + dtau * x, ds - dtau * s, dz + dtau * z, dtau * tau
        return Iterate(dx, ds, dz, dtau, -(d_kappa + kappa * dtau) / tau), residual
