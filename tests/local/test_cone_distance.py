"""The bounds hold against a projection, and are zero inside the cone."""

import cvxpy as cp
import numpy as np
import pytest

from distopt.local.cone_distance import distance_at_most
from distopt.local.measure import violation

ALPHA = np.array([0.2, 0.5, 0.3])
CONES = {
    "exponential": (3, lambda v: cp.ExpCone(v[0], v[1], v[2])),
    "power": (3, lambda v: cp.PowCone3D(v[0], v[1], v[2], 0.3)),
    "power of three": (4, lambda v: cp.PowConeND(v[:3], v[3], ALPHA)),
}
if hasattr(cp, "RSOC"):
    CONES["rotated"] = (4, lambda v: cp.RSOC(v[0], v[1], v[2:]))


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


@pytest.mark.skipif("rotated" not in CONES, reason="new in cvxpy 1.10")
@pytest.mark.parametrize("axis", [0, 1])
def test_a_small_miss_of_a_rotated_cone_is_not_squared(axis):
    tails = np.array([[0, 3e-4], [0, 4e-4], [1, 0]])
    heads = cp.Constant([1.0, 0.0])
    constraint = cp.RSOC(heads, heads, tails.T if axis else tails, axis)
    assert violation(constraint) == pytest.approx(5e-4)
