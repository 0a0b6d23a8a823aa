"""What a point's dual residual is really worth.

Its size does not tell. Between nearly collinear columns, a faint slope can lead a very long way.
So it is solved for: the Newton decrement r_xᵀ·K⁻¹·r_x is about what the cost could still fall.
"""

from typing import NamedTuple

from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.assessment import Assessor
from distopt.methods.ipm.cones.cone import ROUNDING
from distopt.methods.ipm.newton import CARES, Care, Iterate, Newton

UNSEEN = 1e-13  # of an equation's terms: a smaller residual is rounding
_WELL_UNSEEN = UNSEEN / 10
# The least shift hides no faint curvature. In a fixed order it is quick, and believed only if it
# leaves no residual. Where the usual care fails too, it is mostly because of what its shift hides.
_HOPEFUL = Care(min(CARES).shift, pivots=False)
_CARES = (_HOPEFUL, CARES[0], *sorted(CARES[1:]))


class Probe(NamedTuple):
    miss: float  # the dual residual that no step could remove
    worth: float  # of the rest


def probe(newton: Newton, assessor: Assessor, point: Iterate, miss: float) -> Exchanges[Probe]:
    """``miss`` is the point's own dual miss."""
    program, data, (x, s, z, tau, _) = newton.program, newton.data, point
    r_x = data.P_times(x) + data.At_times(z) + data.q * tau
    best = Probe(miss, 0.0)
    for care in _CARES:
        if best.miss <= UNSEEN:
            break
        newton.linearise_at_fixed_tau(point, care)
        goal = _WELL_UNSEEN if care is _HOPEFUL else ROUNDING
        solved = yield from newton.solve(r_x, 0 * s, 0 * s, 0.0, goal * tau)
        if care is _HOPEFUL and not solved.residual <= UNSEEN * tau:
            continue
        found = yield from assessor.assess(point._replace(x=x + solved.dx, z=z + solved.dz))
        (decrement,) = yield from program.tree.reduce([float(r_x @ solved.dx)])
        if found.dual_miss < best.miss:
            best = Probe(found.dual_miss, float(abs(decrement)) / tau**2)
    return best
