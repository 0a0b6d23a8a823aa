"""From the multipliers of a form's rows to those of its constraints, as cvxpy would give them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from distopt.arrays import Floats, Ints, joined
from distopt.local.compiling import holding
from distopt.model.outline import Shape
from distopt.model.packing import pack, unpack

# One array, or for a cone one for each of its arguments. It is empty where there is none to give.
Multiplier = list[Any]
# cvxpy's own way back: from the rows' multipliers to something for each constraint's id.
Invert = Callable[[Floats], Mapping[int, Any]]


@dataclass(frozen=True)
class DualMap:
    """Each number is a multiple of one row's. To keep `Invert` itself would keep all that cvxpy
    built while compiling, so it is tried once, on rows that are numbered.
    """

    rows: Ints
    factors: Floats
    shapes: list[list[Shape]]  # by constraint

    @classmethod
    def of(
        cls, constraints: list[cp.Constraint], invert: Invert, size: int, is_scaled: bool
    ) -> "DualMap":
        """Unless it ``is_scaled``, as a semidefinite cone's rows are, each factor is 1 or −1."""
        found = _tried(constraints, invert, np.arange(1.0, size + 1))
        numbers = _packed(found)
        factors = np.sign(numbers)
        if is_scaled:
            factors = _packed(_tried(constraints, invert, np.ones(size)))
        rows = np.rint(numbers / np.where(factors == 0, 1.0, factors)).astype(np.intp) - 1
        shapes = [[_shape(array) for array in own] for own in found]
        return cls(rows, factors, shapes)

    def __call__(self, z: Floats) -> list[Multiplier]:
        flat, end = np.append(z, 0.0)[self.rows] * self.factors, 0
        multipliers: list[Multiplier] = [[] for _ in self.shapes]
        for multiplier, shapes in zip(multipliers, self.shapes, strict=True):
            for shape in shapes:
                own = flat[end : (end := end + shape.size)]
                multiplier.append(unpack(own, shape.dimensions, shape.is_complex))
        return multipliers


def _tried(constraints: list[cp.Constraint], invert: Invert, z: Floats) -> list[Multiplier]:
    by_id = invert(z)
    return [_shaped(constraint, by_id.get(constraint.id)) for constraint in constraints]


def _shaped(constraint: cp.Constraint, value: Any) -> Multiplier:
    if value is None:
        return []
    with holding(dict.fromkeys(constraint.dual_variables)):  # which may be the user's own
        constraint.save_dual_value(value)
        parts = [variable._value for variable in constraint.dual_variables]
    return [np.asarray(part) for part in parts if part is not None]


def _packed(multipliers: list[Multiplier]) -> Floats:
    return joined([pack(array, np.iscomplexobj(array)) for own in multipliers for array in own])


def _shape(array: Any) -> Shape:
    is_complex = np.iscomplexobj(array)
    return Shape(array.shape, array.size * (1 + is_complex), is_complex)
