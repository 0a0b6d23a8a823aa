"""Network lasso: nodes with too little data borrow from their neighbours, and form clusters.

Each node fits its own linear model to fewer samples than the model has coefficients. Each link
costs the distance between the models at its ends, which makes whole regions agree exactly.

    distopt solve examples/network_lasso.py --graph graphs/surfnet.edges --check
"""

from collections.abc import Hashable

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt

COEFFICIENTS, SAMPLES, REGIONS, NOISE = 4, 3, 3, 0.1


def true_models(graph: nx.Graph, rng: np.random.Generator) -> dict[Hashable, np.ndarray]:
    """One model for each region: the nodes nearest to one of a few far-apart centres."""
    hops = []
    centre = next(iter(graph))
    for _ in range(REGIONS):
        reached = nx.shortest_path_length(graph.to_undirected(as_view=True), centre)
        hops.append([reached.get(n, len(graph)) for n in graph])
        centre = list(graph)[np.min(hops, axis=0).argmax()]
    models = rng.normal(size=(REGIONS, COEFFICIENTS))
    return dict(zip(graph, models[np.argmin(hops, axis=0)], strict=True))


def build(graph: nx.Graph, pull: float = 0.5, seed: int = 0) -> distopt.Problem:
    rng = np.random.default_rng(seed)
    truth = true_models(graph, rng)
    model = {n: cp.Variable(COEFFICIENTS, name=f"model {n}") for n in graph}
    cost = {}
    for n in graph:
        inputs = rng.normal(size=(SAMPLES, COEFFICIENTS))
        outputs = inputs @ truth[n] + NOISE * rng.normal(size=SAMPLES)
        cost[n] = cp.sum_squares(inputs @ model[n] - outputs)
    for n, neighbour in graph.edges():
        cost[n] += pull * cp.norm(model[n] - model[neighbour])
    return distopt.Problem(graph, {n: distopt.Node(cp.Minimize(cost[n])) for n in graph})
