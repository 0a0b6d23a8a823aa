"""A primal-dual interior-point method, whose Newton system is eliminated up the groups' tree."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from distopt.errors import ModelError
from distopt.methods.declaration import Captions, Method, Traits

if TYPE_CHECKING:
    from distopt.methods.control import Control
    from distopt.options import Request


def _refusal(traits: Traits) -> str | None:
    return traits.oddity and (
        f'method="ipm" cannot take {traits.oddity}: its Newton steps are on one fixed convex '
        'problem. Use method="dpp", whose constraints hold on average.'
    )


def _defaults(request: Request, traits: Traits) -> dict[str, Any]:
    if request.local_solver is not None:
        name = "solver_options" if request.solver is None else "solver"
        raise ModelError(
            f'method="ipm" solves no subproblems, so it has no use for {name}=. Leave it out, or '
            'use method="admm".'
        )
    # Tens of steps are usual, but a linear program with thousands of scenarios can take hundreds.
    return {"tol": 1e-7, "max_slots": 500}


def _control() -> type[Control]:
    from distopt.methods.ipm.control import IpmControl

    return IpmControl


IPM = Method(
    name="ipm",
    reasons={
        "faults": 'method="ipm" cannot take faults: a Newton step is one linear solve over the '
        'whole graph, and needs every message. Use method="admm" or "dpp".'
    },
    refusal=_refusal,
    defaults=_defaults,
    formulation=lambda options: "transfers",  # as admm has, so that it can take over from that
    carries_on=True,
    captions=Captions(
        "Multipliers",
        "The norm of the multipliers, which ipm has in units of its own. Growth without end is a "
        "sign that the constraints cannot all hold.",
        " Only the last point is of your own expressions; the rest are the method's estimates.",
    ),
    control=_control,
)
