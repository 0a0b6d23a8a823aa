"""Splitting nodes into parts of given sizes, with few links between the parts."""

from collections.abc import Sequence

import numpy as np

from distopt.partitioning.bisection import bisect
from distopt.partitioning.hypergraph import Hypergraph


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
        sides = bisect(_links_among(neighbours, nodes), size).sides.tolist()
    parts = []
    for side, half in enumerate(halves):
        own = [node for node, its in zip(nodes, sides, strict=True) if its == side]
        parts += partition(neighbours, own, half)
    return parts


def _links_among(neighbours: Sequence[Sequence[int]], nodes: list[int]) -> Hypergraph:
    local = {node: k for k, node in enumerate(nodes)}
    links = [(local[n], local[m]) for n in nodes for m in neighbours[n] if m > n and m in local]
    nets, ends = np.repeat(np.arange(len(links)), 2), np.array(links, np.intp).ravel()
    return Hypergraph.of(nets, ends, np.ones(len(links), np.intp), np.ones(len(nodes), np.intp))
