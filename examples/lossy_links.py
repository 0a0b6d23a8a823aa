"""How many more slots an answer takes when links lose messages and delay them.

Sensors agree on a position, and share a power budget. The faults are simulated from the seed.

    distopt solve examples/lossy_links.py --graph graphs/abilene.edges \
        --loss 0.3 --delay 5 --burst 20 --check
    python examples/lossy_links.py graphs/abilene.edges    # slots against the loss rate
"""

import sys

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt

LOSSES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)
LINKS = {"single losses": {}, "delay 5, spells of 20": {"delay": 5, "burst": 20}}
METHODS = {"admm": {}, "dpp": {"totals": "tree"}}


def build(graph: nx.Graph, seed: int = 0) -> distopt.Problem:
    rng = np.random.default_rng(seed)
    position = cp.Variable(2, name="position", bounds=[-3, 3])
    budget = distopt.Total("budget", at_most=0.5 * len(graph))
    nodes = {}
    for n in graph:
        power = cp.Variable(name="power", bounds=[0, 2])
        miss = cp.sum_squares(position - rng.normal(size=2))
        shortfall = cp.square(power - rng.uniform(0.5, 1.5))
        nodes[n] = distopt.Node(cp.Minimize(miss + shortfall), adds={budget: power})
    return distopt.Problem(graph, nodes)


def slots_to_an_answer(
    graph: nx.Graph, method: str, faults: distopt.LinkFaults | None, seeds: int = 7
) -> list[int]:
    """For each seed. Every answer is checked against a central solve."""
    problem, slots = build(graph), []
    optimum = problem.central().solve(solver=cp.CLARABEL)
    options = {"faults": faults, "warm_start": False, "backend": "inprocess", **METHODS[method]}
    for seed in range(seeds):
        result = problem.solve(method, seed=seed, **options)
        error = max(abs(result.value / optimum - 1), result.violation)
        assert result.status == "optimal" and error <= (1e-3 if method == "admm" else 1e-2), result
        slots.append(result.slots)
    return slots


def main():
    graph = distopt.read_graph(sys.argv[1])
    print(f"{'median slots at a loss of':28}", *(f"{loss:6.0%}" for loss in LOSSES))
    for method in METHODS:
        for name, link in LINKS.items():
            runs = (
                slots_to_an_answer(graph, method, distopt.LinkFaults(p, **link)) for p in LOSSES
            )
            print(f"{method:5} {name:22}", *(f"{np.median(own):6.0f}" for own in runs))


if __name__ == "__main__":
    main()
