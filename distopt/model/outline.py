"""What the planner knows of a node: names and shapes, and none of its data."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import cvxpy as cp

from distopt.arrays import Ints
from distopt.model.entries import entries_used
from distopt.model.identity import Origin, origin
from distopt.model.node import Total
from distopt.model.packing import packed_size
from distopt.model.parts import is_computed, parameters_in, variables_in
from distopt.model.standard import StandardNode
from distopt.model.state import Queue


@dataclass(frozen=True)
class Shape:
    dimensions: tuple[int, ...]
    size: int  # in real numbers
    is_complex: bool

    @classmethod
    def of(cls, expression: cp.Expression) -> "Shape":
        return cls(expression.shape, packed_size(expression), expression.is_complex())


class Role(Enum):
    """How a node uses a variable."""

    DECIDED = auto()  # in its objective, constraints or terms, or bounded by its State
    READ = auto()  # only in updates, and so that a price says all that it means to them
    CURVED = auto()  # only in updates, and in a nonlinear part of one that is priced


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
    decided: Ints | None  # likewise, leaving out those that it only reads
    role: Role
    moves_a_state: bool
    is_added_up: bool  # by a State
    moves_a_queue: bool


@dataclass(frozen=True)
class RowOutline:
    shape: Shape
    equality: bool
    total: Total | None
    uses: tuple[int, ...]  # positions among the node's variables
    carries_bound: bool


@dataclass(frozen=True)
class StateOutline:
    name: str
    shape: Shape
    origin: Origin
    is_queue: bool
    has_target: bool


@dataclass(frozen=True)
class Outline:
    maximize: bool
    variables: tuple[VariableOutline, ...]
    rows: tuple[RowOutline, ...]
    states: tuple[StateOutline, ...]
    has_cost: bool
    has_events: bool
    has_finite_set: bool  # which cvxpy counts as DCP, though it is not convex
    has_built_callbacks: bool  # Parameters that `build` made, whose values are computed
    # Where each listed constraint keeps its `dual_value`, unless that is out of the driver's reach.
    dual_variables: tuple[tuple[cp.Variable, ...], ...]

    @property
    def has_integers(self) -> bool:
        return any(v.is_integer for v in self.variables)

    @property
    def has_exact_total(self) -> bool:
        return any(row.total and row.total.each_slot for row in self.rows)

    @property
    def is_online(self) -> bool:
        """Whether the answer is a run of decisions, whose average is no decision itself."""
        return self.has_events or self.has_integers or bool(self.states)


def outline(
    node: StandardNode, is_built: Callable[[Any], bool] = lambda _: False, is_remote: bool = False
) -> Outline:
    """``is_built`` says whether ``build`` made a leaf."""
    position = {v.id: k for k, v in enumerate(node.variables)}
    confined = {own[0].id for c in node.constraints if len(own := c.variables()) == 1}
    used = entries_used(node.expressions)
    curves = [p for u in node.updates if u.is_priced and (p := u.curved_part()) is not None]
    decided = entries_used([*node.posed, *curves]) if node.updates else used
    roles = _roles(node, curves)
    moving, added, queued = (
        {v.id for update in updates for v in update.expression.variables()}
        for updates in (
            node.updates,
            (update for update in node.updates if update.adds_up),
            (update for update in node.updates if isinstance(update.state, Queue)),
        )
    )
    variables = tuple(
        VariableOutline(
            v.name(),
            Shape.of(v),
            None if is_built(v) else v,
            origin(v),
            bool(v.attributes["integer"] or v.attributes["boolean"]),
            v.id in confined,
            None if is_built(v) else used.get(v.id),
            None if is_built(v) else decided.get(v.id),
            roles.get(v.id, Role.DECIDED),
            v.id in moving,
            v.id in added,
            v.id in queued,
        )
        for v in node.variables
    )
    rows = tuple(
        RowOutline(
            Shape.of(row.expression),
            row.equality,
            row.total,
            tuple(position[v.id] for v in row.expression.variables() if v.size),
            row.limit is not None,
        )
        for row in node.rows
    )
    states = tuple(
        StateOutline(s.name(), Shape.of(s), origin(s), isinstance(s, Queue), s.target is not None)
        for s, _ in node.updates
    )
    return Outline(
        node.maximize,
        variables,
        rows,
        states,
        has_cost=bool(node.cost.variables()),
        has_events=node.events is not None,
        has_finite_set=any(isinstance(c, cp.FiniteSet) for c in node.constraints),
        has_built_callbacks=any(is_computed(p) and is_built(p) for p in node.parameters),
        dual_variables=tuple(
            tuple(v for v in own if not (is_remote and is_built(v)))
            for own in (() if c is None else c.dual_variables for c in node.listed)
        ),
    )


def _roles(node: StandardNode, curves: list[cp.Expression]) -> dict[int, Role]:
    """By id. There is no need to look where the node has no updates."""
    if not node.updates:
        return {}
    states = {state.id for state, _ in node.updates}
    limited = (v for v in node.variables if any(p.id in states for p in parameters_in([v])))
    return (
        {v.id: Role.READ for v in node.variables}
        | {v.id: Role.CURVED for v in variables_in(curves)}
        | {v.id: Role.DECIDED for v in [*variables_in(node.posed), *limited]}
    )
