"""The same conic form in units that suit a given point.

cvxpy writes x² ≤ t as ‖(2x, t − 1)‖ ≤ t + 1, and log x through the cone entries (·, 1, x). Far from
1, those constants drown in rounding, and no scaling of whole rows or columns can save them. Each
cone has symmetries that can.
"""

from dataclasses import replace

import clarabel
import numpy as np
import scipy.sparse as sp

from distopt.arrays import Floats, largest, row_peaks
from distopt.local.form import ConicForm

_FAR = 300.0


def is_far(point: Floats | None) -> bool:
    return point is not None and _FAR < largest(point) < np.inf


def rescaled(
    form: ConicForm, point: Floats, small_too: bool
) -> tuple[ConicForm, Floats, sp.csr_array]:
    """The form in v, where u = scale·v, that scale, and the map from the form's rows to the new.

    ``small_too`` also turns the cone of a logarithm whose argument is far below 1.
    """
    scale = np.maximum(np.abs(point), 1.0)
    A = sp.csr_array(form.A @ sp.diags_array(scale))
    size = row_peaks(A)
    slack, start = form.b - form.A @ point, form.linear_count
    linear = np.maximum(size, np.abs(form.b))[:start]
    rows = [sp.diags_array(1 / np.where(linear > 0, linear, 1.0))]
    for cone in form.other_cones:
        place = slice(start, start := start + _dimension(cone))
        rows.append(_symmetry(cone, A[place], slack[place], small_too))
    transform = sp.block_diag(rows, format="csr")
    A = sp.csc_array(transform @ A)
    A.sort_indices()
    P = form.P.copy()
    P.data *= scale[P.indices] * np.repeat(scale, np.diff(P.indptr))
    sign = form.sign * scale[form.column]
    new = replace(form, P=P, q=form.q * scale, A=A, b=transform @ form.b, sign=sign)
    return new, scale, transform


def _symmetry(cone: object, A: sp.csr_array, slack: Floats, small_too: bool) -> sp.sparray:
    """A linear map of the cone onto itself that brings ``slack`` to entries near 1."""
    corner = np.eye(0)
    if isinstance(cone, clarabel.SecondOrderConeT) and len(slack) > 2:
        first, second = A[[0]], A[[1]]
        plus, minus = slack[0] + slack[1], slack[0] - slack[1]
        is_square = not (first + second).count_nonzero() or not (first - second).count_nonzero()
        if is_square and min(plus, minus) > 0:
            k = np.sqrt(minus / plus)  # scales their sum by k and their difference by 1/k
            corner = np.array([[k + 1 / k, k - 1 / k], [k - 1 / k, k + 1 / k]]) / 2
    elif isinstance(cone, clarabel.ExponentialConeT) and min(slack[1:]) > 0:
        k = slack[2] / slack[1]
        if k > _FAR or (small_too and k < 1 / _FAR):
            corner = np.array([[1, -np.log(k), 0], [0, 1, 0], [0, 0, 1 / k]])
    turn = sp.block_diag([corner, sp.eye_array(len(slack) - len(corner))], format="csr")
    return turn / max(largest(turn @ slack), 1.0)


def _dimension(cone: object) -> int:
    if isinstance(cone, clarabel.SecondOrderConeT):
        return int(cone.dim)
    if isinstance(cone, clarabel.PSDTriangleConeT):
        return int(cone.dim * (cone.dim + 1) // 2)
    if isinstance(cone, clarabel.GenPowerConeT):
        return len(cone.α) + int(cone.dim2)
    return 3
