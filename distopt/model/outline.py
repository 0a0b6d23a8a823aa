"""What the planner knows of a node: names and shapes, and none of its data."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import cvxpy as cp

from distopt.arrays import Ints
from distopt.model.entries import entries_used
from distopt.model.identity import Origin, origin
from distopt.model.node import Total
from distopt.model.packing import packed_size
from distopt.model.parts import is_computed, parameters_in, variables_in
from distopt.model.standard import Kin, StandardNode
from distopt.model.state import Queue

_ALL_ENTRIES: dict[str, Any] = {"entries": None, "decided": None}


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


class _Usage(NamedTuple):
    """All of an outline that takes a walk, and is the same for the nodes of a kind."""

    variables: list[dict[str, Any]]  # fields of their outlines
    rows: list[tuple[Shape, tuple[int, ...]]]
    has_cost: bool
    has_finite_set: bool


def outline(
    node: StandardNode, is_built: Callable[[Any], bool] = lambda _: False, is_remote: bool = False
) -> Outline:
    """``is_built`` says whether ``build`` made a leaf."""
    kin = node.kin or Kin()
    usage = kin.usage = kin.usage or _usage(node)
    variables = tuple(
        VariableOutline(v.name(), leaf=None, origin=origin(v), **fields | _ALL_ENTRIES)
        if is_built(v)
        else VariableOutline(v.name(), leaf=v, origin=origin(v), **fields)
        for v, fields in zip(node.variables, usage.variables, strict=True)
    )
    rows = tuple(
        RowOutline(shape, row.equality, row.total, uses, row.limit is not None)
        for row, (shape, uses) in zip(node.rows, usage.rows, strict=True)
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
        has_cost=usage.has_cost,
        has_events=node.events is not None,
        has_finite_set=usage.has_finite_set,
        has_built_callbacks=any(is_computed(p) and is_built(p) for p in node.parameters),
        dual_variables=tuple(
            tuple(v for v in own if not is_built(v)) if is_remote else tuple(own)
            for own in (() if c is None else c.dual_variables for c in node.listed)
        ),
    )


def _usage(node: StandardNode) -> _Usage:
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
    return _Usage(
        [
            {
                "shape": Shape.of(v),
                "is_integer": bool(v.attributes["integer"] or v.attributes["boolean"]),
                "has_own_set": v.id in confined,
                "entries": used.get(v.id),
                "decided": decided.get(v.id),
                "role": roles.get(v.id, Role.DECIDED),
                "moves_a_state": v.id in moving,
                "is_added_up": v.id in added,
                "moves_a_queue": v.id in queued,
            }
            for v in node.variables
        ],
        [
            (Shape.of(e), tuple(sorted(position[v.id] for v in e.variables() if v.size)))
            for e in (row.expression for row in node.rows)
        ],
        has_cost=bool(node.cost.variables()),
        has_finite_set=any(isinstance(c, cp.FiniteSet) for c in node.constraints),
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
