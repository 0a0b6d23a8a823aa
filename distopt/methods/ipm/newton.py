"""The linear system behind every step, with a border of the caller's choice.

⎡ P   Aᵀ  column ⎤ ⎡ dx   ⎤   ⎡ −r_x      ⎤
⎢ A   −H  ⋮      ⎥ ⎢ dz   ⎥ = ⎢ d_s − r_z ⎥,     ds = −d_s − H·dz
⎣ row ⋯          ⎦ ⎣ last ⎦   ⎣ ...       ⎦
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from distopt.arrays import Floats, Ints, sum_by
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.cones.cone import ROUNDING, Cone
from distopt.methods.ipm.data import Data
from distopt.methods.ipm.elimination import System
from distopt.methods.ipm.kept import Kept
from distopt.methods.ipm.program import Program
from distopt.methods.ipm.refinement import refine
from distopt.methods.ipm.sweeps import Job, Tree, as_index


class Iterate(NamedTuple):
    """A point, or a step from one."""

    x: Floats
    s: Floats
    z: Floats
    tau: float
    kappa: float

    def moved(self, step: "Iterate", length: float) -> "Iterate":
        pairs: Iterable[tuple[Any, Any]] = zip(self, step, strict=True)
        return Iterate(*(own + length * move for own, move in pairs))


class Care(NamedTuple):
    """How to factor. The diagonal is shifted away from zero, and refinement undoes that."""

    shift: float
    pivots: bool


# In the order of trying. In a fixed order of elimination, rounding grows as 1/shift², and a larger
# shift takes more refinement. Pivoting is slower, but can do with a small one.
CARES = (Care(1e-7, False), Care(1e-9, True), Care(1e-5, False), Care(1e-12, True))


class Solved(NamedTuple):
    dx: Floats
    ds: Floats
    dz: Floats
    last: float
    residual: float


class _Places:
    """Of the matrix's entries."""

    def __init__(self, tree: Tree, cones: Cone, fixed: tuple[Ints, ...], systems: Kept) -> None:
        (A_columns, A_rows, P_rows, P_columns), top = fixed, tree.size - 1 - cones.size
        i, j = (top + k + (k >= cones.size) for k in cones.pattern)  # further ones skip the border
        self.H_on, self.H_off = as_index(np.flatnonzero(i == j)), np.flatnonzero(i != j)
        self.H_diagonal = as_index(i[self.H_on])
        rows = np.r_[A_columns, P_rows, i[self.H_off]]
        columns = np.r_[top + A_rows, P_columns, j[self.H_off]]
        self.system = systems(System, tree, rows, columns, cones.further)


class Newton:
    def __init__(self, program: Program, data: Data) -> None:
        self.program, self.data, cones = program, data, program.cones
        (i, j, values), A, size = data.upper, data.A, program.tree.size + cones.further
        fixed = A.indices, data.entry_rows, i[i != j], j[i != j]
        self._places = program.kept(_Places, program.tree, cones, fixed, program.systems)
        self._system, self._fixed = self._places.system, np.concatenate([A.data, values[i != j]])
        self._diagonal = sum_by(i, values * (i == j), size)
        self._signs = (program.vector(1.0, -1.0) * program.is_counted)[:-1]

    def linearise(self, point: Iterate, column: Floats, row: Floats, care: Care) -> None:
        x, s, z, tau, kappa = point
        H, places = self.program.cones.linearise(s, z), self._places
        diagonal = self._diagonal.copy()
        diagonal[places.H_diagonal] = H[places.H_on] * (1 + ROUNDING)
        # A full shift would hold back an unknown that has turned out far larger than its unit.
        sizes = np.maximum(np.abs(np.concatenate([x, z])), tau)
        diagonal[: len(sizes)] += care.shift * np.sqrt(tau * max(tau, kappa)) * self._signs / sizes
        entries = np.concatenate([self._fixed, H[places.H_off]])
        self._column, self._row = column, row
        # It rides with the first solve.
        factoring = self._system.factoring(entries, diagonal, column, row, care.pivots)
        self._waiting: list[Job] = [factoring]

    def linearise_at_fixed_tau(self, point: Iterate, care: Care) -> None:
        idle_border = self.program.vector(0.0, 0.0, 1.0)
        self.linearise(point, idle_border, idle_border, care)

    def solve(
        self, r_x: Floats, r_z: Floats, d_s: Floats, last: float, goal: float
    ) -> Exchanges[Solved]:
        """For a step that takes r_x and r_z off the residuals. All but ``goal`` are parts."""
        program, first, self._waiting = self.program, self._waiting, []
        side = program.vector(-r_x, d_s - r_z, last)
        values, residual = yield from refine(self._system, self._times, side, goal, *first)
        dx, dz = values[program.columns], values[program.rows]
        ds, curved = -d_s - program.cones.times(dz), slice(program.cones.inequalities.stop, None)
        # In a curved cone H·dz has large errors, though only where the slack is large. Taken from
        # the rows themselves, ds leaves them in the complementarity, and not in r_z.
        if curved.start < len(ds):
            by_rows = r_z + self.data.A_times(dx) + self._column[program.rows] * values[-1]
            ds[curved] = -by_rows[curved]
        return Solved(dx, ds, dz, values[-1], residual)

    def _times(self, values: Floats) -> Floats:
        program, data = self.program, self.data
        image = data.K_times(values)
        image += self._column * values[-1]
        if len(data.curvatures.values):
            image[program.columns] += data.P_times(values[program.columns])
        image[program.rows] -= program.cones.times(values[program.rows])
        image[-1] = self._row @ values
        return image
