"""Textbook backpressure twice over: as a distopt model, and in numpy alone."""

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy.optimize import linprog

import distopt


class Routing:
    """Arrays have a row for each node or link, and a column for each destination."""

    def __init__(self, graph, destinations, seed=0):
        rng = np.random.default_rng(seed)
        self.graph, self.labels = graph, list(graph)
        self.links = list(graph.to_directed().edges)
        self.incidence = nx.incidence_matrix(
            graph.to_directed(), self.labels, self.links, oriented=True
        ).toarray()
        self.stays = np.array([[n != d for d in destinations] for n in self.labels], float)
        # Unlike numbers, so that no two choices tie.
        self.capacities, self.costs = rng.uniform([[2], [0.5]], [[4], [1.5]], (2, len(self.links)))
        self.mix = self.stays * rng.uniform(0.5, 1, self.stays.shape)

    def model(self, rates=None):
        """The nodes, and each one's Parameter. With rates, events draw the arrivals."""
        count = self.stays.shape[1]
        flows = {(a, b): cp.Variable(count, f"{a}>{b}", nonneg=True) for a, b in self.links}
        data = dict(zip(self.links, np.c_[self.capacities, self.costs], strict=True))
        nodes, inlets = {}, [cp.Parameter(count, "arrivals") for _ in self.labels]
        for k, (n, arrivals) in enumerate(zip(self.labels, inlets, strict=True)):
            backlog, out = distopt.Queue("backlog", np.zeros(count)), self.graph[n]
            change = arrivals + sum(flows[m, n] - flows[n, m] for m in out)

            def events(rng, slot, k=k):
                return {inlets[k]: rates[k] * rng.uniform(0, 2, count)}

            nodes[n] = distopt.Node(
                cp.Minimize(sum(data[n, m][1] * cp.sum(flows[n, m]) for m in out)),
                [cp.sum(flows[n, m]) <= data[n, m][0] for m in out],
                updates={backlog: backlog + cp.multiply(self.stays[k], change)},
                events=None if rates is None else events,
            )
        return distopt.Problem(self.graph, nodes), inlets

    def slot(self, backlog, arrivals, V):
        """Each link carries the commodity whose backlog falls most across it, if that pays."""
        falls = -self.incidence.T @ backlog
        flows = np.zeros_like(falls)
        pays = falls.max(axis=1) > V * self.costs
        flows[np.arange(len(flows)), falls.argmax(axis=1)] = self.capacities * pays
        return flows, np.maximum(backlog + self.stays * (arrivals + self.incidence @ flows), 0)

    def capacity(self):
        """The rates, in the proportions of `mix`, at which the network is just full."""
        return self.mix * self._linear_program(self.mix, 0, -1, (0, None)).x[-1]

    def least_cost(self, rates):
        return self._linear_program(rates, 1, 0, (1, 1)).fun

    def _linear_program(self, rates, of_cost, of_scale, scales):
        count, kept = self.stays.shape[1], self.stays.ravel() > 0
        balance = np.c_[np.kron(self.incidence, np.eye(count)), rates.ravel()][kept]
        sharing = np.c_[np.kron(np.eye(len(self.links)), np.ones(count)), 0 * self.costs]
        return linprog(
            np.r_[of_cost * self.costs.repeat(count), of_scale],
            np.r_[balance, sharing],
            np.r_[np.zeros(kept.sum()), self.capacities],
            bounds=[(0, None)] * (len(self.links) * count) + [scales],
        )
