"""From a certificate of infeasibility to one that blames as little as it can.

The embedding's has some weight on every constraint that could be in one. But it is also a central
point of another problem: to go as far towards the user's limits as is feasible, from limits that
are all loosened. At that problem's optimum, only the constraints in conflict have a multiplier.
"""

import numpy as np

from distopt.arrays import Floats
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.cones.cone import ROUNDING
from distopt.methods.ipm.data import Data
from distopt.methods.ipm.newton import CARES, Care, Iterate, Newton
from distopt.methods.ipm.program import Program
from distopt.methods.ipm.step import Equations, advance

BLAMED = 1e-3  # of the heaviest entry of a certificate, in the fitted units
# The other multipliers fall as μ does. At this share of the least blamed, they are well clear.
_CLEAR, _MOST_STEPS = 1e-3, 20


class _Loosened(Equations):
    """Maximise τ with Ax + s − bτ fixed. The dual keeps Aᵀz = 0, and bᵀz as it is."""

    def __init__(self, newton: Newton, fineness: float) -> None:
        """It is solved to that share of the usual residual."""
        super().__init__(newton)
        self._fineness = fineness

    def linearise(self, point: Iterate, care: Care) -> None:
        data = self.newton.data
        self._r_x, row = data.At_times(point.z), self.program.vector(0.0, data.b)
        self.newton.linearise(point, -row, row, care)

    def step(
        self, share: float, d_s: Floats, d_kappa: float, goal: float
    ) -> Exchanges[tuple[Iterate, float]]:
        solved = yield from self.newton.solve(self._r_x, 0 * d_s, d_s, 0.0, goal * self._fineness)
        return Iterate(solved.dx, solved.ds, solved.dz, 0.0, 0.0), solved.residual / self._fineness


def sharpened(
    program: Program, data: Data, point: Iterate, mu: float
) -> Exchanges[tuple[Floats, float]]:
    """The multipliers, and the least of them that is to blame."""
    newton = Newton(program, data.without_cost())
    peaks = yield from program.cone_peaks(data.row_peaks)
    x, s, z = point.x * point.kappa / mu, point.s * point.kappa / mu, point.z / point.kappa
    point, mu = Iterate(x, s, z, 1.0, 1.0), 1.0
    for _ in range(_MOST_STEPS):
        least = yield from _least_blamed(program, data, point.z, peaks)
        if mu <= _CLEAR * least:
            break
        equations = _Loosened(newton, min(1.0, least / BLAMED / mu))
        following, inaccuracy = yield from advance(equations, point, mu)
        if not inaccuracy < 1:
            break
        point, own_gap = following, float(following.s @ following.z)
        gap, degree = yield from program.tree.reduce([own_gap, program.cones.degree])
        mu = gap / max(degree, 1)
    return (yield from _polished(newton, point)), least


def _polished(newton: Newton, point: Iterate) -> Exchanges[Floats]:
    """Takes off what the steps left of Aᵀz, as far as that keeps z in its cone."""
    equations, program = _Loosened(newton, 1.0), newton.program
    equations.linearise(point, CARES[1])
    step, _ = yield from equations.step(1.0, 0 * point.s, 0.0, ROUNDING)
    length = program.cones.longest_step(0 * point.s, step.z, 1.0)
    (negated,) = yield from program.tree.reduce(peaks=[-length])
    return point.z - negated * step.z if negated < 0 else point.z


def _least_blamed(program: Program, data: Data, z: Floats, peaks: Floats) -> Exchanges[float]:
    """A far limit has small coefficients, so the multipliers that balance it are as small."""
    heavy = BLAMED * (yield from program.tree.largest(z))
    is_missed = (np.abs(z) >= heavy) & (data.b * z < 0)
    return heavy / max((yield from program.tree.largest(1 / peaks[is_missed])), 1.0)
