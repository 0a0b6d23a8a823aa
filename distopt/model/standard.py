"""A node in standard form: a cost to minimise, and rows that are at most or equal to a bound."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
from cvxpy.constraints import Equality

from distopt.model.checks import check_node
from distopt.model.node import Events, Node, Total


@dataclass
class Row:
    """A queued constraint's left side less its right, or a term of a total."""

    expression: cp.Expression
    equality: bool
    sides: tuple[cp.Expression, ...] = ()  # of a queued constraint
    total: Total | None = None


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


def standard_form(label: Hashable, node: Node) -> StandardNode:
    check_node(label, node)
    maximize = isinstance(node.objective, cp.Maximize)
    cost = -node.objective.expr if maximize else node.objective.expr
    constraints = [c for c in node.constraints if isinstance(c, cp.Constraint)]
    rows = [Row(c.expr, isinstance(c, Equality), tuple(c.args)) for c in node.queued]
    for total, term in node.adds.items():
        term = cp.Expression.cast_to_const(term)
        signed = -term if total.sense == "at_least" else term
        rows.append(Row(signed, total.sense == "equals", total=total))
    parts = [cost, *constraints, *(row.expression for row in rows)]
    variables = [v for v in variables_in(parts) if v.size]
    parameters = parameters_in(parts)
    return StandardNode(
        label, cost, constraints, rows, variables, parameters, maximize, node.events
    )


def variables_in(parts: Iterable[Any]) -> list[cp.Variable]:
    return list({v.id: v for part in parts for v in part.variables()}.values())


def parameters_in(parts: Iterable[Any]) -> list[cp.Parameter]:
    return list({p.id: p for part in parts for p in part.parameters()}.values())
