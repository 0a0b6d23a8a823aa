"""Units for the columns, rows and cost in which the program's numbers are near 1.

They are fitted to the logarithms of all its numbers, as Curtis and Reid do for a matrix. The fit is
solved exactly, by the same elimination as a Newton step, so the user's own units drop out of it.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats, max_by
from distopt.limits import FAR, NO_LIMIT
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.elimination import System
from distopt.methods.ipm.program import Data, Program

_RIDGE = 1e-9  # picks one fit where several are as good, and is too faint to bend any other
# Each fit after the first gives less weight to the numbers that the last one missed by more than
# this factor, such as rounding noise and limits that stand for infinity.
_FITS, _OUTLIER = 3, 10.0
# A limit that holds at zero says only how large its terms can be, and not how large they are.
_LIMIT_WEIGHT = 0.1
LATER=1.0


@dataclass(frozen=True)
class Scaled:
    data: Data
    column: Floats  # the unit of each
    rows: sp.csr_array  # the map from the user's rows to these
    cost: float  # the unit
    # By row.
    is_limit: Flags
    is_no_limit: Flags


def scale(program: Program) -> Exchanges[Scaled]:
    data, cones = program.data, program.cones
    forth = cones.frame(data.A)
    parted = replace(data, A=sp.csr_array(forth @ data.A), b=forth @ data.b)
    is_limit = np.zeros(len(data.b), bool)
    is_limit[program.equalities : program.linear] = True
    is_limit &= data.b > 0
    entries = data.A.tocoo()
    terms = max_by(entries.row, np.abs(entries.data), len(data.b))
    is_no_limit = is_limit & (data.b >= NO_LIMIT) & (data.b / FAR >= terms)

    logs = yield from _fit(program, parted, np.where(is_limit, _LIMIT_WEIGHT * ~is_no_limit, 1.0))
    column, cost = np.exp(logs[program.columns]), float(np.exp(-logs[-1]))
    rows = cones.rescaling(logs[program.rows])
    fitted = _in_units(parted, column, rows, cost)
    levelling = sp.diags_array(1 / (yield from _cone_peaks(program, fitted)))
    scaled = _in_units(fitted, np.ones(len(column)), levelling, 1.0)
    return Scaled(scaled, column, sp.csr_array(levelling @ rows @ forth), cost, is_limit, is_no_limit)


def _fit(program: Program, data: Data, b_weights: Floats) -> Exchanges[Floats]:
    """By unknown, the logarithm of its factor. The border's is the cost's."""
    tree, top = program.tree, program.rows.start
    A, P, border = data.A.tocoo(), data.curvatures, tree.size - 1
    # For each kind of number: its values, their weights, and the factors that multiply each.
    kinds = [
        (A.data, 1.0, [A.col, top + A.row]),
        (data.b, b_weights, [top + np.arange(len(data.b))]),
        (data.slopes, 1.0, [data.slope_columns, border]),
        (P.data, 0.5, [P.row, P.col, border]),
    ]
    numbers = np.concatenate([values for values, _, _ in kinds])
    trust = np.concatenate([np.broadcast_to(weights, len(values)) for values, weights, _ in kinds])
    factors = sp.vstack([_incidence(len(values), of, tree.size) for values, _, of in kinds], "csr")
    is_used = (numbers != 0) & (trust > 0)
    freedoms = sp.block_diag([sp.eye_array(top), program.cones.freedoms(), sp.eye_array(1)], "csr")
    E, wanted, trust = factors[is_used] @ freedoms, -np.log(np.abs(numbers[is_used])), trust[is_used]

    pattern = sp.triu(abs(E.T) @ abs(E) + sp.eye_array(tree.size), format="csr")[:-1, :-1].tocoo()
    system, weights = System(tree, pattern.row, pattern.col), trust
    for _ in range(_FITS):
        weighted = E.T @ sp.diags_array(weights)
        normal = sp.csr_array(weighted @ E + sp.diags_array(_RIDGE * program.is_counted))
        edge = normal[[-1]].toarray()[0]
        entries = normal[pattern.row, pattern.col] if pattern.nnz else np.zeros(0)
        jobs = system.factoring(entries, edge, edge), system.solving(weighted @ wanted)
        yield from tree.sweep(*jobs)
        found = jobs[1].values
        weights = np.maximum(trust, LATER) / (1 + ((E @ found - wanted) / np.log(_OUTLIER)) ** 2)
    return freedoms @ found


def _incidence(count: int, factors: list, size: int) -> sp.csr_array:
    columns = np.concatenate([np.broadcast_to(factor, count) for factor in factors])
    rows = np.tile(np.arange(count), len(factors))
    return sp.csr_array((np.ones(len(rows)), (rows, columns)), (count, size))


def _cone_peaks(program: Program, data: Data) -> Exchanges[Floats]:
    """By row, the largest number in its cone. Divided by that, a far limit starts far off."""
    A, member = data.A.tocoo(), program.cones.member
    by_row = np.maximum(max_by(A.row, np.abs(A.data), len(member)), np.abs(data.b))
    parts = program.vector(0.0, max_by(member, by_row, len(member))[member])
    (peaks,) = yield from program.tree.pool([parts], np.maximum)
    return np.where(peaks > 0, peaks, 1.0)[program.rows]


def _in_units(data: Data, column: Floats, rows: sp.sparray, cost: float) -> Data:
    P = data.curvatures
    return Data(
        sp.coo_array((P.data * column[P.row] * column[P.col] / cost, P.coords), P.shape),
        data.slopes * column[data.slope_columns] / cost,
        data.slope_columns,
        data.offset / cost,
        sp.csr_array(rows @ data.A @ sp.diags_array(column)),
        rows @ data.b,
    )
