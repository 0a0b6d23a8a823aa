"""DC optimal power flow: a congested line gives every bus its own price of power.

The case is from PGLib-OPF (CC BY 4.0; see the README beside it). A node is a bus, and shares its
voltage angle with its neighbours. The price of "bus 7" is what one more MW of load there would
cost, in dollars an hour. Messages follow the lines, unless a graph on the same buses is given.

    distopt solve examples/dc_power_flow.py --check
    python examples/dc_power_flow.py [FIGURE.png] [--case NAME]
"""

import argparse
import json
from pathlib import Path

import cvxpy as cp
import networkx as nx

import distopt

CASES = Path(__file__).parent / "data/pglib"


def build(graph: nx.Graph | None = None, case: str = "case30_ieee") -> distopt.Problem:
    if case not in (known := sorted(path.stem for path in CASES.glob("*.json"))):
        raise distopt.ModelError(f"There is no case {case!r} in {CASES}. Choose from {known}.")
    grid = json.loads((CASES / f"{case}.json").read_text())
    loads = {bus["bus"]: bus["load_mw"] for bus in grid["buses"]}
    angle = {bus: cp.Variable(name=f"angle {bus}") for bus in loads}
    cost = dict.fromkeys(loads, 0)
    outflow = dict.fromkeys(loads, 0)
    limits = {bus: [] for bus in loads}
    limits[grid["reference_bus"]].append(angle[grid["reference_bus"]] == 0)

    for line in grid["lines"]:
        start, end = line["from"], line["to"]
        flow = line["mw_per_radian"] * (angle[start] - angle[end])
        outflow[start] += flow
        outflow[end] -= flow
        limits[start].append(cp.abs(flow) <= line["limit_mw"])
    for number, unit in enumerate(grid["generators"], 1):
        mw = cp.Variable(name=f"generator {number}", bounds=[unit["min_mw"], unit["max_mw"]])
        fixed, linear, quadratic = unit["cost"]
        cost[unit["bus"]] += fixed + linear * mw + quadratic * cp.square(mw)
        outflow[unit["bus"]] -= mw

    nodes = {}
    for bus, load in loads.items():
        balance = distopt.Total(f"bus {bus}", equals=0)
        nodes[bus] = distopt.Node(
            cp.Minimize(cost[bus]), limits[bus], adds={balance: load + outflow[bus]}
        )
    if graph is None:
        graph = nx.Graph((line["from"], line["to"]) for line in grid["lines"])
    return distopt.Problem(graph, nodes)


def plot_prices(axes, prices: dict[int, float], **style) -> None:
    axes.bar(list(prices), list(prices.values()), **style)
    axes.set(title="Price at each bus", xlabel="bus", ylabel="dollars a MWh")
    axes.locator_params("x", integer=True)


def main() -> None:
    from matplotlib.figure import Figure

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("figure", nargs="?", default="nodal_prices.png", help="where to draw")
    parser.add_argument("--case", default="case30_ieee")
    parser.add_argument("--backend", default="ray", choices=["ray", "inprocess"])
    arguments = parser.parse_args()

    problem = build(case=arguments.case)
    result = problem.solve("ipm", backend=arguments.backend, actors=2)
    prices = {bus: float(result.prices[f"bus {bus}"]) for bus in sorted(problem.graph)}
    figure = Figure(figsize=(7, 3), layout="constrained")
    plot_prices(figure.subplots(), prices)
    figure.savefig(arguments.figure, dpi=120)
    low, high = min(prices.values()), max(prices.values())
    print(f"{result.status}: from ${low:.2f} to ${high:.2f} a MWh, drawn in {arguments.figure}")


if __name__ == "__main__":
    main()
