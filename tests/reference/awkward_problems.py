"""Small models with numbers that mislead a solver, each with its optimum worked by hand.

Each function returns the nodes of a path, and the optimum: ∞ if there is no feasible point.
"""

import cvxpy as cp
import numpy as np

from distopt import Node, Total

AWKWARD = {}


def cases(*values):
    def register(model):
        for value in values:
            AWKWARD[f"{model.__name__}-{value:g}"] = lambda value=value: model(value)

    return register


@cases(1e-6, 1e-12, 1e-18)
def tiny_floors(floor):
    budget, weights = Total("budget", at_most=6), np.arange(1.0, 31)
    xs = [cp.Variable(10) for _ in range(3)]
    nodes = [
        Node(cp.Minimize(-w @ cp.log(x)), [x >= floor], adds={budget: cp.sum(x)})
        for w, x in zip(weights.reshape(3, 10), xs, strict=True)
    ]
    return nodes, -weights @ np.log(6 * weights / weights.sum())


@cases(1e6, 1e9, 1e12, 1e15, 1e19, 1e30)
def far_limits(limit):
    x = cp.Variable(40, bounds=[-limit, limit])
    return [
        Node(cp.Minimize(-cp.sum(x)), [cp.norm(x) <= 10]),
        Node(cp.Minimize(-x[0])),
    ], -10 * 43**0.5


@cases(1e6, 1e9, 1e12, 1e15)
def far_limit_that_binds(limit):
    x, y = cp.Variable(), cp.Variable()
    return [
        Node(cp.Minimize(-x), [x >= y, y >= 1]),
        Node(cp.Minimize(y), [x <= limit, y <= 2]),
    ], 1 - limit


@cases(1e6, 1e9, 1e12, 1e15)
def far_floor_that_binds(floor):
    x, y = cp.Variable(), cp.Variable()
    return [
        Node(cp.Minimize(x), [x >= y, y >= 1]),
        Node(cp.Minimize(y), [x >= floor, y <= 2]),
    ], 1 + floor


@cases(1e-6, 1e-9, 1e-12)
def long_faint_slope(slope):
    x, y = cp.Variable(), cp.Variable()
    first = Node(cp.Minimize(cp.abs(y - 1) + 1), [x >= y])
    return [first, Node(cp.Minimize(-slope * x), [x <= 3 / slope, x >= 1])], -2.0


@cases(1e-4, 1e-6, 1e-8)
def small_shortfall_at_a_steep_price(shortfall):
    need, cheap, dear = (
        Total("need", at_least=1 + shortfall),
        cp.Variable(),
        cp.Variable(nonneg=True),
    )
    nodes = [Node(cp.Minimize(cheap), [cheap <= 1], adds={need: cheap})]
    return [*nodes, Node(cp.Minimize(dear / shortfall), adds={need: dear})], 2.0


@cases(1e-17, 1e-13, 1e-10)
def rounding_noise(noise):
    rng, x = np.random.default_rng(0), cp.Variable(5)
    A, c, d = (
        np.eye(5) + noise * rng.normal(size=(5, 5)),
        np.r_[1, noise * rng.normal(size=4)],
        cp.Variable(),
    )
    return [
        Node(cp.Minimize(c @ x), [cp.norm(A @ x) <= 2]),
        Node(cp.Minimize(noise * d), [x[1] == noise, cp.abs(d) <= 1]),
    ], -2.0


@cases(10, 20, 30, 40)
def unstable_plant(steps):
    """The state doubles in each step, and the control can barely slow it."""
    x, u = cp.Variable(steps + 1), cp.Variable(steps)
    plant = Node(cp.Minimize(cp.sum(x)), [x[0] == 1, x[1:] == 2 * x[:-1] + u])
    return [plant, Node(cp.Minimize(0), [cp.abs(u) <= 0.5])], (2.0 ** (steps + 1) + steps) / 2


