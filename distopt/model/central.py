"""The whole problem as one cvxpy problem, to check an answer against."""

from collections.abc import Hashable, Mapping
from typing import Any

import cvxpy as cp

from distopt.errors import ModelError
from distopt.model.checks import common_sense
from distopt.model.identity import is_original
from distopt.model.node import Node, Total
from distopt.model.standard import Kin, StandardNode, reconcile_nodes, standard_form


def no_central_problem(cause: str) -> ModelError:
    return ModelError(
        f"{cause}, so there is no single central problem. "
        "Compare with a scenario model of your own."
    )


def central_problem(nodes: Mapping[Hashable, Node]) -> cp.Problem:
    kinds: dict[Hashable, Kin] = {}
    models = [standard_form(label, node, kinds) for label, node in nodes.items()]
    reconcile_nodes(models)
    terms: dict[Total, list[Any]] = {}
    constraints = []
    for label, node in nodes.items():
        if node.events is not None or node.updates:
            raise no_central_problem(
                f"Node {label!r} has {'States' if node.updates else 'random events'}"
            )
        constraints += [c for c in node.constraints + node.queued if isinstance(c, cp.Constraint)]
        for total, term in node.adds.items():
            terms.setdefault(total, []).append(cp.Expression.cast_to_const(term))
    for total, added in terms.items():
        whole = _sum(added)
        if total.sense == "equals":
            constraints.append(whole == total.bound)
        else:
            at_most = total.sense == "at_most"
            constraints.append(whole <= total.bound if at_most else whole >= total.bound)
    maximizes = {label: isinstance(node.objective, cp.Maximize) for label, node in nodes.items()}
    sense = cp.Maximize if common_sense(maximizes) else cp.Minimize
    objective = sense(_sum([node.objective.expr for node in nodes.values()]))
    objective, *constraints = _without_copies([objective, *constraints], models)
    return cp.Problem(objective, constraints)


def _without_copies(parts: list[Any], models: list[StandardNode]) -> list[Any]:
    """With one object for a variable and its pickled copies, which cvxpy may count apart."""
    variables = [variable for model in models for variable in model.variables]
    chosen = {variable.id: variable for variable in sorted(variables, key=is_original)}
    swaps = {id(v): chosen[v.id] for v in variables if v is not chosen[v.id]}
    return [
        part.tree_copy(swaps) if swaps and any(id(v) in swaps for v in part.variables()) else part
        for part in parts
    ]


def _sum(parts: list[cp.Expression]) -> cp.Expression:
    """In halves, because adding one part at a time takes cvxpy quadratic time."""
    half = len(parts) // 2
    return _sum(parts[:half]) + _sum(parts[half:]) if half else parts[0]
