"""A row that is only rounding is no constraint, and one in tiny units is."""

import cvxpy as cp
import numpy as np
import pytest

from distopt import Node
from distopt.errors import ModelWarning
from tests.model.paths import on_path, solve
from tests.splitting.parts import in_parts

pytestmark = pytest.mark.filterwarnings("error::distopt.errors.ModelWarning")
WAYS = pytest.mark.parametrize("way", ["admm", "ipm", "in parts"])
TARGET = np.arange(1.0, 9)


def optimum_of(problem, way):
    if way == "in parts":
        value, status = problem.solve(solver=in_parts(2)), problem.status
    else:
        result = solve(on_path(Node(problem)), method=way, tol=1e-6)
        value, status = result.value, result.status
    assert status == "optimal"
    return value


def nearest(constrain):
    x = cp.Variable(8)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - TARGET)), constrain(x))


def distance_along(rows):
    """Squared, from the target to where these rows vanish."""
    return np.sum((np.linalg.qr(np.transpose(rows))[0].T @ TARGET) ** 2)


def hermitian(size, is_real):
    """The least trace with tr(HX) = size is 1 over H's largest eigenvalue, which is 3·size."""
    real, imaginary = np.random.default_rng(0).normal(size=(2, 3, 3))
    U = np.linalg.qr(real if is_real else real + 1j * imaginary)[0]
    H, X = U @ np.diag([1, 2, 3]) * size @ U.conj().T, cp.Variable((3, 3), hermitian=True)
    return cp.Problem(cp.Minimize(cp.real(cp.trace(X))), [X >> 0, cp.trace(H @ X) == size]), 1 / 3


def fourier(is_vectorised):
    """The last frequency's sines are all sin(kπ)."""
    F = np.exp(-2j * np.pi * np.outer([1, 4], np.arange(8)) / 8)
    problem = nearest(lambda x: [F @ x == 0] if is_vectorised else [row @ x == 0 for row in F])
    return problem, distance_along([F[0].real, F[0].imag, F[1].real])


def sines(constrain):
    S = np.sin(np.outer([0.3, np.pi], np.arange(8)))
    S *= np.sign(S @ TARGET)[:, None]
    return nearest(lambda x: [constrain(S @ x)]), distance_along(S[:1])


ROUNDED = {
    "hermitian": lambda: hermitian(1.0, False),
    "large hermitian": lambda: hermitian(1e6, False),
    "symmetric": lambda: hermitian(1.0, True),
    "fourier": lambda: fourier(True),
    "fourier by rows": lambda: fourier(False),
    "equalities": lambda: sines(lambda left: left == 0),
    "inequalities": lambda: sines(lambda left: left <= 0),
    "on both sides": lambda: sines(lambda left: left == [0, np.sin(np.pi)]),
    "empty row": lambda: (nearest(lambda x: [np.array([1, 0]) * x[0] == [3, np.sin(np.pi)]]), 4),
}


@WAYS
@pytest.mark.parametrize("name", ROUNDED)
def test_rounding_is_not_taken_for_a_constraint(name, way):
    problem, optimum = ROUNDED[name]()
    assert optimum_of(problem, way) == pytest.approx(optimum, rel=1e-4)


def test_rounding_in_a_node_that_has_fewer_rows_than_constraints():
    x = cp.Variable()
    node = Node(cp.Minimize(cp.square(x - 1)), [x <= np.sin(np.pi)])
    assert solve(on_path(node)).value == pytest.approx(1, rel=1e-3)


def test_a_row_is_judged_again_when_a_parameter_changes():
    rows = cp.Parameter((2, 8))
    with on_path(Node(nearest(lambda x: [rows @ x == 0]))) as problem:
        for angle, count in [(np.pi, 1), (1.0, 2), (np.pi, 1)]:
            rows.value = np.sin(np.outer([0.3, angle], np.arange(8)))
            optimum = distance_along(rows.value[:count])
            assert solve(problem, method="ipm").value == pytest.approx(optimum, rel=1e-6)


# Each says that x₀ = x₁ and that x₁ + x₂ = 5.
MEANT = {
    "apart": lambda x: [1e3 * (x[1] + x[2]) == 5e3, 1e-13 * (x[0] - x[1]) == 0],
    "beside a large row": lambda x: [cp.hstack([1e14 * (x[1] + x[2] - 5), x[0] - x[1]]) == 0],
    "complex": lambda x: [x[1] + x[2] + 1e-10j * (x[0] - x[1]) == 5],
}


@pytest.mark.parametrize("way", ["ipm", "in parts"])
@pytest.mark.parametrize("name", MEANT)
def test_a_row_in_other_units_is_kept(name, way):
    assert optimum_of(nearest(MEANT[name]), way) == pytest.approx(2 / 3, rel=1e-4)


@pytest.mark.parametrize("way", ["ipm", "in parts"])
def test_one_that_could_be_either_is_kept_with_a_warning(way):
    with pytest.warns(ModelWarning, match="all under 1e-14.*takes it as written"):
        optimum = optimum_of(nearest(lambda x: [1e-16 * x[0] == 1e-16 * x[1]]), way)
    assert optimum == pytest.approx(0.5, rel=1e-5)
