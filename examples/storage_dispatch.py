"""A day's dispatch on a 118-bus grid, with ramp limits, solar power and batteries.

The grid is from PGLib-OPF (CC BY 4.0; see the README beside it). The day's load, the sun and the
batteries are made up. Lines tie the buses together and batteries tie the hours, which is too much
for admm. The price of "bus 7" is in dollars a MWh, for each hour.

    distopt solve examples/storage_dispatch.py --method ipm --check
"""

import json
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt

CASES = Path(__file__).parent / "data/pglib"
HOURS = np.arange(24)
LOAD = 0.92 + 0.2 * np.cos(np.pi * (HOURS - 17) / 12) + 0.08 * np.exp(-(((HOURS - 19) / 2) ** 2))
SUN = np.maximum(np.cos(np.pi * (HOURS - 12) / 13), 0) ** 2
RAMP = 0.25  # of a generator's rating, in an hour
EFFICIENCY, STORED_HOURS, WEAR = 0.95, 4, 1.0  # each way; at full power; dollars a MWh


def battery(mw: float) -> tuple[cp.Expression, cp.Expression, list[cp.Constraint]]:
    """Its output, its cost, and its constraints. It ends the day as full as it began."""
    charge = cp.Variable(len(HOURS), name="charge", bounds=[0, mw])
    discharge = cp.Variable(len(HOURS), name="discharge", bounds=[0, mw])
    mwh = cp.Variable(len(HOURS), name="stored", bounds=[0, STORED_HOURS * mw])
    stored = mwh == mwh[HOURS - 1] + EFFICIENCY * charge - discharge / EFFICIENCY
    return discharge - charge, WEAR * cp.sum(discharge), [stored]


def build(
    graph: nx.Graph | None = None, case: str = "case118_ieee", storage: float = 0.3
) -> distopt.Problem:
    """One load in three has solar panels, and a battery rated at ``storage`` times the load."""
    if case not in (known := sorted(path.stem for path in CASES.glob("*.json"))):
        raise distopt.ModelError(f"There is no case {case!r} in {CASES}. Choose from {known}.")
    grid = json.loads((CASES / f"{case}.json").read_text())
    loads = {bus["bus"]: bus["load_mw"] for bus in grid["buses"]}
    angle = {bus: cp.Variable(len(HOURS), name=f"angle {bus}") for bus in loads}
    cost = dict.fromkeys(loads, 0)
    shortfall = {bus: load * LOAD for bus, load in loads.items()}
    limits = {bus: [] for bus in loads}
    limits[grid["reference_bus"]].append(angle[grid["reference_bus"]] == 0)

    for line in grid["lines"]:
        start, end = line["from"], line["to"]
        flow = line["mw_per_radian"] * (angle[start] - angle[end])
        shortfall[start], shortfall[end] = flow + shortfall[start], -flow + shortfall[end]
        limits[start] += [flow <= line["limit_mw"], flow >= -line["limit_mw"]]
    for number, unit in enumerate(grid["generators"], 1):
        bus, (fixed, linear, quadratic) = unit["bus"], unit["cost"]
        bounds = [unit["min_mw"], unit["max_mw"]]
        mw = cp.Variable(len(HOURS), name=f"generator {number}", bounds=bounds)
        cost[bus] += cp.sum(fixed + linear * mw + quadratic * cp.square(mw))
        limits[bus].append(cp.abs(cp.diff(mw)) <= RAMP * unit["max_mw"])
        shortfall[bus] -= mw
    for bus in [bus for bus, load in loads.items() if load > 0][::3]:
        solar = cp.Variable(len(HOURS), name="solar", bounds=[0, 1.5 * loads[bus] * SUN])
        output, wear, constraints = battery(storage * loads[bus])
        shortfall[bus] -= solar + output
        cost[bus] += wear
        limits[bus] += constraints

    nodes = {}
    for bus in loads:
        balance = distopt.Total(f"bus {bus}", equals=np.zeros(len(HOURS)))
        nodes[bus] = distopt.Node(
            cp.Minimize(cost[bus]), limits[bus], adds={balance: shortfall[bus]}
        )
    if graph is None:
        graph = nx.Graph((line["from"], line["to"]) for line in grid["lines"])
    return distopt.Problem(graph, nodes)
