"""A block as a cvxpy program with a vector of outputs, on which a method puts prices."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.diag import diag_mat

from distopt.arrays import Ints
from distopt.limits import FAR
from distopt.model.blocks import Block
from distopt.model.entries import is_opaque
from distopt.model.packing import broadcast, dense, packed_expression, packed_size
from distopt.model.parts import parts_in, with_arguments
from distopt.model.standard import Row

# Above this many entries, a Parameter for each costs cvxpy more memory than the cone it saves.
_MOST_PARAMETER_WEIGHTS = 200


class Term(NamedTuple):
    """Its output is a new variable t, with t = expression, or else t ≥ expression."""

    expression: cp.Expression
    is_exact: bool


@dataclass
class Program:
    """minimise ``cost`` + priceᵀy + ½ Σ weight·y² over `constraints`, where y is `outputs`.

    Those are ``shown``, and then the ``terms``. A quadratic row is instead priced inside the cost,
    by a Parameter, which keeps a QP a QP. Only one program of a kind is ever stated in full.
    """

    cost: cp.Expression
    limits: list[cp.Constraint]
    shown: list[cp.Expression]
    terms: list[Term] = field(default_factory=list)
    size: int = 0  # of the block's outputs
    solved: Ints = field(default_factory=lambda: np.zeros(0, np.intp))  # those that are its own
    # Outputs that only evaluating the row gives exactly.
    inexact: list[tuple[slice, Row]] = field(default_factory=list)
    priced: list[tuple[slice, cp.Parameter]] = field(default_factory=list)
    # The part of each such output that t lacks.
    offsets: list[tuple[slice, cp.Expression]] = field(default_factory=list)

    @property
    def parts(self) -> list[Any]:
        return [self.cost, *self.limits, *self.shown, *(term.expression for term in self.terms)]

    @property
    def outline(self) -> Hashable:
        """What it makes of its `parts`."""
        return len(self.limits), len(self.shown), *(term.is_exact for term in self.terms)

    def with_parts(self, parts: Iterable[Any]) -> "Program":
        cost, *rest = parts
        shown, terms = len(self.limits), len(self.limits) + len(self.shown)
        new = [Term(e, old.is_exact) for e, old in zip(rest[terms:], self.terms, strict=True)]
        return replace(self, cost=cost, limits=rest[:shown], shown=rest[shown:terms], terms=new)

    @property
    def width(self) -> int:
        """Of a block's `outputs`, which are never empty."""
        return max(len(self.solved), 1)

    @property
    def constraints(self) -> list[cp.Constraint]:
        return self._stated[0]

    @property
    def outputs(self) -> cp.Expression:
        return self._stated[1]

    @cached_property
    def _stated(self) -> tuple[list[cp.Constraint], cp.Expression]:
        constraints, outputs = list(self.limits), list(map(packed_expression, self.shown))
        for expression, is_exact in self.terms:
            flat = packed_expression(expression)
            outputs.append(t := cp.Variable(flat.size))
            constraints.append(flat == t if is_exact else flat <= t)
        if not outputs:  # cvxpy compiles nothing without a variable
            outputs = [cp.Variable(1, bounds=[0, 0])]
        return constraints, cp.hstack(outputs) if len(outputs) > 1 else outputs[0]


def state(block: Block, with_slack: bool) -> Program:
    """``with_slack`` gives t ≥ row for every inequality, as admm needs, and takes t as it is."""
    program = Program(block.cost, block.constraints + block.queued, list(block.variables.values()))
    size = sum(map(packed_size, program.shown))
    solved = [np.arange(size)]
    for row in block.rows.values():
        expression, place = row.expression, slice(size, size := size + packed_size(row.expression))
        is_exact = row.equality or (not with_slack and expression.is_affine())
        if parted := _parted_from_far_limit(row):
            expression, offset = parted
            program.inexact.append((place, row))
            program.offsets.append((place, offset))
        elif not (with_slack or expression.is_affine()):
            program.inexact.append((place, row))
            if _is_plain_quadratic(expression):
                shape = (place.stop - place.start,) if expression.ndim else ()
                weight = cp.Parameter(shape, nonneg=True, value=np.ones(shape))
                paid = weight @ packed_expression(expression) if shape else weight * expression
                program.cost += paid
                program.priced.append((place, weight))
                continue
        program.terms.append(Term(expression, is_exact))
        solved.append(np.arange(place.start, place.stop))
    program.size, program.solved = size, np.concatenate(solved)
    return program


def with_flat_diagonals(program: Program) -> Program:
    """cvxpy's backends take diag(X) for a column, and so misplace its entries in a stack."""
    if not any(isinstance(part, diag_mat) for part in parts_in(program.parts)):
        return program
    return program.with_parts(map(_with_flat_diagonals, program.parts))


def _with_flat_diagonals(part: Any) -> Any:
    if is_opaque(part) or not any(isinstance(own, diag_mat) for own in parts_in([part])):
        return part
    new = with_arguments(part, list(map(_with_flat_diagonals, part.args)))
    return cp.reshape(new, new.shape, order="F") if isinstance(new, diag_mat) else new


def _parted_from_far_limit(row: Row) -> tuple[cp.Expression, cp.Expression] | None:
    """A queued inequality as its varying side and its fixed one, if that would drown the other."""
    if row.sides and not row.equality:
        left, right = row.sides[0], -row.sides[1]
        for varying, fixed in [(left, right), (right, left)]:
            if not fixed.variables() and (dense(fixed.value) <= -FAR).any():
                shape = row.expression.shape
                return broadcast(varying, shape), broadcast(fixed, shape)
    return None


def _is_plain_quadratic(expression: cp.Expression) -> bool:
    small = expression.size <= _MOST_PARAMETER_WEIGHTS
    return bool(small and expression.is_quadratic() and not expression.parameters())
