"""What a state is of, so that it is never taken for another problem's."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp

from distopt.arrays import Floats
from distopt.model.coarse_fingerprint import coarse_digest
from distopt.model.fingerprint import digest, model_digest
from distopt.model.plan import Plan
from distopt.options import Options
from distopt.runtime.deployment import Deployment


def identities(
    deployment: Deployment, plan: Plan, bounds: Floats, options: Options
) -> Callable[[str], dict[str, Any]]:
    """By method, what a run must match to resume from a checkpoint."""
    if plan.regime.is_stepped:  # its Parameters are inputs, which will have moved on by then
        digests = (deployment.digest(partial(model_digest, parameters=[])),) * 2
    else:
        digests = deployment.digest(coarse_digest), deployment.digest(model_digest)
    return partial(_identity, plan, bounds, options, *digests)


def _identity(
    plan: Plan, bounds: Floats, options: Options, coarse_model: int, model: int, method: str
) -> dict[str, Any]:
    parts = [coarse_model, *plan.network.labels, _wiring_digest(plan, method)]
    if plan.is_controlled and (rules := plan.slot_rules()):
        parts += [*plan.regime, rules.is_exact.tolist()]
    kind = {"online": plan.regime.is_stepped, "each_slot": options.each_slot}
    return {
        "method": method,
        "totals": options.totals,
        "V": options.V,
        "burn_in": options.burn_in,
        "seed": options.seed,
        "faults": options.faults and repr(options.faults),
        "patience": options.patience,
        **(kind if plan.is_controlled else {}),
        "problem": digest([*map(str, parts), bounds]),
        "model": model,
        "cvxpy": cp.__version__,
        **({"pieces": True} if plan.channels.cut else {}),
    }


def layout_digest(plan: Plan, method: str) -> int:
    """Of what a state's arrays stand for, which a warm start must match."""
    trees = plan.trees
    online = [(n, own.has_events, own.is_online) for n, own in plan.outlines.items()]
    rows = trees.size.tobytes(), trees.seat_node[trees.row_seats].tobytes()
    pieces = [c.entries.tobytes() for c in plan.channels.all if c.entries is not None]
    states = [(state.origin, state.shape) for state in plan.states]
    return digest(
        [str(_wiring_digest(plan, method)), str([online, states, plan.is_online]), *rows, *pieces]
    )


def _wiring_digest(plan: Plan, method: str) -> int:
    """It is part of a checkpoint's identity, and so can never cover more than it does."""
    return digest([method, *(array.tobytes() for array in vars(plan.wiring).values())])
