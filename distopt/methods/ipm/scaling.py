"""The program in units of its own, in which a usual variable, row and cost are near 1."""

from dataclasses import dataclass, replace

import numpy as np

from distopt.arrays import Flags, Floats
from distopt.limits import FAR, NO_LIMIT
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.cones.cone import RowMap, mapped
from distopt.methods.ipm.data import Data
from distopt.methods.ipm.fitting import fit
from distopt.methods.ipm.program import Program


@dataclass(frozen=True)
class Scaled:
    data: Data
    column: Floats  # the unit of each
    rows: list[RowMap]  # in turn, the maps from the user's rows to these
    cost: float  # the unit
    is_limit: Flags  # by row: an inequality that is slack at zero
    is_no_limit: Flags  # one that stands for infinity

    def for_users_rows(self, z: Floats) -> Floats:
        """From multipliers of these rows."""
        for rows in reversed(self.rows):
            z = mapped(rows.T, z)
        return z


def scale(program: Program) -> Exchanges[Scaled]:
    given, cones = program.data, program.cones
    is_limit = np.zeros(cones.size, bool)
    is_limit[cones.inequalities] = given.b[cones.inequalities] > 0
    is_no_limit = is_limit & (given.b >= NO_LIMIT) & (given.b / FAR >= given.row_peaks)

    frame = cones.frame(given.A)
    framed = given.scaled(rows=frame)
    logs = yield from fit(program, replace(framed, b=framed.b * ~is_no_limit))
    column, cost = np.exp(logs[program.columns]), float(np.exp(-logs[-1]))
    rows = cones.rescaling(logs[program.rows])
    fitted = framed.scaled(rows, column, cost)
    # Over the largest number in its cone, even a far limit's slack is 1, as it is at the start.
    peaks = yield from program.cone_peaks(np.maximum(fitted.row_peaks, np.abs(fitted.b)))
    maps = [frame, rows, 1 / peaks]
    return Scaled(fitted.scaled(maps[-1]), column, maps, cost, is_limit, is_no_limit)
