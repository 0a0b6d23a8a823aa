"""From a point of the method to one that the user's own constraints accept.

Their measure can be far finer than the method's, as for a sum of dollars that must be 0.
"""

import numpy as np

from distopt.arrays import Floats
from distopt.local.form import tightest_bounds
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.cones.cone import ROUNDING
from distopt.methods.ipm.newton import CARES, Iterate, Newton
from distopt.methods.ipm.program import Program


def mended(newton: Newton, point: Iterate) -> Exchanges[tuple[Floats, float]]:
    """The nearest x that leaves no r_z, if one can be found, and the r_z/τ that it does leave.

    Distance is as the barrier measures it.
    """
    program, data, (x, s, _, tau, _) = newton.program, newton.data, point
    r_z = data.A_times(x) + s - data.b * tau
    (pooled,) = yield from program.tree.pool([program.vector(0.0, r_z)])
    before = yield from program.tree.largest(pooled)
    for care in CARES:
        newton.linearise_at_fixed_tau(point, care)
        solved = yield from newton.solve(0 * x, r_z, 0 * s, 0.0, goal=ROUNDING * tau)
        if solved.residual < before / 2:
            return x + solved.dx, solved.residual / tau
    return x, before / tau


def within_bounds(program: Program, x: Floats) -> Exchanges[Floats]:
    """In the user's units. A hair outside a bound, a root or a logarithm has no value."""
    A, b, signed = program.data.A, program.data.b, program.cones.inequalities
    is_bound = np.diff(A.indptr) == 1
    is_bound[signed.stop :] = is_bound[program.total_rows] = False
    once, twice = np.flatnonzero(is_bound), np.flatnonzero(is_bound[: signed.start])
    rows, sides = np.r_[once, twice], np.repeat([1, -1], [len(once), len(twice)])
    columns, slopes = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
    lower, upper = tightest_bounds(program.tree.size, columns, sides * slopes, b[rows] / slopes)
    lower, negated_upper = yield from program.tree.pool([lower, -upper], np.maximum)
    return np.clip(x, lower[program.columns], -negated_upper[program.columns])
