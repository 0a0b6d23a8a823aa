"""The problem of §VI of the paper: private x, a common θ, a queued constraint each, and a total.

distopt solve examples/section_vi.py --graph graphs/abilene.edges --method dpp --check
"""

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt


def build(graph: nx.Graph, seed: int = 0, power_each: float = 1.2) -> distopt.Problem:
    rng = np.random.default_rng(seed)
    theta = cp.Variable(3, name="theta", bounds=[-2, 2])
    power = distopt.Total("power", at_most=power_each * len(graph))
    nodes = {}
    for n in graph:
        x = cp.Variable(2, name="x", bounds=[0, 2])
        opinion = rng.normal(size=3)
        wish = rng.uniform(0.5, 2, 2) + 0.3 * rng.normal(size=(2, 3)) @ theta
        nodes[n] = distopt.Node(
            cp.Minimize(cp.sum_squares(theta - opinion) + cp.sum_squares(x - wish)),
            queued=[cp.sum(x) + theta[0] <= rng.uniform(1, 3)],
            adds={power: cp.sum_squares(x)},
        )
    return distopt.Problem(graph, nodes)
