"""Nodes that share a supply and a common variable, with an optimum that is easy to find."""

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt

SUPPLY, V = 6.0, 10.0


class Market:
    """Node n wants 2 + n of the supply, and θ at n. `node` can also serve as a build function."""

    def __init__(self, graph=None, *, sense="equals", bound=SUPPLY, on_slot=None):
        self.graph, self.on_slot = nx.cycle_graph(4) if graph is None else graph, on_slot
        self.theta = cp.Variable(name="theta", bounds=[-20, 20])
        self.supply = distopt.Total("supply", **{sense: bound})

    def node(self, n):
        x, used = cp.Variable(name="x", bounds=[-20, 20]), distopt.State("used")
        return distopt.Node(
            cp.Minimize(cp.square(x - 2 - n) + cp.square(self.theta - n)),
            adds={self.supply: x},
            updates={used: used + x},
            events=self.on_slot and (lambda rng, slot: self.on_slot(n, slot) or {}),
        )

    def problem(self, is_built=False):
        return distopt.Problem(
            self.graph, self.node if is_built else {n: self.node(n) for n in self.graph}
        )

    def online(self, is_built=False, **options):
        return self.problem(is_built).online(
            **{"V": V, "seed": 0, "backend": "inprocess"} | options
        )


def assert_at_optimum(step, labels, supply=SUPPLY, tolerance=1e-3):
    """Each gives up the same amount, and θ is the mean."""
    wishes = 2.0 + np.array(labels)
    best = wishes - (wishes.sum() - supply) / len(labels)
    assert list(step.decisions) == labels
    np.testing.assert_allclose(decided(step, "x"), best, atol=tolerance)
    np.testing.assert_allclose(decided(step, "theta"), np.mean(labels), atol=tolerance)


def decided(step, name):
    return np.array([own[name] for own in step.decisions.values()])


def steps(run, count):
    return [run.step() for _ in range(count)]


def J(result):
    (queue,) = (own["J"]["supply"] for own in result.queues.values() if own["J"])
    return queue


def Z(result):
    queues = result.queues.items()
    return {(a, b): float(on_link["theta"]) for a, own in queues for b, on_link in own["Z"].items()}


def line_of_queues(graph, jobs=1.0):
    """Jobs come to the first node, and are served at the last. Flows run both ways on each link."""
    flow = {(a, b): cp.Variable(name=f"{a}>{b}", nonneg=True) for a, b in graph.to_directed().edges}
    first, *_, last = graph
    nodes = {}
    for n in graph:
        backlog, out = distopt.Queue("backlog"), [flow[n, m] for m in graph[n]]
        out += [cp.Variable(name="served", nonneg=True)] * (n == last)
        comes = sum(flow[m, n] for m in graph[n]) + jobs * (n == first)
        nodes[n] = distopt.Node(
            cp.Minimize(sum(map(cp.square, out))),
            [sum(out) <= backlog],
            updates={backlog: backlog + comes - sum(out)},
        )
    return nodes


def backlog(step):
    return sum(own["backlog"] for own in step.states.values())


def served(some_steps):
    return sum(own.get("served", 0.0) for step in some_steps for own in step.decisions.values())
