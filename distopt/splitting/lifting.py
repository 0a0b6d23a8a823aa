"""A cone's row that several parts add to becomes an equality, which can be a total."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from distopt.splitting.program import LINEAR, ConeProgram
from distopt.splitting.split import Split


def lifted(program: ConeProgram, split: Split) -> tuple[ConeProgram, Split]:
    """In the cone, a new column s takes the place of b − aᵀx, and a new row says aᵀx + s = b.

    The old rows and columns keep their numbers, values and multipliers.
    """
    A, (height, width) = program.A, program.A.shape
    is_away = (program.cone_of_row[A.row] != LINEAR) & (split.of_entry != split.of_row[A.row])
    rows = np.unique(A.row[is_away])
    count, owners = len(rows), split.of_row[rows]
    new_rows, new_columns, ones = (
        height + np.arange(count),
        width + np.arange(count),
        np.ones(count),
    )
    moved, b = np.arange(height), np.r_[program.b, program.b[rows]]
    moved[rows], b[rows] = new_rows, 0.0
    places = np.r_[moved[A.row], new_rows, rows], np.r_[A.col, new_columns, new_columns]
    program = replace(
        program,
        P=sp.block_diag([program.P, sp.csr_array((count, count))], format="csr"),
        q=np.r_[program.q, 0 * ones],
        A=sp.coo_array((np.r_[A.data, ones, -ones], places), (height + count, width + count)),
        b=b,
        is_equality=np.r_[program.is_equality, ones > 0],
        sources=program.sources.only(np.r_[:height, rows]),
    )
    of_entry = np.r_[split.of_entry, owners, owners]
    return program, Split(
        split.count, of_entry, np.r_[split.of_row, owners], np.r_[split.of_column, owners]
    )
