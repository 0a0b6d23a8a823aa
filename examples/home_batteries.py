"""Homes with batteries trade on an hourly price, behind one feeder that is never overloaded.

No home has a forecast. Each sees the hour's price and its own load, and charges when the price is
low for the level that it has. `with_hindsight` knows every hour in advance, so nothing can beat it.

    distopt solve examples/home_batteries.py --graph graphs/abilene.edges \
        --V 80 --max-slots 2000 --tol 0
    python examples/home_batteries.py graphs/abilene.edges    # steps it, as a controller would
"""

import sys
from typing import NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt

CAPACITY, RATE, FIRST_LEVEL = 10.0, 3.0, 5.0  # kWh, kW and kWh
FEEDER_EACH = 2.5  # kW a home, either way, which is enough for the loads alone
WEAR = 0.005  # dollars for the square of an hour's charge
USUAL_PRICE, V = 0.25, 80.0


class Hours(NamedTuple):
    prices: np.ndarray  # dollars a kWh
    loads: np.ndarray  # kW at each home, less its solar panels'


def draw_hours(rng: np.random.Generator, hours: np.ndarray, homes: int) -> Hours:
    angle = 2 * np.pi * hours / 24
    prices = USUAL_PRICE - 0.12 * np.cos(angle - 1) + rng.uniform(-0.1, 0.1, len(hours))
    sun = np.maximum(-np.cos(angle), 0)[:, None]
    use, panels = rng.uniform(0.2, 2.2, (2, len(hours), homes))
    return Hours(prices, use - sun * panels)


def street(graph: nx.Graph, is_simulated: bool = False) -> tuple[distopt.Problem, list]:
    """The problem, and its Parameters: the price, and then each home's load."""
    price, loads = cp.Parameter(name="price"), [cp.Parameter(name="load") for _ in graph]
    imports = distopt.Total("imports", at_most=FEEDER_EACH * len(graph), each_slot=True)
    exports = distopt.Total("exports", at_most=FEEDER_EACH * len(graph), each_slot=True)
    nodes = {}
    for home, load in zip(graph, loads, strict=True):
        # A home charges while price < (target − level) / V: at half full, below the usual price.
        level = distopt.State("level", FIRST_LEVEL, target=CAPACITY / 2 + V * USUAL_PRICE)
        charge = cp.Variable(name="charge", bounds=[-RATE, RATE])
        nodes[home] = distopt.Node(
            cp.Maximize(-price * charge - WEAR * cp.square(charge)),
            [level + charge >= 0, level + charge <= CAPACITY],
            adds={imports: load + charge, exports: -load - charge},
            updates={level: level + charge},
        )

    def events(rng: np.random.Generator, slot: int) -> dict[cp.Parameter, float]:
        hour = draw_hours(rng, np.array([slot]), len(graph))
        return {price: hour.prices[0], **dict(zip(loads, hour.loads[0], strict=True))}

    return distopt.Problem(graph, nodes, events=events if is_simulated else None), [price, *loads]


def build(graph: nx.Graph) -> distopt.Problem:
    return street(graph, is_simulated=True)[0]


def control(graph: nx.Graph, hours: Hours, **options) -> tuple[np.ndarray, np.ndarray, float]:
    """Each home's charge and level in each hour, and the profit."""
    problem, meters = street(graph)
    with problem.online(V=V, **options) as run:
        steps = [run.step(dict(zip(meters, readings, strict=True))) for readings in np.c_[hours]]
    charges = [[step.decisions[home]["charge"] for home in graph] for step in steps]
    levels = [[step.states[home]["level"] for home in graph] for step in steps]
    return np.array(charges), np.array(levels), sum(step.cost for step in steps)


def with_hindsight(hours: Hours) -> float:
    charge = cp.Variable(hours.loads.shape, bounds=[-RATE, RATE])
    level = FIRST_LEVEL + cp.cumsum(charge, axis=0)
    feeder = cp.abs(cp.sum(hours.loads + charge, axis=1)) <= FEEDER_EACH * charge.shape[1]
    profit = -cp.sum(hours.prices @ charge) - WEAR * cp.sum_squares(charge)
    return cp.Problem(cp.Maximize(profit), [level >= 0, level <= CAPACITY, feeder]).solve(
        cp.CLARABEL
    )


def main():
    graph = distopt.read_graph(sys.argv[1])
    hours = draw_hours(np.random.default_rng(0), np.arange(2000), len(graph))
    charges, levels, profit = control(graph, hours, backend="inprocess")
    excess = np.abs((hours.loads + charges).sum(axis=1)) - FEEDER_EACH * len(graph)
    print(f"Levels stayed between {levels.min():.3g} and {levels.max():.3g} kWh.")
    print(f"The feeder was full in {np.mean(excess > -1e-6):.0%} of hours.", end=" ")
    print(f"Its worst excess was {excess.max():.1g} kW.")
    best = with_hindsight(hours)
    print(f"The profit was ${profit:,.0f}: {profit / best:.0%} of ${best:,.0f}, with hindsight.")


if __name__ == "__main__":
    main()
