"""From a certificate of infeasibility to one that blames as little as it can.

The embedding's has some weight on every constraint that could be in one. But it is also a central
point of another problem: to go as far towards the user's limits as is feasible, from limits that
are all loosened. At that problem's optimum, only the constraints in conflict have a multiplier.
"""

from distopt.arrays import Floats
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.data import Data
from distopt.methods.ipm.newton import Care, Iterate, Newton
from distopt.methods.ipm.program import Program
from distopt.methods.ipm.step import Equations, advance

# The other multipliers fall as μ does. By now they are far under any share that is blamed.
_FALL, _MOST_STEPS = 1e-6, 15


class _Loosened(Equations):
    """Maximise τ with Ax + s − bτ fixed. The dual keeps Aᵀz = 0, and bᵀz as it is."""

    def linearise(self, point: Iterate, care: Care) -> None:
        self._none, row = 0 * point.x, self.program.vector(0.0, self.newton.data.b)
        self.newton.linearise(point, -row, row, care)

    def step(
        self, share: float, d_s: Floats, d_kappa: float, goal: float
    ) -> Exchanges[tuple[Iterate, float]]:
        solved = yield from self.newton.solve(self._none, 0 * d_s, d_s, 0.0, goal)
        return Iterate(self._none, solved.ds, solved.dz, 0.0, 0.0), solved.residual


def sharpened(program: Program, data: Data, point: Iterate, mu: float) -> Exchanges[Floats]:
    equations = _Loosened(Newton(program, data.without_cost()))
    point, mu = (
        Iterate(0 * point.x, point.s * point.kappa / mu, point.z / point.kappa, 1.0, 1.0),
        1.0,
    )
    for _ in range(_MOST_STEPS):
        following, inaccuracy = yield from advance(equations, point, mu)
        gap, degree = yield from program.tree.reduce(
            [float(following.s @ following.z), program.cones.degree]
        )
        if not inaccuracy < 1:
            break
        point, mu = following, gap / max(degree, 1)
        if mu <= _FALL:
            break
    return point.z
