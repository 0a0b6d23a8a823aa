"""Reference problems for distopt, each with an answer that does not depend on distopt.

w = WORKLOADS["ev_charging"]()
optimum = w.central()            # one ordinary cvxpy solve of the whole problem
w.problem().solve()              # writes each variable's .value
error, violation = w.errors(optimum)
"""

from __future__ import annotations

import json
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt

DATA = Path(__file__).parent / "data"
GRAPHS = Path(__file__).parents[2] / "graphs"


@dataclass
class Part:
    """What one node knows."""

    cost: cp.Expression
    constraints: list[cp.Constraint] = field(default_factory=list)
    queued: list[cp.Constraint] = field(default_factory=list)
    adds: dict[str, cp.Expression] = field(default_factory=dict)


@dataclass
class Workload:
    graph: nx.Graph
    parts: dict[Hashable, Part]
    totals: dict[str, tuple[str, Any]] = field(default_factory=dict)  # name: (sense, bound)

    def problem(self) -> Any:
        totals = {k: distopt.Total(k, **{sense: b}) for k, (sense, b) in self.totals.items()}
        nodes = {
            n: distopt.Node(
                cp.Minimize(p.cost),
                p.constraints,
                queued=p.queued,
                adds={totals[k]: e for k, e in p.adds.items()},
            )
            for n, p in self.parts.items()
        }
        return distopt.Problem(self.graph, nodes)

    def whole(self) -> cp.Problem:
        constraints = [c for p in self.parts.values() for c in p.constraints + p.queued]
        for name, (sense, bound) in self.totals.items():
            total = sum(p.adds[name] for p in self.parts.values() if name in p.adds)
            if sense == "equals":
                constraints.append(total == bound)
            else:
                constraints.append(total <= bound if sense == "at_most" else total >= bound)
        return cp.Problem(cp.Minimize(sum(p.cost for p in self.parts.values())), constraints)

    def central(self) -> float:
        whole = self.whole()
        optimum = float(whole.solve(solver=cp.CLARABEL))
        for variable in whole.variables():
            variable.value = None
        return optimum

    def errors(self, optimum: float) -> tuple[float, float]:
        """Relative objective error and worst relative violation at the variables' values."""
        whole = self.whole()
        violation = 0.0
        for c in whole.constraints:
            size = max(1.0, *(float(np.max(np.abs(side.value))) for side in c.args))
            violation = max(violation, float(np.max(c.violation())) / size)
        return abs(whole.objective.value - optimum) / abs(optimum), violation


def _connected(nodes: int, p: float, seed: int) -> nx.Graph:
    while not nx.is_connected(graph := nx.gnp_random_graph(nodes, p, seed=seed)):
        seed += 1
    return graph


def _topology(name: str) -> nx.Graph:
    return nx.read_edgelist(GRAPHS / f"{name}.edges", nodetype=int)


