"""Drift-plus-penalty, exact to the paper."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from distopt.errors import ModelError
from distopt.methods.declaration import Captions, Method, Traits

if TYPE_CHECKING:
    from distopt.methods.control import Control
    from distopt.options import Request


def _defaults(request: Request, traits: Traits) -> dict[str, Any]:
    if traits.is_online and request.totals == "replicated":
        raise ModelError(
            f"totals=\"replicated\" cannot take {traits.oddity}: a node's estimate of another's "
            'decision would need what only that node sees and can do. Use totals="tree".'
        )
    # A run of decisions is never called optimal, so it uses all the slots that it is given.
    max_slots = request.max_slots or (10_000 if traits.is_online else 100_000)
    if request.burn_in >= max_slots:
        raise ModelError(
            f"burn_in={request.burn_in} leaves none of max_slots={max_slots} to average."
        )
    return {
        "tol": 1e-2,
        "max_slots": max_slots,
        "totals": "tree" if traits.is_online else "replicated",
        "V": request.epsilon and 1 / request.epsilon,
    }


def _control() -> type[Control]:
    from distopt.methods.dpp.control import DppControl

    return DppControl


DPP = Method(
    name="dpp",
    own_options=("V", "epsilon", "totals", "burn_in", "on_decision"),
    defaults=_defaults,
    formulation=lambda options: "tree" if options.totals == "tree" else "replicated",
    carries_on=False,  # the paper's queues start empty
    captions=Captions(
        "Queues",
        "The norm of all of Q, Z and J. It levels off as the constraints come to hold; "
        "growth without end is a sign that they cannot.",
    ),
    control=_control,
)