@cases(10, 20, 30, 40)
def compound_growth(steps):
    x = cp.Variable(steps + 1)
    nodes = [
        Node(cp.Minimize(-cp.sum(x)), [x[1:] <= 2 * x[:-1] + 1]),
        Node(cp.Minimize(0), [x[0] <= 0]),
    ]
    return nodes, steps + 2 - 2.0 ** (steps + 1)


@cases(1e-3, 1e-6, 1e-9)
def nearly_parallel(angle):
    x, y = cp.Variable(), cp.Variable()
    return [Node(cp.Minimize(y), [x >= y + 1]), Node(cp.Minimize(0), [x <= (1 + angle) * y])], 1 / (
        1 + angle - 1
    )


@cases(1e-3, 1e-6, 1e-9)
def nearly_flat(curvature):
    x, y = cp.Variable(), cp.Variable()
    return [
        Node(cp.Minimize(cp.square(x - y) - y)),
        Node(cp.Minimize(curvature * cp.square(x))),
    ], -(1 + 1 / curvature) / 4


@cases(1e-2, 1e-4, 1e-6)
def narrow_miss(gap):
    x = cp.Variable(2, name="x")
    return [
        Node(cp.Minimize(cp.sum_squares(x)), [cp.norm(x) <= 1]),
        Node(cp.Minimize(0), [x[0] >= 1 + gap]),
    ], np.inf


@cases(1e-9, 1, 1e9)
def rates(unit):
    """Water-filling, in any unit of power."""
    power, noise = Total("power", at_most=6 * unit), np.array([1.0, 2, 3, 9])
    xs = [cp.Variable(nonneg=True) for _ in noise]
    nodes = [
        Node(cp.Minimize(-cp.log(n * unit + x)), adds={power: x})
        for n, x in zip(noise, xs, strict=True)
    ]
    return nodes, -np.log(unit * np.maximum(noise, 4)).sum()


@cases(1e-9, 1, 1e9)
def delays(unit):
    load, speeds = Total("load", equals=9 * unit), np.array([4.0, 9.0])
    xs = [cp.Variable(nonneg=True) for _ in speeds]
    nodes = [
        Node(cp.Minimize(c * unit * cp.inv_pos(c * unit - x)), adds={load: x})
        for c, x in zip(speeds, xs, strict=True)
    ]
    return nodes, 25 / 4


@cases(2**0.5, np.pi, -(3**0.5))
def irrational_power(p):
    share, xs = Total("share", equals=2e4), [cp.Variable(), cp.Variable()]
    return [Node(cp.Minimize(x**p), adds={share: x}) for x in xs], 2 * 1e4**p


@cases(1e-6, 1, 1e6)
def optimum_of_zero(size):
    x = cp.Variable(3)
    return [
        Node(cp.Minimize(size * cp.norm1(x - 1))),
        Node(cp.Minimize(size * cp.sum_squares(x - 1))),
    ], 0.0


@cases(1e2, 1e4, 1e6)
def far_from_the_origin(shift):
    x = cp.Variable(3)
    return [
        Node(cp.Minimize(cp.norm(x - shift - 1))),
        Node(cp.Minimize(cp.sum_squares(x - shift))),
    ], 3**0.5 - 0.25


@cases(1e-6, 1, 1e6)
def covariance_in_mixed_units(unit):
    S, X = np.array([[2, unit], [unit, unit**2]]), cp.Variable((2, 2), symmetric=True)
    return [Node(cp.Minimize(-cp.log_det(X))), Node(cp.Minimize(cp.trace(S @ X)))], 2 + 2 * np.log(
        unit
    )


@cases(1e-2, 1e-5, 0)
def sets_that_only_touch(overlap):
    """With no overlap, there is no multiplier."""
    x = cp.Variable(2)
    nodes = [
        Node(cp.Minimize(x[1] + 2), [cp.norm(x) <= 1]),
        Node(cp.Minimize(0), [x[0] >= 1 - overlap]),
    ]
    return nodes, 2 - (2 * overlap - overlap**2) ** 0.5
