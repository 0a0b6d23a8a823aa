"""A node in standard form: a cost to minimise, and rows that are at most or equal to a bound."""

from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality

from distopt.model.checks import check_node, check_states
from distopt.model.identity import are_distinct, leaves_in, reconcile
from distopt.model.node import Events, Node, Total
from distopt.model.packing import packed_size
from distopt.model.parts import parameters_in, variables_in
from distopt.model.sketch import Sketch
from distopt.model.updates import Update

CLOSING = -1  # the position of a constraint that closes a flow, and is in no list of the user's


@dataclass
class Row:
    """A queued constraint's left side less its right, or a term of a total."""

    expression: cp.Expression
    equality: bool
    sides: tuple[cp.Expression, ...] = ()  # of a queued constraint
    total: Total | None = None
    limit: cp.Expression | None = None  # the total's bound, if it was taken off this term


class Kin:
    """What nodes of one kind share. The first of them is checked and outlined for all."""

    usage: Any = None  # as `outline` finds it


@dataclass
class StandardNode:
    label: Hashable
    cost: cp.Expression
    constraints: list[cp.Constraint]
    rows: list[Row]  # queued constraints first, then terms
    variables: list[cp.Variable]
    parameters: list[cp.Parameter] = field(default_factory=list)
    maximize: bool = False
    events: Events | None = None
    # The user's constraints and then queued ones, as listed. One that is plain True is None.
    listed: list[cp.Constraint | None] = field(default_factory=list)
    positions: list[int] = field(default_factory=list)  # in that list, of each of `constraints`
    updates: list[Update] = field(default_factory=list)
    # Only as the user gave it, and only if it has no leaves but those listed here.
    kin: Kin | None = field(default=None, init=False)

    @property
    def posed(self) -> list[cp.Expression | cp.Constraint]:
        """All but the updates: what the node decides on."""
        return [self.cost, *self.constraints, *(row.expression for row in self.rows)]

    @property
    def expressions(self) -> list[cp.Expression | cp.Constraint]:
        return [*self.posed, *(part for update in self.updates for part in update)]

    def parameters_needed(self, read: Collection[int]) -> list[cp.Parameter]:
        """``read`` are positions of variables that others decide, and whose bounds are theirs."""
        if not read:
            return self.parameters
        return parameters_in(self.expressions, without=[self.variables[k] for k in read])

    def check_states(self, needed: list[cp.Parameter]) -> None:
        check_states(self.label, [state for state, _ in self.updates], needed, self.bounds)

    @property
    def row_size(self) -> int:
        """How many real numbers its rows hold together."""
        return sum(packed_size(row.expression) for row in self.rows)

    @property
    def bounds(self) -> list[cp.Expression]:
        """Those of its totals' bounds that are expressions."""
        given = (row.total.bound for row in self.rows if row.total is not None)
        return [bound for bound in given if isinstance(bound, cp.Expression)]

    def with_its_leaves(self) -> "StandardNode":
        """An empty variable is not solved for. It takes its one value now."""
        found = variables_in(self.expressions)
        for variable in (v for v in found if not v.size):
            variable.save_value(np.zeros(variable.shape))
        variables = [v for v in found if v.size]
        return replace(self, variables=variables, parameters=parameters_in(self.expressions))


def standard_form(
    label: Hashable, node: Node, kinds: dict[Hashable, Kin] | None = None
) -> StandardNode:
    """``kinds`` are those that have passed their checks, and gains this node's."""
    kinds = {} if kinds is None else kinds
    try:
        model = _restated(label, node)
        is_plain = not model.updates and len(model.constraints) == len(node.constraints)
        sketch = Sketch.of(model.posed) if is_plain else None
    except Exception:
        check_node(label, node)
        raise
    if sketch is None:
        check_node(label, node)
        model = model.with_its_leaves()
    else:
        given = [node, node.objective, node.adds, node.events, node.updates, *model.listed]
        types, senses = map(type, [*given, *node.adds]), (row.equality for row in model.rows)
        key = sketch.key, tuple(sketch.changing), len(node.queued), *types, *senses
        if (kin := kinds.get(key)) is None:
            check_node(label, node)
            kin = kinds[key] = Kin()
        model.variables, model.parameters, model.kin = sketch.variables, sketch.parameters, kin
    # Whether it decides a variable that it has only in updates is for the plan to say.
    posed = {variable.id for variable in variables_in(model.posed)} if model.updates else None
    read = [k for k, v in enumerate(model.variables) if posed is not None and v.id not in posed]
    model.check_states(model.parameters_needed(read))
    return model


def _restated(label: Hashable, node: Node) -> StandardNode:
    """Before any check, and without its leaves."""
    maximize = isinstance(node.objective, cp.Maximize)
    cost = -node.objective.expr if maximize else node.objective.expr
    listed = [c if isinstance(c, cp.Constraint) else None for c in node.constraints]
    positions = [k for k, constraint in enumerate(listed) if constraint is not None]
    constraints = [node.constraints[k] for k in positions]
    rows = [Row(c.expr, isinstance(c, Equality), tuple(c.args)) for c in node.queued]
    for total, term in node.adds.items():
        term = cp.Expression.cast_to_const(term)
        signed = -term if total.sense == "at_least" else term
        rows.append(Row(signed, total.sense == "equals", total=total))
    return StandardNode(
        label,
        cost,
        constraints,
        rows,
        [],
        [],
        maximize,
        node.events,
        listed + node.queued,
        positions,
        [Update.of(*pair) for pair in node.updates.items()],
    )


def reconcile_nodes(models: Iterable[StandardNode]) -> None:
    """After this, an id means one thing in all of them, wherever they were made."""
    models = list(models)
    if not are_distinct(leaves_in(part for model in models for part in _holding_leaves(model))):
        reconcile([(f"node {m.label!r}", [*m.expressions, *m.bounds, *m.listed]) for m in models])


def _holding_leaves(model: StandardNode) -> list[Any]:
    own = [*model.variables, *model.parameters] if model.kin else model.expressions + model.listed
    return own + model.bounds
