"""Arithmetic on scalar variables and numbers, multiplied out.

A network's balance at a node can be written in as many ways as its lines have orders and
directions. Multiplied out, all those with as many variables are alike.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import cvxpy as cp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.affine.unary_operators import NegExpression

OPERATIONS = (AddExpression, NegExpression, cp.multiply, DivExpression)


class Combination(NamedTuple):
    slopes: dict[int, float]  # by a number for each variable, in the order of first use
    constant: float
    as_written: Hashable

    @classmethod
    def of_variable(cls, variable: int) -> "Combination":
        return cls({variable: 1.0}, 0.0, (variable,))

    @classmethod
    def of_number(cls, number: float) -> "Combination":
        return cls({}, number, number)


def combined(operation: type, operands: Sequence[Combination]) -> Combination | None:
    """None if that is not linear."""
    as_written = operation, *[operand.as_written for operand in operands]
    first, last = operands[0], operands[-1]
    if operation is AddExpression:
        slopes, constant = dict(first.slopes), first.constant
        for operand in operands[1:]:
            constant += operand.constant
            for variable, slope in operand.slopes.items():
                slopes[variable] = slopes.get(variable, 0.0) + slope
        return Combination(slopes, constant, as_written)
    if operation is NegExpression:
        varying, factor = first, -1.0
    elif operation is DivExpression:
        if last.slopes or not last.constant:
            return None
        varying, factor = first, 1 / last.constant
    elif first.slopes and last.slopes:
        return None
    else:
        varying, factor = (first, last.constant) if first.slopes else (last, first.constant)
    slopes = {variable: factor * slope for variable, slope in varying.slopes.items()}
    return Combination(slopes, factor * varying.constant, as_written)