def _two_clouds(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    a, b = rng.integers(2, 6, size=2)
    points = np.vstack([rng.normal((0, 0), 1, (a, 2)), rng.normal((3, 2), 1, (b, 2))])
    return points, np.r_[np.ones(a), -np.ones(b)]


def section_vi(graph: nx.Graph | None = None, seed: int = 0) -> Workload:
    """Private x, common theta, one queued constraint a node, and one total, all bounded."""
    graph, rng = graph or _topology("abilene"), np.random.default_rng(seed)
    theta = cp.Variable(3, name="theta")
    parts = {}
    for n in graph:
        x = cp.Variable(2, name="x")
        cost = cp.sum_squares(theta - rng.normal(size=3)) + cp.sum_squares(
            x - rng.uniform(0.5, 2, 2) - 0.3 * rng.normal(size=(2, 3)) @ theta
        )
        box = [x >= 0, x <= 2, theta >= -2, theta <= 2]
        own = cp.sum(x) + theta[0] <= rng.uniform(1, 3)
        parts[n] = Part(cost, box, [own], {"power": cp.sum_squares(x)})
    return Workload(graph, parts, {"power": ("at_most", 1.2 * len(graph))})


def logistic(nodes: int = 20, seed: int = 0) -> Workload:
    """Logistic regression on scattered samples, at the sizes of DISROPT's case study."""
    graph, rng = _connected(nodes, 0.51, seed), np.random.default_rng(seed)
    w, b = cp.Variable(2, name="w"), cp.Variable(name="b")
    parts = {}
    for n in graph:
        points, labels = _two_clouds(rng)
        loss = cp.sum(cp.logistic(-cp.multiply(labels, points @ w + b)))
        parts[n] = Part(loss + 5 / nodes * cp.sum_squares(w))
    return Workload(graph, parts)


def svm(nodes: int = 30, seed: int = 0) -> Workload:
    """A soft-margin SVM on a sparse graph, at the sizes of DISROPT's case study."""
    graph, rng = _connected(nodes, 0.08, seed), np.random.default_rng(seed)
    w, b = cp.Variable(2, name="w"), cp.Variable(name="b")
    parts = {}
    for n in graph:
        points, labels = _two_clouds(rng)
        hinge = cp.sum(cp.pos(1 - cp.multiply(labels, points @ w + b)))
        parts[n] = Part(10 * hinge + cp.sum_squares(w) / (2 * nodes))
    return Workload(graph, parts)


def fleet(size: int, seed: int = 0) -> tuple[np.ndarray, list[tuple[float, ...]]]:
    """The prices, and each vehicle's kW, kWh, first and last charge, and kWh a period."""
    rng = np.random.default_rng(seed)
    price, vehicles = rng.uniform(0.019, 0.035, 24), []
    for _ in range(size):
        kw, kwh = rng.uniform(3, 5), rng.uniform(8, 16)
        start, target = rng.uniform(0.2, 0.5) * kwh, rng.uniform(0.55, 0.8) * kwh
        vehicles.append((kw, kwh, start, target, kw * rng.uniform(0.925, 0.985) / 3))
    return price, vehicles


def ev_charging(
    nodes: int = 50, seed: int = 0, kw_each: float = 0.6, graph: nx.Graph | None = None
) -> Workload:
    """Vehicles charge over 24 periods under one feeder limit, as in DISROPT's case study."""
    graph = graph or _connected(nodes, min(0.36, 18 / nodes), seed)
    (price, vehicles), parts = fleet(nodes, seed), {}
    for n, (kw, kwh, start, target, gain) in zip(graph, vehicles, strict=True):
        u = cp.Variable(24, name="u")
        charge = start + gain * cp.cumsum(u)
        limits = [u >= 0, u <= 1, charge <= kwh, charge[-1] >= target]
        parts[n] = Part(kw * price @ u, limits, adds={"feeder": kw * u})
    return Workload(graph, parts, {"feeder": ("at_most", np.full(24, kw_each * nodes))})


def bandwidth(graph: nx.Graph | None = None, seed: int = 0) -> Workload:
    """Proportionally fair rates: three flows a router, one total a link."""
    graph, rng = graph or _topology("abilene"), np.random.default_rng(seed)
    parts = {}
    for n in graph:
        rate = cp.Variable(3, name="rate")
        adds: dict[str, Any] = {}
        for k, to in enumerate(rng.choice([m for m in graph if m != n], 3, replace=False)):
            for hop in nx.utils.pairwise(nx.shortest_path(graph, n, int(to))):
                link = "link {}-{}".format(*sorted(hop))
                adds[link] = adds.get(link, 0) + rate[k]
        parts[n] = Part(-cp.sum(cp.log(rate)), [rate <= 10], adds=adds)
    links = sorted({link for p in parts.values() for link in p.adds})
    return Workload(graph, parts, dict.fromkeys(links, ("at_most", 10.0)))


def _grid(case: Path) -> tuple[dict[str, Any], nx.Graph, dict[Hashable, Part], dict[int, Any]]:
    """A power grid's data, its graph, each bus's generation cost, and each bus's output."""
    grid = json.loads(case.read_text())
    graph = nx.Graph([line[:2] for line in grid["lines"]])
    parts: dict[Hashable, Part] = {bus: Part(cp.Constant(0)) for bus in graph}
    output = {}
    for bus in graph:
        units = np.array([g[1:] for g in grid["generators"] if g[0] == bus])
        if len(units):
            low, high, quadratic, linear = units.T
            mw = cp.Variable(len(units), name="mw")
            parts[bus] = Part(quadratic @ cp.square(mw) + linear @ mw, [mw >= low, mw <= high])
            output[bus] = cp.sum(mw)
    return grid, graph, parts, output


def dispatch(case: Path = DATA / "case24_ieee_rts.json") -> Workload:
    """Generation meets load at least cost, in MW and dollars. Load-only buses just relay."""
    grid, graph, parts, output = _grid(case)
    for bus, mw in output.items():
        parts[bus].adds["balance"] = mw
    load = sum(grid["load_mw"].values())
    return Workload(graph, {bus: parts[bus] for bus in output}, {"balance": ("equals", load)})


def dc_power_flow(case: Path = DATA / "case14_ieee.json") -> Workload:
    """DC optimal power flow, a node a bus. Each angle is common to a bus and its neighbours."""
    grid, graph, parts, output = _grid(case)
    angle = {bus: cp.Variable(name=f"angle {bus}") for bus in graph}
    outflow: dict[int, Any] = dict.fromkeys(graph, 0)
    for a, b, reactance, limit in grid["lines"]:
        flow = grid["base_mva"] / reactance * (angle[a] - angle[b])
        outflow[a], outflow[b] = outflow[a] + flow, outflow[b] - flow
        parts[a].constraints.append(cp.abs(flow) <= limit)
    for bus in graph:
        load = grid["load_mw"][str(bus)]
        parts[bus].constraints.append(outflow[bus] + load == output.get(bus, 0))
    parts[grid["reference_bus"]].constraints.append(angle[grid["reference_bus"]] == 0)
    return Workload(graph, parts)


def network_lasso(graph: nx.Graph | None = None, seed: int = 0) -> Workload:
    """Each node fits its own model, and a link penalises the difference between its ends."""
    graph, rng = graph or _topology("surfnet"), np.random.default_rng(seed)
    model = {n: cp.Variable(4, name=f"model {n}") for n in graph}
    truths = rng.normal(size=(3, 4))
    parts = {}
    for i, n in enumerate(graph):
        a = rng.normal(size=(3, 4))
        y = a @ truths[3 * i // len(graph)] + 0.1 * rng.normal(size=3)
        ties = sum(cp.norm(model[n] - model[m]) for m in graph[n] if m > n)
        parts[n] = Part(cp.sum_squares(a @ model[n] - y) + 0.5 * ties)
    return Workload(graph, parts)


WORKLOADS: dict[str, Callable[[], Workload]] = {
    f.__name__: f
    for f in (
        section_vi,
        logistic,
        svm,
        ev_charging,
        bandwidth,
        dispatch,
        dc_power_flow,
        network_lasso,
    )
}
