"""A node's cost and constraints at given values, by cvxpy's own evaluation of the user's model."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from distopt.arrays import Floats, joined, largest
from distopt.limits import FAR, felt_size
from distopt.local.cone_distance import distance_at_most, is_rotated
from distopt.local.outcome import panics_as_failures
from distopt.model.packing import assign_all, dense, pack, packed_size
from distopt.model.standard import StandardNode

_PROJECTION_ERROR = 1e-5  # a distance below this is lost in cvxpy's own solve for it


@dataclass
class Measurement:
    cost: float
    violation: float  # of the set X, relative
    rows: Floats
    sides: Floats  # for each entry of a row, the magnitude against which it is judged
    limits: Floats  # and what a total's bound has taken off it


@contextmanager
def quietly() -> Iterator[None]:
    """A value outside an atom's domain is a finding here, not something to warn of."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def measure(node: StandardNode, values: Floats, with_set: bool = True) -> Measurement:
    """``values`` are the node's variables, packed end to end."""
    assign_all(node.variables, values)
    rows, sides, limits = [], [], []
    for row in node.rows:
        limit = 0.0 if row.limit is None else pack(value_of(row.limit))
        if row.sides:
            left, right = (value_of(side) for side in row.sides)
            rows.append(pack(left - right, row.expression.is_complex()))
            side = max(largest(left), largest(right))
            if not row.equality and side >= FAR:
                side = _size(row.sides, left, right)
            sides.append(np.full(len(rows[-1]), side))
        else:
            rows.append(pack(value_of(row.expression)))
            sides.append(np.abs(rows[-1] + limit))
        limits.append(np.zeros(len(rows[-1])) + limit)
    worst = largest([violation(c) for c in node.constraints]) if with_set else 0.0
    cost = float(np.real(value_of(node.cost)).item())
    return Measurement(cost, worst, joined(rows), joined(sides), joined(limits))


def known_limits(node: StandardNode) -> Floats:
    """As a `Measurement` has them, with 0 for a bound that has variables or no value yet."""
    found = [np.zeros(packed_size(row.expression)) for row in node.rows]
    for own, row in zip(found, node.rows, strict=True):
        is_known = row.limit is not None and not row.limit.variables()
        if is_known and (value := value_of(row.limit)).dtype != object:  # as None's is
            own += pack(value)
    return np.nan_to_num(joined(found))


def value_of(expression: cp.Expression) -> Any:
    try:
        return dense(expression.value)
    except Exception:  # how a few atoms say "outside my domain"
        return np.full(expression.shape, np.nan)


def _size(sides: Sequence[cp.Expression], left: Any, right: Any) -> float:
    """The largest finite entry of left ≤ right, other than limits that are far from binding."""
    if sides[1].is_constant():
        right = felt_size(right, left)
    elif sides[0].is_constant():
        left = felt_size(-left, right)
    return max(largest(side[np.isfinite(side)]) for side in (left, right))


def violation(constraint: Inequality) -> float:
    """The worst violation over max(1, the largest finite entry of any side)."""
    sides = [value_of(side) for side in constraint.args]
    if isinstance(constraint, Inequality):
        worst = np.max(sides[0] - sides[1], initial=0.0)
        return float(worst and worst / max(1.0, _size(constraint.args, *sides)))
    size = max(1.0, *(largest(side[np.isfinite(side)]) for side in sides))
    if isinstance(constraint, Equality):
        return largest(sides[0] - sides[1]) / size
    worst = distance_at_most(constraint, sides)
    if worst <= _PROJECTION_ERROR * size or is_rotated(constraint):
        return worst / size
    return _residual(constraint) / size


def _residual(constraint: cp.Constraint) -> float:
    """For some cones cvxpy solves a projection. If that fails, nothing is shown to be met."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning), panics_as_failures():
            return largest(constraint.residual)
    except Exception:
        return np.inf
