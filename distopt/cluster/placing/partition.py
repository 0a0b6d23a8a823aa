"""Splitting nodes into parts of given sizes, with few links between the parts.

Each cut in two is multilevel: merge neighbours, cut the small graph, then unmerge and improve the
cut with the moves of Fiduccia and Mattheyses. The libraries that do this lack wheels for ARM.
"""

import heapq
import random
from collections.abc import Sequence
from dataclasses import dataclass

_SMALL = 40  # a graph of this many nodes is cut directly
_STARTS = 6  # the cut of a small graph depends on the node that it grows from
_PATIENCE = 150  # moves in a row that may bring nothing, to get out of a local optimum
_MOST_PASSES = 8  # later ones gain next to nothing


@dataclass
class _Graph:
    links: list[dict[int, int]]  # by node: each neighbour, and how many links that stands for
    weights: list[int]  # by node: how many nodes it stands for


@dataclass(order=True)
class _Cut:
    imbalance: int  # beyond what merged nodes make unavoidable
    links: int
    sides: list[int]


def partition(
    neighbours: Sequence[Sequence[int]], nodes: list[int], sizes: Sequence[int]
) -> list[list[int]]:
    """Parts of just these sizes, each in the order of ``nodes``. It always gives the same ones."""
    if len(sizes) < 2:
        return [nodes for _ in sizes]
    halves = sizes[: len(sizes) // 2], sizes[len(sizes) // 2 :]
    size = sum(halves[0])
    if size in (0, len(nodes)) or max(sizes) == 1:
        sides = [int(k >= size) for k in range(len(nodes))]  # no cut is better than another
    else:
        local = {node: k for k, node in enumerate(nodes)}
        links = [{local[m]: 1 for m in neighbours[n] if m in local} for n in nodes]
        sides = _cut(_Graph(links, [1] * len(nodes)), size, random.Random(0)).sides
    parts = []
    for side, half in enumerate(halves):
        own = [node for node, its in zip(nodes, sides, strict=True) if its == side]
        parts += partition(neighbours, own, half)
    return parts


def _cut(graph: _Graph, size: int, rng: random.Random) -> _Cut:
    """With a weight of ``size`` on side 0."""
    count = len(graph.weights)
    if count <= _SMALL:
        seeds = rng.sample(range(count), min(_STARTS, count))
        starts = [[int(node != seed) for node in range(count)] for seed in seeds]
    else:
        merged_into = _pair_off(graph, rng)
        coarse = _cut(_merge(graph, merged_into), size, rng)
        starts = [[coarse.sides[merged] for merged in merged_into]]
    return min(_improve(graph, sides, size) for sides in starts)


def _pair_off(graph: _Graph, rng: random.Random) -> list[int]:
    """Each node's number in a smaller graph, which it shares with at most one other."""
    links, weights = graph.links, graph.weights
    order = rng.sample(range(len(links)), len(links))
    order.sort(key=lambda node: len(links[node]))  # those with the least choice go first
    partner: dict[int, int] = {}
    # The leaves of a star have no free neighbour, so they pair with each other.
    waiting_at: dict[int | None, int] = {}
    for node in order:
        if node in partner:
            continue
        own = links[node]
        if free := [other for other in own if other not in partner]:
            mate = max(free, key=lambda other: own[other] / weights[other])
        elif (hub := max(own, key=own.__getitem__, default=None)) in waiting_at:
            mate = waiting_at.pop(hub)
        else:
            mate = waiting_at[hub] = node
        partner[node], partner[mate] = mate, node
    numbers: dict[int, int] = {}
    return [numbers.setdefault(min(n, partner[n]), len(numbers)) for n in range(len(links))]


def _merge(graph: _Graph, merged_into: list[int]) -> _Graph:
    count = max(merged_into) + 1
    merged = _Graph([{} for _ in range(count)], [0] * count)
    for node, a in enumerate(merged_into):
        merged.weights[a] += graph.weights[node]
        own = merged.links[a]
        for other, links in graph.links[node].items():
            if (b := merged_into[other]) != a:
                own[b] = own.get(b, 0) + links
    return merged


def _improve(graph: _Graph, sides: list[int], size: int) -> _Cut:
    best = _move_each_once(graph, sides, size)
    for _ in range(_MOST_PASSES - 1):
        found = _move_each_once(graph, best.sides.copy(), size)
        if (found.imbalance, found.links) >= (best.imbalance, best.links):
            break
        best = found
    return best


def _move_each_once(graph: _Graph, sides: list[int], size: int) -> _Cut:
    """Moves the cheapest node across, even at a loss, and keeps the best cut that it passes."""
    links, weights = graph.links, graph.weights
    slack = max(weights) - 1
    excess = sum(weight for weight, side in zip(weights, sides, strict=True) if not side) - size
    crossing = [
        sum([count for other, count in own.items() if sides[other] != side])
        for own, side in zip(links, sides, strict=True)
    ]
    costs = [sum(own.values()) - 2 * out for own, out in zip(links, crossing, strict=True)]
    # Nodes at the cut go first, and among equals those beside the latest move.
    queues: list[list[tuple[bool, int, int, int]]] = [[], []]
    for node, side in enumerate(sides):
        queues[side].append((not crossing[node] and bool(links[node]), costs[node], 0, node))
    for queue in queues:
        heapq.heapify(queue)

    cut = sum(crossing) // 2
    best, kept = (max(abs(excess) - slack, 0), cut), 0
    moved: dict[int, None] = {}  # in order
    while len(moved) - kept < _PATIENCE:
        for queue in queues:
            while queue and (queue[0][3] in moved or queue[0][1] != costs[queue[0][3]]):
                heapq.heappop(queue)
        givers = queues if abs(excess) <= slack else [queues[excess < 0]]
        if not any(givers):
            break
        node = heapq.heappop(min(filter(None, givers), key=lambda queue: queue[0]))[3]
        moved[node] = None
        cut += costs[node]
        excess += weights[node] if sides[node] else -weights[node]
        sides[node] ^= 1
        for other, count in links[node].items():
            if other not in moved:
                costs[other] += 2 * count if sides[other] == sides[node] else -2 * count
                heapq.heappush(queues[sides[other]], (False, costs[other], -len(moved), other))
        if (reached := (max(abs(excess) - slack, 0), cut)) < best:
            best, kept = reached, len(moved)
    for node in list(moved)[kept:]:
        sides[node] ^= 1
    return _Cut(*best, sides)
