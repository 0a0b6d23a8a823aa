"""The present point and the best, as each node's own copies, and so fit for any grouping.

They stay in the fitted units, which do not depend on the grouping.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distopt.arrays import Floats, Ints
from distopt.errors import ModelError
from distopt.methods.ipm.newton import Iterate
from distopt.methods.ipm.program import Program
from distopt.model.layout import Layout

NUMBERS = ("tau", "kappa", "best_tau", "best_kappa")
# How many columns each has after the node: x, or s and z, at each point.
TABLES = {"columns": 2, "own_rows": 4, "total_rows": 4}
# No point has a τ of zero.
NOTHING = dict.fromkeys(NUMBERS, 0.0) | {name: np.zeros((0, 1 + n)) for name, n in TABLES.items()}


def of(program: Program, layout: Layout, point: Iterate, best: Iterate) -> dict[str, Any]:
    def tagged(nodes: Ints, entries: Floats) -> Floats:
        return np.column_stack([layout.nodes[nodes], entries])

    columns, rows = np.c_[point.x, best.x], np.c_[point.s, point.z, best.s, best.z]
    return dict(zip(NUMBERS, (point.tau, point.kappa, best.tau, best.kappa), strict=True)) | {
        "columns": tagged(program.copies.node, columns[program.copies.column]),
        "own_rows": tagged(program.own_row_node, rows[program.own_rows]),
        "total_rows": tagged(layout.node[program.total_ports], rows[program.total_rows]),
    }


def fits(saved: Mapping[str, Any], program: Program) -> bool:
    places = program.copies.column, program.own_rows, program.total_rows
    return [len(saved[name]) for name in TABLES] == list(map(len, places))


def points_in(saved: Mapping[str, Any], program: Program) -> list[Iterate]:
    if not fits(saved, program):
        raise ModelError(
            "The checkpoint does not fit the matrices that cvxpy now makes of this model. Resume "
            "with the version of cvxpy that it was made with, or move it away to start afresh."
        )
    columns, rows = np.zeros((program.rows.start, 2)), np.zeros((program.cones.size, 4))
    columns[program.copies.column], rows[program.own_rows] = (
        saved[n][:, 1:] for n in ("columns", "own_rows")
    )
    # A total's slack is with its first user.
    totals, first = np.unique(program.total_rows, return_index=True)
    rows[totals] = saved["total_rows"][first, 1:]
    rows[: program.cones.inequalities.start, ::2] = 0.0
    numbers = [saved[name] for name in NUMBERS]
    return [
        Iterate(columns[:, k], *rows[:, 2 * k : 2 * k + 2].T, *numbers[2 * k : 2 * k + 2])
        for k in (0, 1)
    ]
