"""The bounds hold against a projection, and are zero inside the cone."""

import cvxpy as cp
import numpy as np
import pytest

from distopt.local.cone_distance import distance_at_most

ALPHA = np.array([0.2, 0.5, 0.3])
CONES = {
    "exponential": (3, lambda v: cp.ExpCone(v[0], v[1], v[2])),
    "power": (3, lambda v: cp.PowCone3D(v[0], v[1], v[2], 0.3)),
    "power of three": (4, lambda v: cp.PowConeND(v[:3], v[3], ALPHA)),
}


def bound(cone, point):
    constraint = cone(cp.Constant(point))
    with np.errstate(all="ignore"):
        return distance_at_most(constraint, [np.asarray(side.value) for side in constraint.args])


@pytest.mark.parametrize("name", CONES)
def test_no_point_is_nearer_than_it_is(name):
    size, cone = CONES[name]
    nearest, point = cp.Variable(size), cp.Parameter(size)
    projection = cp.Problem(cp.Minimize(cp.norm(nearest - point)), [cone(nearest)])
    distances = []
    for point.value in np.random.default_rng(0).normal(0.5, 1, (60, size)):
        distances.append(projection.solve(solver="CLARABEL"))
        assert bound(cone, point.value) >= distances[-1] - 1e-6
        assert distances[-1] > 1e-6 or bound(cone, point.value) == 0
    assert min(distances) < 1e-6 < 0.1 < max(distances)
