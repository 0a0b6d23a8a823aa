"""What the planner knows of a node: names and shapes, and none of its data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from distopt.arrays import Ints
from distopt.model.entries import entries_used
from distopt.model.identity import Origin, origin
from distopt.model.node import Total
from distopt.model.packing import packed_size
from distopt.model.parts import is_computed
from distopt.model.standard import StandardNode


@dataclass(frozen=True)
class Shape:
    dimensions: tuple[int, ...]
    size: int  # in real numbers
    is_complex: bool

    @classmethod
    def of(cls, expression: cp.Expression) -> "Shape":
        return cls(expression.shape, packed_size(expression), expression.is_complex())


@dataclass(frozen=True)
class VariableOutline:
    name: str
    shape: Shape
    # The driver's own variable. None for one that `build` made, which no other node can use.
    leaf: cp.Variable | None
    origin: Origin
    is_integer: bool
    has_own_set: bool  # some constraint holds this variable alone
    entries: Ints | None  # of a driver's variable, those in use, unless all are


@dataclass(frozen=True)
class RowOutline:
    shape: Shape
    equality: bool
    total: Total | None
    uses: tuple[int, ...]  # positions among the node's variables


@dataclass(frozen=True)
class Outline:
    maximize: bool
    variables: tuple[VariableOutline, ...]
    rows: tuple[RowOutline, ...]
    has_cost: bool
    has_events: bool
    has_finite_set: bool  # which cvxpy counts as DCP, though it is not convex
    has_built_callbacks: bool  # Parameters that `build` made, whose values are computed
    # Where each listed constraint keeps its `dual_value`, unless that is out of the driver's reach.
    dual_variables: tuple[tuple[cp.Variable, ...], ...]

    @property
    def is_online(self) -> bool:
        """Whether the answer is a run of decisions, whose average is no decision itself."""
        return self.has_events or any(v.is_integer for v in self.variables)


def outline(
    node: StandardNode, is_built: Callable[[Any], bool] = lambda _: False, is_remote: bool = False
) -> Outline:
    """``is_built`` says whether ``build`` made a leaf."""
    position = {v.id: k for k, v in enumerate(node.variables)}
    confined = {own[0].id for c in node.constraints if len(own := c.variables()) == 1}
    used = entries_used(node.expressions)
    variables = tuple(
        VariableOutline(
            v.name(),
            Shape.of(v),
            None if is_built(v) else v,
            origin(v),
            bool(v.attributes["integer"] or v.attributes["boolean"]),
            v.id in confined,
            None if is_built(v) else used.get(v.id),
        )
        for v in node.variables
    )
    rows = tuple(
        RowOutline(
            Shape.of(row.expression),
            row.equality,
            row.total,
            tuple(position[v.id] for v in row.expression.variables() if v.size),
        )
        for row in node.rows
    )
    return Outline(
        node.maximize,
        variables,
        rows,
        has_cost=bool(node.cost.variables()),
        has_events=node.events is not None,
        has_finite_set=any(isinstance(c, cp.FiniteSet) for c in node.constraints),
        has_built_callbacks=any(is_computed(p) and is_built(p) for p in node.parameters),
        dual_variables=tuple(
            tuple(v for v in own if not (is_remote and is_built(v)))
            for own in (() if c is None else c.dual_variables for c in node.listed)
        ),
    )
