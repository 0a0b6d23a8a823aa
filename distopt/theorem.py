"""Theorem 1 as functions: what a run is sure to achieve, and what a wanted accuracy costs.

``B`` is any constant with E[½‖y − c‖² + ½‖w − d‖²] ≤ B in every slot, (19) and (28). ``mu_norm``
is the Euclidean norm of a Lagrange multiplier vector, (32), or any number above it. The bounds are
on expected time averages; where nothing is random, they hold for the run itself.
"""

import math
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from distopt.errors import ModelError
from distopt.online.inputs import Floats, finite_array, nonnegative, positive

__all__ = ["V_needed", "objective_bound", "slots_needed", "violation_bound"]


def objective_bound(*, B: float, V: float) -> float:
    """How far the average of y0 can be above the optimum, at any slot: B/V, (31)."""
    return nonnegative(B, "B") / positive(V, "V")


@overload
def violation_bound(*, B: float, mu_norm: float, V: float, t: float) -> float: ...
@overload
def violation_bound(*, B: float, mu_norm: float, V: float, t: ArrayLike) -> Floats | float: ...
def violation_bound(*, B: float, mu_norm: float, V: float, t: ArrayLike) -> Floats | float:
    """How far any constraint's average can miss after ``t`` slots, a number or an array, (37).

    It is (V‖μ‖ + √(V²‖μ‖² + 2Bt))/t, and bounds the Euclidean norm of all the misses too.
    """
    B, V_mu = nonnegative(B, "B"), positive(V, "V") * nonnegative(mu_norm, "mu_norm")
    t = finite_array(t, "t")
    if (t < 1).any():
        raise ModelError(f"t is {t.min():g}, but averages begin after one slot. Give 1 or more.")
    bound = (V_mu + np.sqrt(V_mu**2 + 2 * B * t)) / t
    return bound if t.ndim else float(bound)


def V_needed(*, B: float, error: float) -> float:
    """The least V at which (31) is at most ``error``. If B is 0 any V will do, and it is 1."""
    return nonnegative(B, "B") / positive(error, "error") or 1.0


def slots_needed(*, B: float, mu_norm: float, V: float, violation: float) -> int:
    """The first slot from which (37) is at most ``violation``, δ: 2V‖μ‖/δ + 2B/δ², rounded up."""
    B, V_mu = nonnegative(B, "B"), positive(V, "V") * nonnegative(mu_norm, "mu_norm")
    delta = positive(violation, "violation")
    return max(1, math.ceil(2 * (V_mu + B / delta) / delta))
