"""ADMM, which finishes a static convex problem with no tuning."""

from __future__ import annotations

from typing import TYPE_CHECKING

from distopt.methods.declaration import Captions, Method, Traits

if TYPE_CHECKING:
    from distopt.methods.control import Control


def _refusal(traits: Traits) -> str | None:
    return traits.oddity and (
        f'method="admm" cannot take {traits.oddity}: it converges only when every slot poses the '
        'same convex problem. Use method="dpp", whose constraints hold on average.'
    )


def _control() -> type[Control]:
    from distopt.methods.admm.control import AdmmControl

    return AdmmControl


ADMM = Method(
    name="admm",
    own_options=("faults",),
    refusal=_refusal,
    defaults=lambda request, traits: {"tol": 1e-4, "max_slots": 20_000},
    formulation=lambda options: "transfers",
    carries_on=True,
    captions=Captions(
        "Multipliers",
        "The norm of the multipliers, which admm keeps in place of queues. Growth without "
        "end is a sign that the constraints cannot all hold.",
        " Only the last point is at the agreed values; the rest are at each node's own.",
    ),
    control=_control,
)
