"""Generators meet a power grid's load at least cost, and find the price of power.

The case is from PGLib-OPF (CC BY 4.0; see the README beside it). Messages follow the grid's lines,
and buses with no generator relay them. Given a graph, the generators are dealt round its nodes
instead. The price of "demand" is in dollars a MWh.

    distopt solve examples/economic_dispatch.py --check
"""

import json
from collections import defaultdict
from itertools import cycle
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt

CASES = Path(__file__).parent / "data/pglib"


def build(graph: nx.Graph | None = None, case: str = "case24_ieee_rts") -> distopt.Problem:
    if case not in (known := sorted(path.stem for path in CASES.glob("*.json"))):
        raise distopt.ModelError(f"There is no case {case!r} in {CASES}. Choose from {known}.")
    grid = json.loads((CASES / f"{case}.json").read_text())
    if graph is None:
        graph = nx.Graph((line["from"], line["to"]) for line in grid["lines"])
        owners = (unit["bus"] for unit in grid["generators"])
    else:
        owners = cycle(graph)
    plants = defaultdict(list)
    for owner, unit in zip(owners, grid["generators"], strict=False):
        plants[owner].append([unit["min_mw"], unit["max_mw"], *unit["cost"]])

    demand = distopt.Total("demand", at_least=sum(bus["load_mw"] for bus in grid["buses"]))
    nodes = {}
    for owner, units in plants.items():
        low, high, fixed, linear, quadratic = np.transpose(units)
        mw = cp.Variable(len(units), name="mw", bounds=[low, high])
        cost = fixed.sum() + linear @ mw + quadratic @ cp.square(mw)
        nodes[owner] = distopt.Node(cp.Minimize(cost), adds={demand: cp.sum(mw)})
    return distopt.Problem(graph, nodes)
