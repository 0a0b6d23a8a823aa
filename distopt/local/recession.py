"""How a subproblem's cost behaves far out along a direction."""

from dataclasses import replace

import clarabel
import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats, largest, row_peaks
from distopt.local.by_clarabel import CAREFUL, cones, new_solver, solution_of, status_of
from distopt.local.form import ConicForm


def slope_at_infinity(form: ConicForm, moved: Flags, direction: Floats) -> float:
    """The least rate at which the cost grows as the ``moved`` outputs go on for ever that way.

    It is the least qᵀv with Pv = 0 and −Av ∈ K, and infinite if the set allows no such v.
    """
    size, count = len(form.q), int(moved.sum())
    curvature = sp.csr_array(form.P + sp.triu(form.P, 1).T)
    row_size = row_peaks(curvature)
    curvature = curvature[np.flatnonzero(row_size)] / row_size[row_size > 0, None]
    picks = sp.csr_array((form.sign[moved], (np.arange(count), form.column[moved])), (count, size))
    A = sp.vstack([picks, curvature, form.A], format="csc")
    b = np.concatenate([direction, np.zeros(A.shape[0] - count)])
    all_cones = [clarabel.ZeroConeT(count + curvature.shape[0]), *cones(form)]
    unit = largest(form.q) or 1.0
    solver = new_solver(sp.csc_array((size, size)), form.q / unit, A, b, all_cones, CAREFUL)
    solution = solution_of(solver, A.shape)
    if (status := status_of(solution)) != "solved":
        return -np.inf if status == "unbounded" else np.inf
    # Noise in the solve must not pass for descent.
    return float(form.q @ solution.x + 1e-7 * np.abs(form.q) @ np.abs(solution.x) + 1e-9 * unit)


def has_ray(form: ConicForm, weights: Floats, prices: Floats) -> bool:
    """Whether the subproblem falls without limit. An output with a weight cannot run away."""
    held = weights > 0
    priced = replace(form, q=form.q + form.lift(prices * ~held))
    return slope_at_infinity(priced, held, np.zeros(held.sum())) < 0
