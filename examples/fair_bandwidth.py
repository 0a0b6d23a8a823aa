"""Routers share the links of a backbone fairly among their flows.

Each router sends a few flows along shortest paths. Maximising the sum of the logarithms of their
rates is proportional fairness: each rate comes out as 1 over the sum of the prices on its path.

    distopt solve examples/fair_bandwidth.py --graph graphs/geant2012.edges --check
"""

from collections import defaultdict
from collections.abc import Hashable
from itertools import pairwise

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt


def choose_paths(graph: nx.Graph, flows_each: int, seed: int) -> dict[Hashable, list[list]]:
    """Each router's flows, as paths to others that it can reach. Some may reach none."""
    rng, paths = np.random.default_rng(seed), {}
    for router in graph:
        routes = [path for path in nx.shortest_path(graph, router).values() if len(path) > 1]
        if routes:
            paths[router] = [routes[k] for k in rng.permutation(len(routes))[:flows_each]]
    return paths


def build(
    graph: nx.Graph, gbps: float = 10.0, flows_each: int = 3, seed: int = 0
) -> distopt.Problem:
    capacity = {}
    for u, v in graph.edges:
        capacity[u, v] = distopt.Total(f"link {u} to {v}", at_most=gbps)
        if not graph.is_directed():
            capacity[v, u] = capacity[u, v]
    nodes = {}
    for router, paths in choose_paths(graph, flows_each, seed).items():
        rate = cp.Variable(len(paths), name="rate", bounds=[0, gbps])
        traffic = defaultdict(int)
        for flow, path in enumerate(paths):
            for hop in pairwise(path):
                traffic[capacity[hop]] += rate[flow]
        nodes[router] = distopt.Node(cp.Maximize(cp.sum(cp.log(rate))), adds=dict(traffic))
    return distopt.Problem(graph, nodes)
