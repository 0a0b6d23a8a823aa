"""What a state is of, so that it is never taken for another problem's."""

from typing import Any

from distopt.arrays import Floats
from distopt.model.fingerprint import digest
from distopt.model.plan import Plan
from distopt.options import Options


def identity_of(
    plan: Plan, bounds: Floats, options: Options, coarse_model: int, model: int, method: str
) -> dict[str, Any]:
    """What a run must match to resume from a checkpoint. The models are digests."""
    parts = [coarse_model, *plan.network.labels, _wiring_digest(plan, method)]
    return {
        "method": method,
        "totals": options.totals,
        "V": options.V,
        "burn_in": options.burn_in,
        "seed": options.seed,
        "problem": digest([*map(str, parts), bounds]),
        "model": model,
        **({"pieces": True} if plan.channels.cut else {}),
    }


def layout_digest(plan: Plan, method: str) -> int:
    """Of what a state's arrays stand for, which a warm start must match."""
    trees = plan.trees
    online = [(n, own.has_events, own.is_online) for n, own in plan.outlines.items()]
    rows = trees.size.tobytes(), trees.seat_node[trees.row_seats].tobytes()
    pieces = [c.entries.tobytes() for c in plan.channels.all if c.entries is not None]
    return digest([str(_wiring_digest(plan, method)), str(online), *rows, *pieces])


def _wiring_digest(plan: Plan, method: str) -> int:
    """It is part of a checkpoint's identity, and so can never cover more than it does."""
    return digest([method, *(array.tobytes() for array in vars(plan.wiring).values())])
