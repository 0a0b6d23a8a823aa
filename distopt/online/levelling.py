"""Prices that leave no slope towards a distant bound.

The dual function charges each variable its slope times the distance to the bound that the slope
points at. With a bound of 1e9, prices that are right to eight digits prove nothing. The nearest
prices at which those slopes vanish prove nearly all that the exact multipliers do.
"""

import numpy as np
from scipy.sparse.linalg import lsqr

from distopt.arrays import Floats, largest, sum_by
from distopt.online.linear_program import ROUNDING, LinearProgram
from distopt.online.scaling import Units

# Levelling some slopes can tip others. If this many rounds do not end it, more slots are needed.
_MOST_ROUNDS = 50
# A round gains this much, and the next starts from the true remainder, so two reach rounding.
_ROUND_TOL = 1e-10


def levelled(
    program: LinearProgram, near: LinearProgram, units: Units, prices: Floats, steps: int
) -> Floats:
    """Prices close to these, with no slope pointing at a bound outside the box of ``near``.

    It takes at most ``steps`` steps, each of a slot's two products, and may fall short.
    """
    is_far_below, is_far_above = program.low < near.low, program.high > near.high
    is_held, repeats = np.zeros(len(program.c), dtype=bool), 0
    noise = ROUNDING * largest(prices * units.rows) / units.rows
    for _ in range(_MOST_ROUNDS):
        slopes = program.slopes(prices)
        points_far = np.where(slopes > 0, is_far_below, is_far_above)
        is_wrong = points_far & (np.abs(slopes) > program.slope_rounding(prices))
        repeats = 0 if (is_wrong & ~is_held).any() else repeats + 1
        is_held |= is_wrong
        rows, columns = np.flatnonzero(prices > program.floors), np.flatnonzero(is_held)
        if steps <= 0 or not is_wrong.any() or not rows.size:
            break
        row_units, column_units = units.rows[rows], units.variables[columns]
        block = (program.A[rows][:, columns] * column_units).T * (1 / row_units)
        # Round a cycle of no cost the slopes add up to zero, and cannot all be on the safe side.
        aims = program.safe_slopes(prices) if repeats < 2 else 0.0
        wanted = column_units * (aims - slopes)[columns]
        if not (size := largest(wanted)):
            break
        change, _, taken, *_ = lsqr(
            block, wanted / size, atol=_ROUND_TOL, btol=_ROUND_TOL, iter_lim=steps
        )
        steps -= taken
        prices = np.maximum(
            prices + sum_by(rows, size * change / row_units, len(prices)), program.floors
        )
        # A slope made only of prices that should be zero is level only once they are.
        prices[np.abs(prices) <= noise] = 0
    return prices
