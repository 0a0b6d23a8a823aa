"""A total's bound that holds variables or may change, which one node carries in its term."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from distopt.model.identity import Origin, origin
from distopt.model.node import Total
from distopt.model.outline import Outline
from distopt.model.packing import broadcast
from distopt.model.standard import Row, StandardNode


class Carried(NamedTuple):
    total: Total
    dimensions: tuple[int, ...]  # of its terms


def is_carried(total: Total, is_open: bool) -> bool:
    """``is_open`` says that any Parameter may change in any slot."""
    return total._has_variables or (is_open and total._has_parameters)


def carriers(outlines: Mapping[int, Outline], is_open: bool) -> dict[int, list[Carried]]:
    """By node. It is the one that has most of the bound's variables, so that few become common."""
    users: dict[int, list[int]] = defaultdict(list)  # by the identity of a total
    bounds: dict[int, Carried] = {}
    for node, outline in sorted(outlines.items()):
        for row in outline.rows:
            if row.total is not None and is_carried(row.total, is_open):
                users[row.total._identity].append(node)
                bounds.setdefault(row.total._identity, Carried(row.total, row.shape.dimensions))
    if not bounds:
        return {}
    holders: dict[Origin, list[int]] = defaultdict(list)
    for node, outline in outlines.items():
        for variable in outline.variables:
            holders[variable.origin].append(node)

    chosen: dict[int, list[Carried]] = defaultdict(list)
    for identity, carried in bounds.items():
        held = Counter(n for v in carried.total.bound.variables() for n in holders[origin(v)])
        adding = set(users[identity])
        # A total of one node may have been made by `build`, where no other node can see it.
        candidates = adding if len(adding) == 1 else adding.union(held)
        chosen[max(candidates, key=lambda n: (held[n], n in adding, -n))].append(carried)
    return dict(chosen)


def carrying(model: StandardNode, bounds: Iterable[Carried]) -> StandardNode:
    rows = list(model.rows)
    for total, dimensions in bounds:
        total._check_bound()
        total._check_shape(total.bound.shape, dimensions)
        limit = -total.bound if total.sense == "at_least" else total.bound
        if limit.shape != dimensions:
            limit = broadcast(limit.sum() if limit.size == 1 else limit, dimensions)
        own = (k for k, r in enumerate(rows) if r.total and r.total._identity == total._identity)
        if (k := next(own, None)) is None:
            rows.append(Row(-limit, total.sense == "equals", total=total, limit=limit))
        else:
            rows[k] = replace(rows[k], expression=rows[k].expression - limit, limit=limit)
    return replace(model, rows=rows).with_its_leaves()
