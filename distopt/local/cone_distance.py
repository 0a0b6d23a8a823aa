"""Upper bounds on the distance to a cone, by moving along one axis.

For exponential and power cones cvxpy solves a projection, which is slow, and finds up to 1e-5 for
a point inside. For a second-order cone it drops the imaginary parts, and for a rotated one it gives
a difference of squares, which hides a small distance.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from distopt.arrays import Floats, largest


def distance_at_most(constraint: cp.Constraint, sides: list[Any]) -> float:
    """``sides`` are the values of its arguments. It is ∞ for any other kind of constraint."""
    if isinstance(constraint, cp.SOC):
        tails = np.atleast_1d(sides[1])
        axis = constraint.axis if tails.ndim > 1 else 0
        return largest(np.maximum(np.linalg.norm(tails, axis=axis) - np.ravel(sides[0]), 0))
    if is_rotated(constraint):
        t, u, tails = np.ravel(sides[0]), np.ravel(sides[1]), np.atleast_1d(sides[2])
        axis = constraint.axis if t.size > 1 else None
        lengths = np.hypot(np.linalg.norm(tails, axis=axis), (t - u) / np.sqrt(2))
        return largest(np.maximum(lengths - (t + u) / np.sqrt(2), 0))
    if isinstance(constraint, cp.ExpCone):
        each = to_exponential(*map(np.ravel, sides))
    elif isinstance(constraint, cp.PowCone3D):
        x, y, z, alpha = map(np.ravel, np.broadcast_arrays(*sides, constraint.alpha.value))
        each = to_power(np.array([x, y]), z, np.array([alpha, 1 - alpha]))
    elif isinstance(constraint, cp.PowConeND):
        x, alpha = (
            np.moveaxis(v, constraint.axis, 0).reshape(-1, sides[1].size)
            for v in (sides[0], constraint.alpha.value)
        )
        each = to_power(x, sides[1].ravel(), alpha)
    else:
        return np.inf
    return float(np.linalg.norm(each))


def is_rotated(constraint: cp.Constraint) -> bool:
    return isinstance(constraint, getattr(cp, "RSOC", ()))  # which cvxpy 1.9 lacks


def to_exponential(x: Floats, y: Floats, z: Floats) -> Floats:
    to_face = np.sqrt(np.maximum(x, 0) ** 2 + y**2 + np.minimum(z, 0) ** 2)
    by_x_or_z = np.fmin(x - y * np.log(z / y), y * np.exp(x / y) - z)
    return np.fmin(to_face, np.where(y > 0, np.maximum(by_x_or_z, 0), np.inf))


def to_power(x: Floats, z: Floats, alpha: Floats) -> Floats:
    """A cone a column."""
    inside = np.maximum(x, 0)
    factors = inside**alpha
    others = np.array([np.delete(factors, k, axis=0).prod(axis=0) for k in range(len(x))])
    by_x = np.fmin.reduce((np.abs(z) / others) ** (1 / alpha) - inside)
    move = np.maximum(np.fmin(np.abs(z) - factors.prod(axis=0), by_x), 0)
    return np.linalg.norm(x - inside, axis=0) + move
