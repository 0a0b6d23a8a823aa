"""Models whose Parameters change a little between solves, for `benchmarks.again`.

An earlier commit runs this file too, so it imports no other of the benchmarks.
"""

import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np

from distopt import Node, Problem, Total

NOISE = 0.02  # of each number, between one solve and the next


class Model(NamedTuple):
    problem: Problem
    set_data: Callable[[int], None]  # for the solve of this number


def _graph(count: int) -> nx.Graph:
    return nx.connected_watts_strogatz_graph(count, 4, 0.2, seed=0)


def _jittered(usual: dict[cp.Parameter, np.ndarray]) -> Callable[[int], None]:
    def set_data(turn: int) -> None:
        rng = np.random.default_rng(turn)
        for parameter, value in usual.items():
            parameter.value = value * (1 + NOISE * rng.uniform(-1, 1, parameter.shape))

    return set_data


def vehicles(count: int) -> Model:
    """They charge under one feeder limit. The tariff and what each needs change."""
    graph, rng = _graph(count), np.random.default_rng(0)
    tariff, feeder = cp.Parameter(24), Total("feeder", at_most=np.full(24, 0.6 * count))
    usual, nodes = {tariff: rng.uniform(0.019, 0.035, 24)}, {}
    for n in graph:
        kw, need, u = rng.uniform(3, 5), cp.Parameter(), cp.Variable(24)
        usual[need], charge = rng.uniform(2, 6), kw * 0.95 / 3 * cp.cumsum(u)
        limits = [u >= 0, u <= 1, charge <= 8, charge[-1] >= need]
        nodes[n] = Node(cp.Minimize(kw * tariff @ u), limits, adds={feeder: kw * u})
    return Model(Problem(graph, nodes), _jittered(usual))


def heat_pumps(count: int, horizon: int = 12) -> Model:
    """As in examples/receding_horizon.py. The forecast moves on by an hour."""
    graph, rng = _graph(count), np.random.default_rng(0)
    outside, tariff = cp.Parameter(horizon), cp.Parameter(horizon)
    supply, usual, nodes = Total("supply", at_most=np.full(horizon, 2.2 * count)), {}, {}
    for n in graph:
        leak, gain, inside = rng.uniform(0.04, 0.08), rng.uniform(0.4, 0.6), cp.Parameter()
        power, plan = cp.Variable(horizon, bounds=[0, 5]), cp.Variable(horizon + 1)
        usual[inside] = rng.uniform(19, 22)
        cost = tariff @ power + 0.1 * cp.sum_squares(plan[1:] - 21) + 0.02 * cp.sum_squares(power)
        heats = plan[1:] == plan[:-1] + leak * (outside - plan[:-1]) + gain * power
        nodes[n] = Node(cp.Minimize(cost), [plan[0] == inside, heats], adds={supply: power})

    def set_data(turn: int) -> None:
        _jittered(usual)(turn)
        hours = (turn + np.arange(horizon)) % 24
        outside.value = 4 - 6 * np.cos(2 * np.pi * (hours - 3) / 24)
        tariff.value = np.where((hours >= 16) & (hours < 21), 0.6, 0.15)

    return Model(Problem(graph, nodes), set_data)


def power_flow(count: int) -> Model:
    """DC optimal power flow with a generator at every third bus. The loads change."""
    graph, rng = _graph(count), np.random.default_rng(0)
    angle = {bus: cp.Variable() for bus in graph}
    susceptance = {frozenset(line): rng.uniform(5, 20) for line in graph.edges}
    usual, nodes = {}, {}
    for bus in graph:
        load = cp.Parameter()
        usual[load] = rng.uniform(0.1, 0.4)
        flows = {m: susceptance[frozenset((bus, m))] * (angle[bus] - angle[m]) for m in graph[bus]}
        limits = [cp.abs(flow) <= 0.35 for m, flow in flows.items() if m > bus]
        limits += [angle[bus] == 0] * (bus == 0)
        output, cost = 0, 0
        if bus % 3 == 0:
            output = cp.Variable(bounds=[0, 1.5])
            cost = rng.uniform(10, 40) * output + rng.uniform(1, 5) * cp.square(output)
        nodes[bus] = Node(cp.Minimize(cost), [*limits, sum(flows.values()) + load == output])
    return Model(Problem(graph, nodes), _jittered(usual))


MODELS: dict[str, Callable[[], Model]] = {
    "11 vehicles": lambda: vehicles(11),
    "50 vehicles": lambda: vehicles(50),
    "11 heat pumps": lambda: heat_pumps(11),
    "30 buses": lambda: power_flow(30),
}


def serve(name: str, method: str, tol: str = "") -> None:
    """For each line of input, the seconds, value and status of a solve with the next data."""
    problem, set_data = MODELS[name]()
    whole, options = problem.central(), {"method": method, "backend": "inprocess"}
    options |= {"tol": float(tol)} if tol else {}
    with problem:
        for turn, _ in enumerate(sys.stdin):
            set_data(turn)
            began = time.perf_counter()
            if method == "central":
                whole.solve(cp.CLARABEL)
            found = whole if method == "central" else problem.solve(**options)
            print(time.perf_counter() - began, found.value, found.status, flush=True)


if __name__ == "__main__":
    serve(*sys.argv[1:])
