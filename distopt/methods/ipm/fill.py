"""How dense the factors could become if one group held every node, going by the plan alone.

It takes each node to tie all that it shares together, and eliminates the least tied channel first.
"""

import heapq
from collections import defaultdict

import numpy as np

from distopt.model.plan import Plan


def could_fill_in(plan: Plan, most_rows: int) -> bool:
    """Whether a dense block of more rows than that may arise."""
    wiring, sizes = plan.wiring, plan.trees.size.tolist()
    is_shared = np.bincount(wiring.channel[wiring.own], minlength=len(sizes)) > 1
    if plan.trees.size[is_shared].sum() <= most_rows:
        return False
    ports = wiring.own & is_shared[wiring.channel]
    # A clique is a set of channels that are all tied. At first there is one for each node.
    cliques: dict[int, set[int]] = defaultdict(set)
    holders: dict[int, set[int]] = defaultdict(set)
    for node, channel in np.c_[wiring.node, wiring.channel][ports].tolist():
        cliques[node].add(channel)
        holders[channel].add(node)

    queue = [(0, channel) for channel in sorted(holders)]
    while queue:
        known_rows, channel = heapq.heappop(queue)
        if channel not in holders:
            continue
        merging = set(holders[channel])
        tied = set().union(*(cliques[k] for k in merging))
        if (rows := sum(sizes[other] for other in tied)) > known_rows:
            heapq.heappush(queue, (rows, channel))
            continue
        if rows > most_rows:
            return True
        merged = min(merging)
        for other in tied:
            holders[other] -= merging
            if holders[other]:
                holders[other].add(merged)
            else:
                del holders[other]
        cliques[merged] = {other for other in tied if other in holders}
    return False
