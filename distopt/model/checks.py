"""Whether one node is a convex problem with usable data."""

from collections.abc import Hashable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import Equality, Inequality

from distopt.errors import ModelError, describe_user_error
from distopt.model.node import Node, Total
from distopt.model.parts import parameters_in, parts_in
from distopt.model.state import Queue, State

_DCP_HELP = "Rewrite it by cvxpy's DCP rules; expression.is_dcp() shows which part breaks them."


def check_node(label: Hashable, node: Any) -> None:
    """Raises a ModelError that names the node and the part at fault."""
    if not isinstance(node, Node):
        raise ModelError(
            f"Node {label!r} is {type(node).__name__}. Give a distopt.Node, or None for a relay."
        )
    try:
        _check_objective(node.objective)
        for number, constraint in enumerate(node.constraints):
            _check_constraint(f"constraints[{number}]", constraint)
        for number, constraint in enumerate(node.queued):
            _check_constraint(f"queued[{number}]", constraint)
            if not isinstance(constraint, Equality | Inequality):
                raise ModelError(
                    f"queued[{number}] is not a <=, >= or == between cvxpy expressions. "
                    "Move it to the constraints."
                )
        if not isinstance(node.adds, Mapping):
            raise ModelError("adds must be a dict from each distopt.Total to the node's term.")
        for total, term in node.adds.items():
            _check_term(total, term)
        if node.events is not None and not callable(node.events):
            raise ModelError("events must be a function of (rng, slot).")
        if not isinstance(node.updates, Mapping):
            raise ModelError("updates must be a dict from each distopt.State to its next value.")
        for state, update in node.updates.items():
            _check_update(state, update)
    except ModelError as fault:
        raise ModelError(f"Node {label!r}: {fault}") from None


def check_states(
    label: Hashable, own: list[State], used: list[cp.Parameter], bounds: list[cp.Expression]
) -> None:
    """Only the node that updates a State knows its value."""
    for state in (p for p in parameters_in(bounds) if isinstance(p, State)):
        raise ModelError(
            f"Node {label!r}: State {state.name()!r} is in a total's bound. Move it into the term "
            "of the node that updates it."
        )
    for state in (p for p in used if isinstance(p, State) and not any(p is s for s in own)):
        raise ModelError(
            f"Node {label!r} uses State {state.name()!r}, but does not update it. Give it an entry "
            "in updates=. If it is another node's, only that node knows it: share a variable."
        )


def check_parameters(
    where: str, parameters: list[cp.Parameter], remedy: str = "Set its .value before solving."
) -> None:
    for parameter in parameters:
        value = parameter_value(where, parameter)
        if value is None:
            raise ModelError(f"{where}: Parameter {parameter.name()!r} has no value. {remedy}")
        if np.isnan(_entries(value)).any():
            raise ModelError(
                f"{where}: Parameter {parameter.name()!r} holds NaN. Fill or drop the missing data."
            )


def parameter_value(where: str, parameter: cp.Parameter) -> Any:
    try:
        return parameter.value
    except Exception as error:
        raise ModelError(
            f"{where}: the callback of Parameter {parameter.name()!r} gave no value that it can "
            f"take: {describe_user_error(error)}"
        ) from error


def common_sense(maximizes: Mapping[Hashable, bool]) -> bool:
    """Whether all the nodes maximise, which they must if any does."""
    first = {sense: label for label, sense in reversed(list(maximizes.items()))}
    if not first:
        raise ModelError("No node has a model. Give at least one distopt.Node.")
    if len(first) > 1:
        raise ModelError(
            f"Node {first[False]!r} has Minimize and node {first[True]!r} has Maximize. "
            "Negate one kind so that all agree."
        )
    return True in first


def _check_objective(objective: Any) -> None:
    if not isinstance(objective, cp.Minimize | cp.Maximize):
        raise ModelError(
            f"the objective is {type(objective).__name__}. "
            "Wrap the cost in cp.Minimize(...) or cp.Maximize(...), or give a cp.Problem."
        )
    _check_data("the objective", objective.expr)
    if not objective.is_dcp():
        wanted = "concave" if isinstance(objective, cp.Maximize) else "convex"
        raise ModelError(f"the objective, {_brief(objective)}, is not {wanted}. {_DCP_HELP}")


def _check_constraint(where: str, constraint: Any) -> None:
    if isinstance(constraint, bool | np.bool_):
        if not constraint:
            raise ModelError(f"{where} is False, so the node's set is empty. Check its data.")
        return
    if not isinstance(constraint, cp.Constraint):
        raise ModelError(
            f"{where} is {type(constraint).__name__}, not a cvxpy constraint. "
            "Give a flat list of constraints."
        )
    may_be_infinite = isinstance(constraint, Inequality) and where.startswith("constraints")
    for side in constraint.args:
        _check_data(where, side, may_be_infinite and side.is_constant())
    if not constraint.is_dcp():
        raise ModelError(f"{where}, {_brief(constraint)}, is not convex. {_DCP_HELP}")


def _check_term(total: Any, term: Any) -> None:
    if not isinstance(total, Total):
        raise ModelError(f"adds has the key {total!r}. Its keys must be distopt.Total objects.")
    where = f"the term of total {total.name!r}"
    term = _expression(where, term)
    if term.is_complex():
        raise ModelError(f"{where} is complex. Make totals of its real and imaginary parts.")
    wanted, fits = {
        "at_most": ("convex", term.is_convex),
        "at_least": ("concave", term.is_concave),
        "equals": ("affine", term.is_affine),
    }[total.sense]
    if not fits():
        raise ModelError(
            f"{where}, {_brief(term)}, must be {wanted} for the problem to be convex, "
            f"since the total has {total.sense}=. {_DCP_HELP}"
        )


def _check_update(state: Any, update: Any) -> None:
    if not isinstance(state, State):
        raise ModelError(f"updates has the key {state!r}. Its keys must be States or Queues.")
    where = f"the update of {type(state).__name__} {state.name()!r}"
    update = _expression(where, update)
    if update.is_complex():
        raise ModelError(f"{where} is complex. Make States of its real and imaginary parts.")
    if update.shape != state.shape and update.size != 1:
        raise ModelError(
            f"{where} has shape {update.shape}, and its initial value {state.shape}. "
            "Give initial= that shape."
        )
    # A Queue's price is never negative, and any other's can be.
    wanted, fits = ("affine", update.is_affine)
    if isinstance(state, Queue):
        wanted, fits = ("convex", update.is_convex)
    if state.target is not None and not fits():
        raise ModelError(
            f"{where}, {_brief(update)}, must be {wanted}, since it is a part of each slot's "
            f"objective. {_DCP_HELP}"
        )


def _expression(where: str, given: Any) -> cp.Expression:
    try:
        expression = cp.Expression.cast_to_const(given)
    except Exception as error:
        raise ModelError(f"{where} is no cvxpy expression or number ({error}).") from None
    _check_data(where, expression)
    return expression


def _check_data(where: str, expression: cp.Expression, may_be_infinite: bool = False) -> None:
    for constant in (p for p in parts_in([expression]) if isinstance(p, cp.Constant)):
        entries = _entries(constant.value)
        if np.isfinite(entries).all():
            continue
        if np.isnan(entries).any():
            raise ModelError(f"{where} holds NaN. Fill or drop the missing data.")
        if not may_be_infinite:
            raise ModelError(f"{where} holds an infinite number. Replace it with a finite one.")


def _entries(value: Any) -> Any:
    return value.data if sp.issparse(value) else value


def _brief(item: Any) -> str:
    text = " ".join(str(item).split())
    return text if len(text) <= 80 else text[:77] + "..."
