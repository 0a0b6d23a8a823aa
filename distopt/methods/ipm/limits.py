"""Dense matrices that are too large for the method. Their sizes are known before any is made."""

import numpy as np

from distopt.arrays import Ints
from distopt.errors import ModelError
from distopt.local.problems import LocalProblems
from distopt.methods.ipm.cones.product import describe
from distopt.methods.ipm.cones.second_order import SecondOrder
from distopt.methods.ipm.fill import could_fill_in
from distopt.methods.ipm.fronts import Fronts
from distopt.model.plan import Plan

# Each is formed and factored in every step, and a front is also sent. This one takes 128 MB.
MOST_DENSE_ROWS = 4000
_NEED = (
    'method="ipm" would need a dense matrix of {:,} rows, and its limit is '
    + f"{MOST_DENSE_ROWS:,}."
)


def too_wide(plan: Plan, group_of: Ints) -> str | None:
    if not group_of.any():
        return None
    fronts = Fronts(plan.wiring, plan.trees, group_of)
    sizes = fronts.holds * fronts.sizes
    widest = int(sizes.sum(axis=1).argmax())
    if (width := sizes[widest].sum()) <= MOST_DENSE_ROWS:
        return None
    largest, count = int(sizes[widest].argmax()), np.count_nonzero(sizes[widest])
    channel = plan.channels.all[fronts.channels[largest]]
    cause = f"{channel}, with {channel.shape.size:,} entries"
    if count > 1:
        cause = f"{count:,} variables or totals, of which the largest is {cause}"
    nodes = plan.network.names(np.flatnonzero(group_of == widest))
    return (
        f"{_NEED.format(width)} The actor of {nodes} shares or passes on {cause}. "
        'Use method="admm", or fewer actors, so that less is shared between them.'
    )


def may_fill_in(plan: Plan) -> bool:
    """Unlike the other two, this is no certainty: the nodes' models may be sparse."""
    return could_fill_in(plan, MOST_DENSE_ROWS)


def too_dense(local: LocalProblems) -> str | None:
    try:
        forms = local.forms()
    except ModelError as error:
        return str(error)
    for placed in forms:
        for kind, rows, _ in map(describe, placed.form.other_cones):
            if rows > MOST_DENSE_ROWS and kind is not SecondOrder:
                variable = max(placed.block.variables.values(), key=lambda v: v.size)
                return (
                    f"{_NEED.format(rows)} Node {placed.block.label!r} has a "
                    f"{kind.__name__.lower()} cone of that size, and its largest variable is "
                    f'{variable.name()!r}. Use method="admm".'
                )
    return None
