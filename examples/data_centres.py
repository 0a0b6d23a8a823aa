"""Data centres face random jobs, prices and wind, and keep to one carbon budget on average.

In each slot a centre sees its own event, switches its servers on or off, and works or passes jobs
to its neighbours. None knows the odds. `least_cost`, a linear program that knows them all, gives
the best average cost that any policy can reach.

    distopt solve examples/data_centres.py --graph graphs/abilene.edges \
        --V 50 --burn-in 1000 --max-slots 4000 --tol 0 --seed 0
"""

from collections.abc import Hashable
from itertools import product
from typing import NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt

CAPACITY, LINK_CAPACITY = 4.0, 1.0  # jobs a slot
IDLE_ENERGY = 1.0  # what servers use by being on; a job takes 1 more
# The equally likely events: (the price of energy over its mean, the carbon in a unit of it).
WEATHER = np.array(list(product([0.5, 1.0, 1.5], [0.2, 1.0])))


class Centre(NamedTuple):
    mean_jobs: float
    mean_price: float


def draw_centres(graph: nx.Graph, seed: int) -> dict[Hashable, Centre]:
    rng = np.random.default_rng(seed)
    return {n: Centre(rng.uniform(0.5, 2.5), rng.uniform(1, 3)) for n in graph}


def passed_on(graph: nx.Graph) -> dict[Hashable, cp.Expression]:
    """The jobs that each centre sends away, net. The two ends of a link share its variable."""
    net = dict.fromkeys(graph, 0)
    least = 0 if graph.is_directed() else -LINK_CAPACITY
    for u, v in graph.edges():
        moved = cp.Variable(name=f"moved {u} to {v}", bounds=[least, LINK_CAPACITY])
        net[u], net[v] = net[u] + moved, net[v] - moved
    return net


def centre_node(centre: Centre, sent: cp.Expression, carbon: distopt.Total) -> distopt.Node:
    jobs, price, dirt = (cp.Parameter(name=name) for name in ("jobs", "price", "dirt"))
    on, done = cp.Variable(name="on", boolean=True), cp.Variable(name="done", nonneg=True)
    energy = IDLE_ENERGY * on + done

    def events(rng: np.random.Generator, slot: int) -> dict[cp.Parameter, float]:
        swing, dirt_now = rng.choice(WEATHER)
        jobs_now = rng.poisson(centre.mean_jobs)
        return {jobs: jobs_now, price: swing * centre.mean_price, dirt: dirt_now}

    return distopt.Node(
        cp.Minimize(price * energy),
        [done <= CAPACITY * on],
        queued=[jobs <= done + sent],
        adds={carbon: dirt * energy},
        events=events,
    )


def build(graph: nx.Graph, carbon_each: float = 0.8, seed: int = 0) -> distopt.Problem:
    carbon = distopt.Total("carbon", at_most=carbon_each * len(graph))
    centres, sent = draw_centres(graph, seed), passed_on(graph)
    return distopt.Problem(graph, {n: centre_node(centres[n], sent[n], carbon) for n in graph})


def least_cost(graph: nx.Graph, carbon_each: float = 0.8, seed: int = 0) -> tuple[float, float]:
    """The optimum and the price of carbon, from a decision for each centre in each weather."""
    centres, sent = draw_centres(graph, seed), passed_on(graph)
    swing, dirt = WEATHER.T
    cost, carbon, constraints = 0, 0, []
    for n, centre in centres.items():
        on = cp.Variable(len(WEATHER), bounds=[0, 1])  # how often, in that weather
        done = cp.Variable(len(WEATHER), nonneg=True)
        energy = IDLE_ENERGY * on + done
        cost += centre.mean_price * swing @ energy / len(WEATHER)
        carbon += dirt @ energy / len(WEATHER)
        constraints += [done <= CAPACITY * on, centre.mean_jobs <= cp.mean(done) + sent[n]]
    budget = carbon <= carbon_each * len(graph)
    optimum = cp.Problem(cp.Minimize(cost), [*constraints, budget]).solve(solver=cp.HIGHS)
    return optimum, budget.dual_value
