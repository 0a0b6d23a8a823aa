"""One step along a central path: Mehrotra's predictor and corrector."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from distopt.arrays import Floats
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.cones.cone import step_before
from distopt.methods.ipm.newton import CARES, Care, Iterate, Newton
from distopt.methods.ipm.program import Program

# Residuals of the linear systems, as shares of the equations' own. The predictor only guides the
# corrector. Past the third, the factors are made again with more care.
_ROUGH, _FINE, _USABLE = 1e-2, 1e-4, 0.1
_TO_THE_BOUNDARY = 0.99
_RETREAT, _MOST_RETREATS = 0.8, 20  # from a point that is too far from the central path
# A step shorter than the first is jammed against the boundary. In its place comes one that mostly
# heads for the path, with this σ, and goes only so far towards the boundary.
_JAMMED, _RECENTRING, _WELL_INSIDE = 0.1, 0.8, 0.7


class Equations(ABC):
    """Those that hold all along the path, beside s = μ·s̃ and τ·κ = μ."""

    def __init__(self, newton: Newton) -> None:
        self.newton, self.program = newton, newton.program

    @abstractmethod
    def linearise(self, point: Iterate, care: Care) -> None: ...

    @abstractmethod
    def step(
        self, share: float, d_s: Floats, d_kappa: float, goal: float
    ) -> Exchanges[tuple[Iterate, float]]:
        """Takes ``share`` off each residual, with ds + H·dz = −d_s and κ·dτ + τ·dκ = −d_kappa.

        Also returns the linear system's residual, which is sought to be under ``goal``.
        """


class Advance(NamedTuple):
    point: Iterate
    inaccuracy: float  # ∞ if rounding left no way forward

    @property
    def is_accurate(self) -> bool:
        return self.inaccuracy <= _USABLE


def advance(equations: Equations, point: Iterate, mu: float) -> Exchanges[Advance]:
    best = Advance(point, np.inf)
    for care in CARES:
        equations.linearise(point, care)
        tried = yield from _predict_and_correct(equations, point, mu)
        if tried.inaccuracy < best.inaccuracy:
            best = tried
        if best.is_accurate:
            break
    return best


def _predict_and_correct(equations: Equations, point: Iterate, mu: float) -> Exchanges[Advance]:
    program, cones = equations.program, equations.program.cones
    product, size = point.tau * point.kappa, mu / max(point.tau, point.kappa)  # of the residuals

    def towards(
        sigma: float, in_s: Floats | float, in_kappa: float
    ) -> Exchanges[tuple[Iterate, float]]:
        d_s, d_kappa = point.s - sigma * mu * cones.shadow + in_s, product - sigma * mu + in_kappa
        return equations.step(1 - sigma, d_s, d_kappa, _FINE * size)

    guess, _ = yield from equations.step(1.0, point.s, product, _ROUGH * size)
    sigma = (1 - (yield from _agreed(program, _length(program, point, guess, 1.0)))) ** 3
    step, residual = yield from towards(
        sigma, cones.correction(guess.s, guess.z), guess.tau * guess.kappa
    )

    length = _length(program, point, step, _TO_THE_BOUNDARY)
    for _ in range(_MOST_RETREATS):
        if cones.is_central(step.s, step.z, length, mu * (1 - length * (1 - sigma))):
            break
        length *= _RETREAT
    length = yield from _agreed(program, length)

    if not length >= _JAMMED:
        step, residual = yield from towards(_RECENTRING, 0.0, 0.0)
        length = yield from _agreed(program, _length(program, point, step, _WELL_INSIDE))
    return Advance(point.moved(step, length), residual / size if length > 0 else np.inf)


def _length(program: Program, point: Iterate, step: Iterate, share: float) -> float:
    """This share of the way to the boundary of the group's cones, or the whole step."""
    most = step_before(np.array([step.tau / point.tau, step.kappa / point.kappa]), 1 / share)
    return share * program.cones.longest_step(step.s, step.z, most)


def _agreed(program: Program, length: float) -> Exchanges[float]:
    (negated,) = yield from program.tree.reduce(peaks=[-length])
    return float(-negated)
