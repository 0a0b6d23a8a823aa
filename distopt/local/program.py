"""A block as a cvxpy program with a vector of outputs, on which a method puts prices."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from distopt.arrays import Ints, joined
from distopt.limits import FAR
from distopt.model.blocks import Block
from distopt.model.packing import broadcast, dense, packed_expression, packed_size
from distopt.model.standard import Row

# Above this many entries, a Parameter for each costs cvxpy more memory than the cone it saves.
_MOST_PARAMETER_WEIGHTS = 200


@dataclass
class Program:
    """minimise ``cost`` + priceᵀy + ½ Σ weight·y² over ``constraints``, where y is ``outputs``.

    A row's output is a new variable t, with t = row if the row is affine and t ≥ row otherwise.
    A quadratic row is instead priced inside the cost, by a Parameter, which keeps a QP a QP.
    """

    cost: cp.Expression
    constraints: list[cp.Constraint]
    outputs: cp.Expression
    size: int
    solved: Ints  # the block's outputs that are the program's
    inexact: list[tuple[slice, Row]]  # outputs that only evaluating the row gives exactly
    priced: list[tuple[slice, cp.Parameter]]
    offsets: list[tuple[slice, cp.Expression]]  # the part of each such output that t lacks


def state(block: Block, with_slack: bool) -> Program:
    """``with_slack`` gives t ≥ row for every inequality, as admm needs, and takes t as it is."""
    cost, constraints = block.cost, block.constraints + block.queued
    outputs = [packed_expression(variable) for variable in block.variables.values()]
    size = sum(output.size for output in outputs)
    solved, inexact, priced, offsets = [np.arange(size)], [], [], []
    for row in block.rows.values():
        flat, place = (
            packed_expression(row.expression),
            slice(size, size + packed_size(row.expression)),
        )
        size = place.stop
        is_affine = row.expression.is_affine()
        if parted := _parted_from_far_limit(row):
            flat, offset = parted
            inexact.append((place, row))
            offsets.append((place, offset))
        elif not with_slack and not is_affine:
            inexact.append((place, row))
            if _is_plain_quadratic(row.expression):
                weight = cp.Parameter(flat.size, nonneg=True, value=np.ones(flat.size))
                scalar = row.expression.ndim == 0
                cost = cost + (weight[0] * row.expression if scalar else weight @ flat)
                priced.append((place, weight))
                continue
        t = cp.Variable(flat.size)
        constraints.append(
            flat == t if row.equality or (is_affine and not with_slack) else flat <= t
        )
        outputs.append(t)
        solved.append(np.arange(place.start, place.stop))
    stacked = cp.hstack(outputs) if len(outputs) > 1 else outputs[0] if outputs else None
    if stacked is None:  # cvxpy compiles nothing without a variable
        stacked = cp.Variable(1, bounds=[0, 0])
    return Program(
        cost, constraints, stacked, size, joined(solved, np.intp), inexact, priced, offsets
    )


def _parted_from_far_limit(row: Row) -> tuple[cp.Expression, cp.Expression] | None:
    """A queued inequality as its varying side and its fixed one, if that would drown the other."""
    if row.sides and not row.equality:
        left, right = row.sides[0], -row.sides[1]
        for varying, fixed in [(left, right), (right, left)]:
            if not fixed.variables() and (dense(fixed.value) <= -FAR).any():
                shape = row.expression.shape
                return packed_expression(broadcast(varying, shape)), broadcast(fixed, shape)
    return None


def _is_plain_quadratic(expression: cp.Expression) -> bool:
    small = expression.size <= _MOST_PARAMETER_WEIGHTS
    return bool(small and expression.is_quadratic() and not expression.parameters())
