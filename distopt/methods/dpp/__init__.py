"""Drift-plus-penalty, exact to the paper."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from distopt.errors import ModelError
from distopt.methods.declaration import Captions, Method, Traits

if TYPE_CHECKING:
    from distopt.methods.control import Control
    from distopt.options import Request


def _defaults(request: Request, traits: Traits) -> dict[str, Any]:
    is_online = traits.is_online or traits.has_exact_totals or request.each_slot
    if is_online and request.totals == "replicated":
        oddity = traits.oddity or "each_slot"
        raise ModelError(
            f"totals=\"replicated\" cannot take {oddity}: a node's estimate of another's "
            'decision would need what only that node sees and can do. Use totals="tree".'
        )
    # A run of decisions is never called optimal, so it uses all the slots that it is given.
    max_slots = request.max_slots or (10_000 if is_online else 100_000)
    if request.burn_in >= max_slots and not traits.is_stepped:
        raise ModelError(
            f"burn_in={request.burn_in} leaves none of max_slots={max_slots} to average."
        )
    return {
        "tol": 1e-2,
        "max_slots": max_slots,
        "totals": "tree" if is_online else "replicated",
        # Choosing V rescales the queues as the run goes, and a real one cannot be rescaled.
        "V": 1 / request.epsilon if request.epsilon else 1.0 if traits.has_targets else None,
    }


def _control() -> type[Control]:
    from distopt.methods.dpp.control import DppControl

    return DppControl


DPP = Method(
    name="dpp",
    own_options=(
        "V",
        "epsilon",
        "totals",
        "burn_in",
        "each_slot",
        "on_decision",
        "faults",
        "patience",
    ),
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
