"""One step along a central path: Mehrotra's predictor and corrector."""

from abc import ABC, abstractmethod

import numpy as np

from distopt.arrays import Floats
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.cones.cone import step_before
from distopt.methods.ipm.newton import Iterate, Newton
from distopt.methods.ipm.program import Program

_TO_THE_BOUNDARY = 0.99
_RETREAT, _MOST_RETREATS = 0.8, 20  # from a point that is too far from the central path
# The residual sought in each linear system, over μ. The predictor only guides the corrector.
_ROUGH, _FINE = 1e-2, 1e-4
REGULARISATIONS = (1e-8, 1e-6, 1e-10, 1e-4)
_USABLE = 0.1
DEBUG = False


class Equations(ABC):
    """Those that hold all along the path, beside s = μ·s̃ and τ·κ = μ."""

    def __init__(self, newton: Newton) -> None:
        self.newton = newton

    @abstractmethod
    def linearise(self, point: Iterate, regularisation: float) -> None: ...

    @abstractmethod
    def step(self, share: float, d_s: Floats, d_kappa: float, goal: float) -> Exchanges[tuple[Iterate, float]]:
        """Takes ``share`` off each residual, with ds + H·dz = −d_s and κ·dτ + τ·dκ = −d_kappa.

        Also returns the linear system's residual, which is sought to be under ``goal``.
        """


def advance(equations: Equations, point: Iterate, mu: float) -> Exchanges[Iterate | None]:
    """The next point, or None if rounding leaves no way forward."""
    program, goal = equations.newton.program, mu / max(point.tau, point.kappa)
    guess = yield from _predict(equations, point, goal)
    reach = yield from _shortest(program, _longest(program, point, guess, 1.0))

    cones, sigma = program.cones, (1 - reach) ** 3
    d_s = point.s - sigma * mu * cones.shadow + cones.correction(guess.s, guess.z)
    d_kappa = point.tau * point.kappa - sigma * mu + guess.tau * guess.kappa
    step, residual = yield from equations.step(1 - sigma, d_s, d_kappa, _FINE * goal)

    own = _TO_THE_BOUNDARY * _longest(program, point, step, 1 / _TO_THE_BOUNDARY)
    for _ in range(_MOST_RETREATS):
        there = point.moved(step, own)
        if cones.is_central(there.s, there.z, mu * (1 - own * (1 - sigma))):
            break
        own *= _RETREAT
    length = yield from _shortest(program, own)
    if DEBUG and program.is_counted[-1]:
        print(f"   mu {mu:.1e} tau {point.tau:.1e} kap {point.kappa:.1e} aff {reach:.2f} len {length:.2f} e {residual/goal:.0e}")
    return point.moved(step, length) if length > 0 and np.isfinite(residual) else None


def _predict(equations: Equations, point: Iterate, goal: float) -> Exchanges[Iterate]:
    """Leaves the equations factored with the first regularisation that serves, or else the best."""

    def attempt(regularisation: float) -> Exchanges[tuple[Iterate, float]]:
        equations.linearise(point, regularisation)
        return (yield from equations.step(1.0, point.s, point.tau * point.kappa, _ROUGH * goal))

    residuals = {}
    for regularisation in REGULARISATIONS:
        guess, residuals[regularisation] = yield from attempt(regularisation)
        if residuals[regularisation] <= _USABLE * goal:
            return guess
    return (yield from attempt(min(residuals, key=residuals.__getitem__)))[0]


def _longest(program: Program, point: Iterate, step: Iterate, most: float) -> float:
    most = step_before(np.array([step.tau / point.tau, step.kappa / point.kappa]), most)
    return program.cones.longest_step(step.s, step.z, most)


def _shortest(program: Program, own: float) -> Exchanges[float]:
    (negated,) = yield from program.tree.reduce(peaks=[-own])
    return -negated


def start(program: Program, newton: Newton, data) -> Exchanges[Iterate]:
    s, z = program.cones.centre(), program.cones.centre()
    z[program.total_rows] = program.is_unequal_total  # in every group, though one has the cone
    return Iterate(np.zeros(program.rows.start), s, z, 1.0, 1.0)
    yield
