"""Which groups exchange messages under a plan."""

from collections.abc import Collection

import numpy as np

from distopt.arrays import Ints
from distopt.cluster.crew import Peers
from distopt.model.plan import Plan


def peers_of(plan: Plan, group_of: Ints, without: Collection[int] = ()) -> dict[int, Peers]:
    """Just those that a link in use or a branch of a tree runs between."""

    def pairs(here: Ints, there: Ints) -> set[tuple[int, int]]:
        found = set(zip(group_of[here].tolist(), group_of[there].tolist(), strict=True))
        return {pair for a, b in found if a != b for pair in [(a, b), (b, a)]}

    talking: set[tuple[int, int]] = set()
    for own in filter(None, [plan, plan.exact]):
        talking |= pairs(*own.wiring.neighbours()) | pairs(*own.trees.branches())
    linked = pairs(*np.array(plan.network.links, np.intp).reshape(-1, 2).T)
    peers = {g: Peers([], []) for g in range(group_of.max() + 1) if g not in without}
    for a, b in sorted(talking):
        if a in peers and b in peers:
            (peers[a].linked if (a, b) in linked else peers[a].relayed).append(b)
    return peers
