"""Model-predictive control of heat pumps that share a supply, with no central controller.

In each hour every building plans twelve hours ahead on the latest forecast, and applies the first.
With each_slot, all the plans together fit the supply, so the decisions are a central controller's.

    distopt solve examples/receding_horizon.py --graph graphs/abilene.edges \
        --each-slot --max-slots 48 --tol 0 --actors 2
    python examples/receding_horizon.py graphs/abilene.edges    # beside a central controller
"""

import sys
from collections.abc import Hashable
from typing import NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt

HORIZON, COMFORT = 12, 21.0  # hours, and °C
MOST_POWER, SUPPLY_EACH = 5.0, 2.2  # kW a building
DISCOMFORT, WEAR = 0.1, 0.02  # dollars for the square of a degree, and of a kW


class District(NamedTuple):
    nodes: dict[Hashable, distopt.Node]
    supply: distopt.Total
    outside: cp.Parameter
    tariff: cp.Parameter

    def forecast(self, rng: np.random.Generator, hour: int) -> dict[cp.Parameter, np.ndarray]:
        """It is right about this hour, and errs more the further it looks."""
        hours = hour + np.arange(HORIZON)
        error = np.r_[0, rng.normal(0, 0.4, HORIZON - 1).cumsum()]
        is_peak = (hours % 24 >= 16) & (hours % 24 < 21)
        return {
            self.outside: 4 - 6 * np.cos(2 * np.pi * (hours - 3) / 24) + error,
            self.tariff: np.where(is_peak, 0.6, 0.15),
        }


def district(graph: nx.Graph, seed: int = 0) -> District:
    rng = np.random.default_rng(seed)
    outside, tariff = (cp.Parameter(HORIZON, name=name) for name in ("outside", "tariff"))
    supply, nodes = distopt.Total("supply", at_most=SUPPLY_EACH * len(graph)), {}
    for building in graph:
        leak, gain = rng.uniform(0.04, 0.08), rng.uniform(0.4, 0.6)  # an hour; °C for a kWh
        inside = distopt.State("inside", rng.uniform(19, 22))
        power = cp.Variable(HORIZON, name="power", bounds=[0, MOST_POWER])
        plan = cp.Variable(HORIZON + 1, name="plan")
        discomfort = DISCOMFORT * cp.sum_squares(plan[1:] - COMFORT)
        heats = plan[1:] == plan[:-1] + leak * (outside - plan[:-1]) + gain * power
        nodes[building] = distopt.Node(
            cp.Minimize(tariff @ power + discomfort + WEAR * cp.sum_squares(power)),
            [plan[0] == inside, heats],
            adds={supply: power},
            updates={inside: plan[1]},
        )
    return District(nodes, supply, outside, tariff)


def build(graph: nx.Graph, seed: int = 0) -> distopt.Problem:
    model = district(graph, seed)
    return distopt.Problem(graph, model.nodes, events=model.forecast)


def distributed(graph: nx.Graph, hours: int, **options) -> tuple[np.ndarray, np.ndarray]:
    """Each building's power and temperature in each hour."""
    model, rng = district(graph), np.random.default_rng(1)
    with distopt.Problem(graph, model.nodes).online(each_slot=True, **options) as run:
        steps = [run.step(model.forecast(rng, hour)) for hour in range(hours)]
    powers = [[step.decisions[n]["power"][0] for n in graph] for step in steps]
    return np.array(powers), np.array([[step.states[n]["inside"] for n in graph] for step in steps])


def central(graph: nx.Graph, hours: int) -> np.ndarray:
    """The powers under one controller that holds every building's model, in plain cvxpy."""
    model, rng, applied = district(graph), np.random.default_rng(1), []
    nodes = model.nodes.values()
    powers = [node.adds[model.supply] for node in nodes]
    constraints = [own for node in nodes for own in node.constraints]
    whole = cp.Problem(
        sum(node.objective for node in nodes), [*constraints, sum(powers) <= model.supply.bound]
    )
    for hour in range(hours):
        for parameter, value in model.forecast(rng, hour).items():
            parameter.value = value
        # Decisions are only as accurate as the square root of the gap.
        whole.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
        applied.append([power.value[0] for power in powers])
        for node in nodes:
            for state, update in node.updates.items():
                state.value = update.value
    return np.array(applied)


def main():
    graph, hours = distopt.read_graph(sys.argv[1]), 48
    powers, temperatures = distributed(graph, hours, backend="inprocess")
    print(f"Temperatures stayed between {temperatures.min():.1f} and {temperatures.max():.1f} °C.")
    print(f"The peak was {powers.sum(axis=1).max():.6f} kW of {SUPPLY_EACH * len(graph):g}.")
    difference = np.abs(powers - central(graph, hours)).max()
    print(f"No decision in {hours} hours was over {difference:.1g} kW from the central one.")


if __name__ == "__main__":
    main()
