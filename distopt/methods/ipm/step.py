"""One step along a central path: Mehrotra's predictor and corrector."""

from abc import ABC, abstractmethod

import numpy as np

from distopt.arrays import Floats
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.cones.cone import step_before
from distopt.methods.ipm.newton import Factors, Iterate, Newton
from distopt.methods.ipm.program import Program

_TO_THE_BOUNDARY = 0.99
_RETREAT, _MOST_RETREATS = 0.8, 20  # from a point that is too far from the central path
# The residual sought in each linear system, over μ. The predictor only guides the corrector.
_ROUGH, _FINE = 1e-2, 1e-4
REGULARISATIONS = (1e-8, 1e-6, 1e-10)
C, LO, HI = 1e-3, 1e-7, 1e-6
LADDER = [(1,False),(1e-2,True),(100,False),(1e-5,True)]
_HOPELESS = 1e300
SHORT, CORR = 0.1, 0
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
    size = max(point.tau, point.kappa)
    usual, best, least = np.clip(C * mu / size**2, LO, HI), None, _HOPELESS
    for k, (factor, pivots) in enumerate(LADDER):
        equations.linearise(point, Factors(factor * usual, pivots))
        following, error = yield from _attempt(equations, point, mu, mu / size)
        if error < least:
            best, least, rung = following, error, k
        if error <= _USABLE:
            break
    if DEBUG and equations.newton.program.is_counted[-1]:
        print(f"   mu {mu:.1e} tau {point.tau:.1e} kap {point.kappa:.1e} e {least:.0e} rung {rung if best else None}")
    return best


def _attempt(equations: Equations, point: Iterate, mu: float, goal: float) -> Exchanges[tuple[Iterate, float]]:
    program, product = equations.newton.program, point.tau * point.kappa
    guess, _ = yield from equations.step(1.0, point.s, product, _ROUGH * goal)
    reach = yield from _shortest(program, _longest(program, point, guess, 1.0))

    cones, sigma = program.cones, (1 - reach) ** 3
    d_s = point.s - sigma * mu * cones.shadow + cones.correction(guess.s, guess.z)
    d_kappa = product - sigma * mu + guess.tau * guess.kappa
    step, residual = yield from equations.step(1 - sigma, d_s, d_kappa, _FINE * goal)

    own = _TO_THE_BOUNDARY * _longest(program, point, step, 1 / _TO_THE_BOUNDARY)
    for _ in range(_MOST_RETREATS):
        there = point.moved(step, own)
        if cones.is_central(there.s, there.z, mu * (1 - own * (1 - sigma))):
            break
        own *= _RETREAT
    length = yield from _shortest(program, own)
    if not length >= SHORT:
        sigma = 0.8
        d_s, d_kappa = point.s - sigma * mu * cones.shadow, product - sigma * mu
        step, residual = yield from equations.step(1 - sigma, d_s, d_kappa, _FINE * goal)
        length = yield from _shortest(program, 0.7 * _longest(program, point, step, 1 / 0.7))
    return point.moved(step, length), residual / goal if length > 0 else np.inf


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
