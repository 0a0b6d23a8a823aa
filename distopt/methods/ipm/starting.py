"""The first point: the cones' centre, or one between that and an earlier solve's answer.

An answer lies on the cones' boundary, where no step is long. So it is drawn towards the centre, as
Skajaa, Andersen and Ye do in "Warmstarting the homogeneous and self-dual interior point method".
"""

import numpy as np

from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.assessment import Assessor
from distopt.methods.ipm.newton import Iterate
from distopt.methods.ipm.program import Program

_LEAST_PULL = 1e-3  # any nearer the boundary, and a constraint that changes sides jams the steps
_SAME_MISS = 2.0  # room for the rounding of another grouping


def centre(program: Program) -> Iterate:
    s, z = program.cones.centre(), program.cones.centre()
    # Every group that adds to a total has its multiplier, though only one has its cone.
    z[program.total_rows] = ~program.total_is_equality
    return Iterate(np.zeros(program.rows.start), s, z, 1.0, 1.0)


def can_go_on(
    last: Iterate, last_miss: float, program: Program, assessor: Assessor
) -> Exchanges[bool]:
    """From an earlier solve's last point, if it fits this model as well as it did that one."""
    if not last_miss:
        return False
    found = yield from assessor.assess(last)
    return found.miss < _SAME_MISS * last_miss and (yield from _is_inside(last, program))


def near(earlier: Iterate, program: Program, assessor: Assessor) -> Exchanges[Iterate]:
    """It is drawn in by as much as it misses the new data, so a large change gives a cold start."""
    found, middle = (yield from assessor.assess(earlier)), centre(program)
    pull = max(found.miss, _LEAST_PULL)
    if not pull < 1:
        return middle
    kept = (1 - pull) / earlier.tau
    x, s, z = (kept * old + pull * new for old, new in zip(earlier[:3], middle[:3], strict=True))
    point = Iterate(x, s, z, 1.0, pull)
    return point if (yield from _is_inside(point, program)) else middle


def _is_inside(point: Iterate, program: Program) -> Exchanges[bool]:
    """A changed model can have as many rows as before, in other cones."""
    cones, middle = program.cones, program.cones.centre()
    cones.linearise(middle, middle)
    reach = cones.longest_step(point.s - middle, point.z - middle, 1.0)
    return not (yield from program.tree.reduce([not reach >= 1]))[0]
