"""Seeded problems whose data are Parameters, to be solved again and again.

Each has links or totals that are idle at the optimum, or an optimum of zero, so that a solve which
starts near the answer sees nothing of the problem's scale.
"""

import cvxpy as cp
import networkx as nx
import numpy as np

from distopt import Node, Problem, Total


def _graph(rng):
    return nx.connected_watts_strogatz_graph(int(rng.integers(4, 8)), 2, 0.3, seed=rng)


def transport(rng):
    graph = _graph(rng)
    flow = {edge: cp.Variable() for edge in graph.edges}
    nodes, data = {}, []
    for n in graph:
        data.append(demand := cp.Parameter(value=float(rng.integers(1, 4))))
        made = cp.Variable(nonneg=True)
        out, into = ([f for edge, f in flow.items() if edge[end] == n] for end in (0, 1))
        cost = float(rng.integers(1, 7)) * made + sum(cp.abs(f) for f in out)
        nodes[n] = Node(cp.Minimize(cost), [made - demand == sum(out) - sum(into)])
    return Problem(graph, nodes), data


def exact_fit(rng):
    graph, truth, theta = _graph(rng), cp.Parameter(3, value=rng.normal(size=3)), cp.Variable(3)
    loss = [cp.sum_squares, cp.norm1, cp.norm][rng.integers(3)]
    rows = {n: rng.normal(size=(2, 3)) for n in graph}
    nodes = {n: Node(cp.Minimize(loss(A @ theta - A @ truth))) for n, A in rows.items()}
    return Problem(graph, nodes), [truth]


def sparse_fit(rng):
    graph, weights = _graph(rng), [cp.Variable() for _ in range(4)]
    theta, nodes, data = cp.hstack(weights), {}, []
    for n in graph:
        A = rng.normal(size=(3, 4))
        data.append(seen := cp.Parameter(3, value=A @ [2, 0, 0, -1] + 0.3 * rng.normal(size=3)))
        cost = cp.norm(A @ theta - seen) + 0.5 * cp.norm1(theta)
        nodes[n] = Node(cp.Minimize(cost), [theta[1] >= 0])
    return Problem(graph, nodes), data


def market(rng):
    graph, load = _graph(rng), cp.Parameter(3, value=rng.uniform(3, 6, 3))
    balance, spill = Total("balance", equals=load), Total("spill", at_most=0)
    nodes, data = {}, [load]
    for n in graph:
        data.append(price := cp.Parameter(3, value=rng.uniform(1, 3, 3)))
        clean, dirty = cp.Variable(3, bounds=[0, 3]), cp.Variable(3, bounds=[0, 3])
        cost = price @ clean + 0.5 * cp.sum(dirty) + rng.choice([0, 0.2]) * cp.sum_squares(clean)
        nodes[n] = Node(cp.Minimize(cost), adds={balance: clean + dirty, spill: cp.sum(dirty)})
    return Problem(graph, nodes), data


def rates(rng):
    graph = _graph(rng)
    sizes = {edge: cp.Parameter(value=rng.choice([1.0, 2.0, 30.0])) for edge in graph.edges}
    links = {edge: Total(str(edge), at_most=size) for edge, size in sizes.items()}
    nodes, data = {}, list(sizes.values())
    for n in graph:
        rate = cp.Variable(bounds=[0.01, 10])
        data.append(worth := cp.Parameter(nonneg=True, value=rng.uniform(1, 3)))
        adds = {total: rate for edge, total in links.items() if n in edge}
        nodes[n] = Node(cp.Maximize(worth * cp.log(1 + rate)), adds=adds)
    return Problem(graph, nodes), data


FAMILIES = {f.__name__: f for f in (transport, exact_fit, sparse_fit, market, rates)}


def solves(family, seed, change, count, **options):
    """Yields (warm, cold, the optimum) as every Parameter takes random steps of size ``change``."""
    (problem, data), (twin, same) = (FAMILIES[family](np.random.default_rng(seed)) for _ in "ab")
    rng, options = np.random.default_rng([seed, 1]), {"backend": "inprocess", **options}
    central = twin.central()
    with problem, twin:
        problem.solve(**options)
        for _ in range(count):
            for parameter, other in zip(data, same, strict=True):
                factor = np.exp(change * rng.normal(size=parameter.shape))
                parameter.value = other.value = parameter.value * factor
            cold = twin.solve(warm_start=False, **options)
            yield problem.solve(**options), cold, central.solve(cp.CLARABEL)
