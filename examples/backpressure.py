"""Backpressure routing of several commodities, with real queues and no routing table.

Each node holds a backlog for each destination, and decides what its outgoing links carry. All that
it hears of a neighbour is that neighbour's backlogs, as prices. A link's cost is quadratic in what
it carries. A larger V brings that down towards the best for known rates, with a longer delay.

    distopt solve examples/backpressure.py --graph graphs/abilene.edges \
        --V 4 --max-slots 2000 --tol 0
    python examples/backpressure.py graphs/abilene.edges    # cost and delay against V
"""

import sys
from collections.abc import Hashable
from typing import NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt

CAPACITY = 4.0  # packets a slot, each way on each link


class Traffic(NamedTuple):
    """A commodity is all the packets for one destination."""

    destinations: list[Hashable]
    rates: dict[Hashable, np.ndarray]  # by node: its new packets a slot, for each commodity
    costs: dict[tuple[Hashable, Hashable], float]  # of one packet a slot on each link


def draw_traffic(graph: nx.Graph, load: float, commodities: int = 3, seed: int = 0) -> Traffic:
    """``load`` is a share of the most that the network can carry of this mix."""
    rng, labels = np.random.default_rng(seed), list(graph)
    destinations = [labels[k] for k in rng.choice(len(labels), commodities, replace=False)]
    rates = {n: rng.uniform(0.5, 1, commodities) * [n != d for d in destinations] for n in graph}
    costs = {link: rng.uniform(0.5, 1.5) for link in graph.to_directed().edges}
    scale = cp.Variable()
    _, carried = mean_flows(graph, Traffic(destinations, rates, costs), scale)
    most = cp.Problem(cp.Maximize(scale), carried).solve(solver=cp.HIGHS)
    return Traffic(destinations, {n: load * most * own for n, own in rates.items()}, costs)


def mean_flows(graph: nx.Graph, traffic: Traffic, scale=1.0) -> tuple[cp.Expression, list]:
    """The cost of any steady flows that carry the rates, and the constraints on them."""
    flow = {link: cp.Variable(len(traffic.destinations), nonneg=True) for link in traffic.costs}
    constraints = [cp.sum(own) <= CAPACITY for own in flow.values()]
    for n in graph:
        left = scale * traffic.rates[n] + sum(flow[m, n] - flow[n, m] for m in graph[n])
        constraints += [left[k] <= 0 for k, d in enumerate(traffic.destinations) if d != n]
    return sum(c * cp.sum(flow[link]) ** 2 for link, c in traffic.costs.items()), constraints


def least_cost(graph: nx.Graph, traffic: Traffic) -> float:
    cost, carried = mean_flows(graph, traffic)
    return cp.Problem(cp.Minimize(cost), carried).solve(solver=cp.CLARABEL)


def network(graph: nx.Graph, traffic: Traffic) -> distopt.Problem:
    """A link's flow is in its sender's constraints, so the sender decides it."""
    count = len(traffic.destinations)
    flow = {(a, b): cp.Variable(count, name=f"{a} to {b}", nonneg=True) for a, b in traffic.costs}
    arrivals = {n: cp.Parameter(count, name="arrivals", nonneg=True) for n in graph}
    nodes = {}
    for n in graph:
        backlog = distopt.Queue("backlog", np.zeros(count))
        stays = np.array([n != d for d in traffic.destinations], float)  # or has been delivered
        sent, received = sum(flow[n, m] for m in graph[n]), sum(flow[m, n] for m in graph[n])
        nodes[n] = distopt.Node(
            cp.Minimize(sum(traffic.costs[n, m] * cp.sum(flow[n, m]) ** 2 for m in graph[n])),
            [sent <= backlog, *(cp.sum(flow[n, m]) <= CAPACITY for m in graph[n])],
            updates={backlog: backlog + cp.multiply(stays, arrivals[n] + received - sent)},
            events=lambda rng, slot, n=n: {arrivals[n]: rng.poisson(traffic.rates[n])},
        )
    return distopt.Problem(graph, nodes)


def build(graph: nx.Graph, load: float = 0.8, commodities: int = 3) -> distopt.Problem:
    graph = graph.to_undirected()
    return network(graph, draw_traffic(graph, load, commodities))


def simulate(graph: nx.Graph, traffic: Traffic, V: float, slots: int = 6000) -> distopt.Result:
    options = {"max_slots": slots, "burn_in": slots // 2, "seed": 0, "backend": "inprocess"}
    return network(graph, traffic).solve(V=V, **options)


def backlog(result: distopt.Result) -> float:
    return sum(own["backlog"].average.sum() for own in result.states.values())


def delay(result: distopt.Result, traffic: Traffic) -> float:
    """In slots, by Little's law."""
    return backlog(result) / np.sum(list(traffic.rates.values()))


def excess_cost(graph: nx.Graph, traffic: Traffic, result: distopt.Result) -> float:
    """Over the least for the traffic that this run carried, since luck in the arrivals moves the
    cost by as much as V does."""
    flow = {(a, b): result.local[a][f"{a} to {b}"] for a, b in traffic.costs}
    carried = {n: sum(flow[n, m] - flow[m, n] for m in graph[n]) for n in graph}
    return result.value - least_cost(graph, traffic._replace(rates=carried))


def main():
    graph = distopt.read_graph(sys.argv[1]).to_undirected()
    traffic = draw_traffic(graph, load=0.8)
    print(f"The least cost at the mean rates is {least_cost(graph, traffic):.2f}.")
    print(*(f"{name:>8}" for name in ("V", "cost", "excess", "backlog", "delay")))
    for V in (2, 4, 8, 16):
        result = simulate(graph, traffic, V)
        figures = excess_cost(graph, traffic, result), backlog(result), delay(result, traffic)
        print(*(f"{figure:8.4g}" for figure in (V, result.value, *figures)))
    for load in (0.95, 1.05):
        result = simulate(graph, draw_traffic(graph, load), V=2)
        print(f"At {load:.0%} of capacity, the backlog averages {backlog(result):.0f}.")
        print(result.message)


if __name__ == "__main__":
    main()
