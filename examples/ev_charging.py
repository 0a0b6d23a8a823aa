"""Electric vehicles charge overnight at least cost, under one feeder's limit.

Each vehicle keeps its hours and its need to itself. The price of "feeder" is the surcharge, in
dollars a kWh for each hour, at which vehicles that only mind their own bills keep to the limit.

    distopt solve examples/ev_charging.py --graph graphs/surfnet.edges --check
"""

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt

# Dollars a kWh, for each hour from 18:00 to 08:00.
TARIFF = np.array([31, 33, 29, 24, 19, 15, 12, 10, 9, 11, 13, 17, 22, 27]) / 100
HOURS = np.arange(len(TARIFF))
WEAR = 0.002  # dollars an hour for each kW², since fast charging ages a battery


def build(graph: nx.Graph, kw_each: float = 2.5, seed: int = 0) -> distopt.Problem:
    rng = np.random.default_rng(seed)
    feeder = distopt.Total("feeder", at_most=np.full(len(HOURS), kw_each * len(graph)))
    nodes = {}
    for vehicle in graph:
        arrives, leaves = rng.integers(0, 5), rng.integers(11, 15)
        charger_kw = rng.choice([3.7, 7.4, 11.0]) * np.isin(HOURS, range(arrives, leaves))
        needed_kwh = rng.uniform(8, 24)
        kw = cp.Variable(len(HOURS), name="kw")
        nodes[vehicle] = distopt.Node(
            cp.Minimize(TARIFF @ kw + WEAR * cp.sum_squares(kw)),
            [kw >= 0, kw <= charger_kw, cp.sum(kw) == needed_kwh],
            adds={feeder: kw},
        )
    return distopt.Problem(graph, nodes)
