"""Turns a subproblem that has no answer into an error that says what to change."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from distopt.arrays import Floats, joined, largest
from distopt.errors import DistoptError
from distopt.limits import FAR
from distopt.local.by_cvxpy import ByCvxpy
from distopt.local.measure import value_of, violation
from distopt.local.outcome import EmptySet, Outcome, QueuedUnmet, SolveFailed, UnboundedSubproblem
from distopt.local.program import state
from distopt.model.blocks import Block
from distopt.model.packing import assign_all, pack, packed_size
from distopt.model.standard import CLOSING

_CLEAR_FALL = 1e-4  # of an objective: far more than any solver leaves


def explain_failure(block: Block, outcomes: list[Outcome]) -> DistoptError:
    """``outcomes`` are every solver's, with any direction of descent given in the outputs."""
    node = f"Node {block.label!r}"
    statuses = {outcome.status for outcome in outcomes}
    # Ask again with no cost, whose scale may have misled the solvers.
    if _is_empty(block):
        if block.queued and not _is_empty(replace(block, queued=[])):
            return QueuedUnmet(
                f"No point of node {block.label!r}'s set meets its queued constraints."
            )
        owner = node if block.estimate_of is None else f"Node {block.estimate_of!r}"
        return EmptySet(
            f"{owner}: its set is empty, since no point meets all of its constraints and its "
            f"variables' bounds. {_remedy_for_empty(block)}"
        )
    if "unbounded" in statuses:
        whose = (
            ""
            if block.estimate_of is None
            else f", which it estimates for node {block.estimate_of!r}"
        )
        return UnboundedSubproblem(
            f"{node}: its subproblem is unbounded along {_culprits(block, outcomes)}{whose}."
        )
    return SolveFailed(
        f"{node}: no solver could solve its subproblem ({len(outcomes)} attempts). Give its "
        f"variables ({_names(list(block.variables.values()))}) finite bounds, rescale its data "
        "to be nearer 1, or name another solver with solver=."
    )


def _remedy_for_empty(block: Block) -> str:
    listed = zip(block.constraints, block.sources, strict=False)
    if closed := [c.variables()[0] for c, (_, position) in listed if position == CLOSING]:
        return (
            f"It must hold {_names(closed)} at 0 towards a node that has left. Let that be 0, by a "
            "limit that is a Parameter, or add the node again."
        )
    return "Loosen or correct them."


def check_attained(block: Block, prices: Floats, outputs: Floats) -> None:
    """A cost such as −log x falls for ever with no ray to prove it, so a solver stops far out."""
    if largest(outputs) < FAR:
        return
    size = sum(map(packed_size, block.variables.values()))
    far = np.where(np.abs(outputs[:size]) < FAR, 0.0, outputs[:size])

    def objective(values: Floats) -> float:
        assign_all(block.variables.values(), values)
        rows = (pack(value_of(row.expression)) for row in block.rows.values())
        return float(np.real(value_of(block.cost)).item() + prices @ joined([values, *rows]))

    here, further = objective(outputs[:size]), objective(outputs[:size] + far)
    limits = [*block.constraints, *(c for v in block.variables.values() for c in v.domain)]
    if further < here - _CLEAR_FALL * abs(here) and all(violation(c) == 0 for c in limits):
        raise explain_failure(block, [Outcome("unbounded", np.r_[far, outputs[size:]])])


def _is_empty(block: Block) -> bool:
    program = state(block.without_cost(), with_slack=True)
    nothing = np.zeros(program.outputs.size)
    is_integer = cp.Problem(cp.Minimize(0), [program.outputs == 0]).is_mixed_integer()
    solver = cp.HIGHS if is_integer else cp.CLARABEL
    return ByCvxpy(program, nothing, 1.0, solver).solve(nothing).status == "infeasible"


def _culprits(block: Block, outcomes: list[Outcome]) -> str:
    variables = list(block.variables.values())
    rays = [o.point for o in outcomes if o.status == "unbounded" and o.point is not None]
    if rays:
        ends = np.cumsum([packed_size(v) for v in variables])
        reach = [largest(part) for part in np.split(rays[0], ends)[:-1]]
        variables = [v for v, far in zip(variables, reach, strict=True) if far >= 1e-3 * max(reach)]
    return f"variable{'s' if len(variables) > 1 else ''} {_names(variables)}"


def _names(variables: list[cp.Variable]) -> str:
    more = ", ..." if len(variables) > 5 else ""
    return ", ".join(repr(variable.name()) for variable in variables[:5]) + more
