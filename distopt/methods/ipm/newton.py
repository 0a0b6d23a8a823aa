"""The linear system behind every step, with a border of the caller's choice.

    ⎡ P   Aᵀ  │ column ⎤ ⎡ dx   ⎤
    ⎢ A   −H  │        ⎥ ⎢ dz   ⎥  =  side,        ds = −d_s − H·dz
    ⎣   row            ⎦ ⎣ last ⎦
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Floats
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.elimination import System
from distopt.methods.ipm.program import Data, Program
from distopt.methods.ipm.refinement import refine
from distopt.methods.ipm.sweeps import Job

REL=1e-15
POW=1
FLOOR=0
WPOW=0


class Iterate(NamedTuple):
    """A point, or a step from one."""

    x: Floats
    s: Floats
    z: Floats
    tau: float
    kappa: float

    def moved(self, step: "Iterate", length: float) -> "Iterate":
        return Iterate(*(own + length * move for own, move in zip(self, step, strict=True)))


class Factors(NamedTuple):
    regularisation: float
    pivots: bool


class Solved(NamedTuple):
    dx: Floats
    ds: Floats
    dz: Floats
    last: float
    residual: float


class Newton:
    def __init__(self, program: Program, data: Data) -> None:
        self.program, self.data, cones = program, data, program.cones
        top, border = program.rows.start, program.tree.size - 1
        P, A = sp.triu(data.P, format="coo"), data.A.tocoo()
        in_H = [np.where(k < len(data.b), top + k, top + k + 1) for k in cones.pattern]
        rows = np.r_[P.row, A.col, in_H[0], :border]
        columns = np.r_[P.col, top + A.row, in_H[1], :border]
        self._fixed, self._on_diagonal = np.r_[P.data, A.data], np.flatnonzero(in_H[0] == in_H[1])
        self._signs = np.where(np.arange(border) < top, 1.0, -1.0) * program.is_counted[:-1]
        self._system = System(program.tree, rows, columns, cones.further)

    def linearise(self, point: Iterate, column: Floats, row: Floats, regularisation: float) -> None:
        """The diagonal of what is factored is shifted, and the solutions are refined to undo that.

        Each unknown's shift is in the units that it has at this point, however far off that is.
        """
        x, s, z, tau, kappa = point
        H = self.program.cones.linearise(s, z)
        H[self._on_diagonal] *= 1 + REL
        sizes = np.maximum(np.abs(np.r_[x, z]), tau)
        shifts = regularisation.regularisation * self._signs * ((tau * max(tau, kappa) / sizes**2) ** (POW/2) + FLOOR)
        self._column, self._row = column, row
        self._weights = np.r_[sizes / max(tau, kappa), 1.0] ** WPOW
        factoring = self._system.factoring(np.r_[self._fixed, H, shifts], column, row, regularisation.pivots)
        self._waiting: list[Job] = [factoring]  # to ride with the first solve

    def solve(self, r_x: Floats, r_z: Floats, d_s: Floats, last: float, goal: float) -> Exchanges[Solved]:
        """For a step that takes r_x and r_z off the residuals. All but ``goal`` are parts."""
        program, first, self._waiting = self.program, self._waiting, []
        side = np.r_[-r_x, d_s - r_z, last]
        values, residual = yield from refine(self._system, self._times, side, goal, self._weights, *first)
        dx, dz = values[program.columns], values[program.rows]
        return Solved(dx, -d_s - program.cones.times(dz), dz, values[-1], residual)

    def _times(self, values: Floats) -> Floats:
        program, data = self.program, self.data
        dx, dz, image = values[program.columns], values[program.rows], self._column * values[-1]
        image[program.columns] += data.P @ dx + data.At @ dz
        image[program.rows] += data.A @ dx - program.cones.times(dz)
        image[-1] = self._row @ values
        return image
