"""Each cone against its barrier, written out here and differentiated numerically."""

import numpy as np
import pytest
import scipy.sparse as sp

from distopt.methods.ipm.cones.cone import as_matrix, mapped
from distopt.methods.ipm.cones.exponential import Exponential
from distopt.methods.ipm.cones.nonnegative import Nonnegative
from distopt.methods.ipm.cones.power import Power
from distopt.methods.ipm.cones.second_order import SecondOrder
from distopt.methods.ipm.cones.semidefinite import Semidefinite

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as the method does

ALPHA_3, ALPHA_N = np.array([0.3, 0.7]), np.array([0.1, 0.2, 0.3, 0.4])


def matrix(v):
    lower = np.zeros((3, 3))
    lower[np.tril_indices(3)] = v
    return (lower + lower.T) * np.where(np.eye(3), 0.5, 0.5**0.5)


def power_barrier(alpha):
    def barrier(z):
        u, t = z[:-1], z[-1]
        return -np.log(np.prod((u / alpha) ** (2 * alpha)) - t**2) - (1 - alpha) @ np.log(u)

    return barrier


def rotated():
    """The rows that cvxpy makes of x·y ≥ ‖(u, v)‖²."""
    cone = SecondOrder(np.array([4, 4]))
    rows = [[1, 1, 0, 0], [1, -1, 0, 0], [0, 0, 2, 0], [0, 0, 0, 2]]
    cone.frame(sp.csr_array(sp.block_diag([rows, rows]), dtype=float))
    return cone


# Two cones of a kind, the dual barrier of one, and a margin that is positive inside it.
KINDS = {
    "nonnegative": (lambda: Nonnegative(4), lambda z: -np.log(z).sum(), np.min),
    "second-order": (
        lambda: SecondOrder(np.array([4, 4])),
        lambda z: (
            -np.log(z[0] - np.linalg.norm(z[1:])) / 2 - np.log(z[0] + np.linalg.norm(z[1:])) / 2
        ),
        lambda s: s[0] - np.linalg.norm(s[1:]),
    ),
    "rotated": (
        rotated,
        lambda z: -np.log(2 * z[0] * z[1] - z[2:] @ z[2:]) / 2 + 0 * np.log(z[0]),
        lambda s: min(s[0], 2 * s[0] * s[1] - s[2:] @ s[2:]),
    ),
    "semidefinite": (
        lambda: Semidefinite(2, 3),
        lambda z: -np.log(np.linalg.eigvalsh(matrix(z))).sum(),
        lambda s: np.linalg.eigvalsh(matrix(s))[0],
    ),
    "exponential": (
        lambda: Exponential(2),
        lambda z: -np.log([z[1] - z[0] - z[0] * np.log(-z[2] / z[0]), -z[0], z[2]]).sum(),
        lambda s: min(s[1], s[2] - s[1] * np.exp(s[0] / s[1])),
    ),
    **{
        f"power of {len(alpha)}": (
            lambda alpha=alpha: Power(np.array([alpha, alpha])),
            power_barrier(alpha),
            lambda s, alpha=alpha: np.prod(s[:-1] ** alpha) - abs(s[-1]),
        )
        for alpha in (ALPHA_3, ALPHA_N)
    },
}


class Pair:
    """A slack and a multiplier, inside and well off the central path."""

    def __init__(self, kind, seed):
        make, self._barrier, self._margin = KINDS[kind]
        self.cone, self.rng = make(), np.random.default_rng(seed)
        centre = self.s = self.z = self.cone.centre()
        for _ in range(40):
            s, z = self.s + 0.2 * self.direction(), self.z + 0.2 * self.direction()
            if self.are_inside(s - 0.1 * centre, z - 0.1 * centre):
                self.s, self.z = s, z
        self.entries = self.cone.linearise(self.s, self.z)

    def direction(self):
        return self.rng.normal(size=self.cone.size)

    def barrier(self, z):
        return sum(map(self._barrier, np.split(z, 2)))

    def are_inside(self, s, z):
        with np.errstate(all="ignore"):
            return all(self._margin(one) > 0 for one in np.split(s, 2)) and self.barrier(z) < np.inf


@pytest.fixture(params=[(kind, seed) for kind in KINDS for seed in range(3)], ids=str)
def pair(request):
    return Pair(*request.param)


def gradient(f, at, h=1e-6):
    return np.array([f(at + step) - f(at - step) for step in h * np.eye(len(at))]) / (2 * h)


def test_the_shadow_is_the_barriers_negated_gradient(pair):
    assert pair.cone.shadow == pytest.approx(-gradient(pair.barrier, pair.z), rel=1e-6, abs=1e-7)
    assert pair.cone.shadow @ pair.z == pytest.approx(pair.cone.degree)
    centre = pair.cone.centre()
    assert centre == pytest.approx(-gradient(pair.barrier, centre), abs=1e-7)


def test_the_entries_are_of_a_positive_matrix_that_takes_z_to_s(pair):
    cone, size = pair.cone, pair.cone.size
    half = sp.coo_array((pair.entries, cone.pattern), (size + cone.further,) * 2).toarray()
    whole = half + half.T - np.diag(half.diagonal())
    across = whole[:size, size:]
    H = across @ np.linalg.solve(whole[size:, size:], across.T) - whole[:size, :size]
    assert np.linalg.eigvalsh(H)[0] > 0
    assert H @ pair.z == pytest.approx(pair.s)
    assert cone.times(dz := pair.direction()) == pytest.approx(H @ dz)


def test_the_longest_step_ends_at_the_boundary(pair):
    ds, dz = 5 * pair.direction(), 5 * pair.direction()
    length = pair.cone.longest_step(ds, dz, 100.0)
    assert pair.are_inside(pair.s + 0.999 * length * ds, pair.z + 0.999 * length * dz)
    assert not pair.are_inside(pair.s + 1.002 * length * ds, pair.z + 1.002 * length * dz)
    assert pair.cone.longest_step(ds, dz, length / 2) == length / 2


def test_the_correction_is_half_the_barriers_third_derivative(pair):
    """On the central path, where every scaling is the barrier's Hessian."""
    cone, z, h = pair.cone, pair.z, 1e-4

    def shadow(at):
        cone.linearise(pair.s, at)
        return cone.shadow

    a, b = pair.direction(), pair.direction()
    bend = sum(i * j * shadow(z + h * (i * a + j * b)) for i in (1, -1) for j in (1, -1)) / (
        4 * h * h
    )
    cone.linearise(shadow(z), z)
    assert cone.correction(cone.times(b), a) == pytest.approx(bend / 2, abs=1e-4 * abs(bend).max())


def test_a_rescaling_maps_the_cone_onto_itself(pair):
    cone, ds = pair.cone, 5 * pair.direction()
    scaling = as_matrix(cone.rescaling(mapped(cone.freedoms(), pair.direction())))
    for length in np.geomspace(0.01, 10, 30):
        s = pair.s + length * ds
        assert pair.are_inside(scaling @ s, pair.z) == pair.are_inside(s, pair.z)
