"""Seeded random problems, feasible and bounded by construction, in any cone and any units."""

import cvxpy as cp
import networkx as nx
import numpy as np

from tests.reference.workloads import Part, Workload

FAMILIES = ("lp", "qp", "soc", "exp", "sdp")


def random_graph(rng):
    size = int(rng.integers(3, 9))
    graph = nx.random_labeled_tree(size, seed=int(rng.integers(2**31)))
    graph.add_edges_from(
        rng.choice(size, 2, replace=False).tolist() for _ in range(rng.integers(4))
    )
    return nx.DiGraph(graph.edges) if rng.random() < 0.3 else graph


def _cost(family, rng, v):
    A, b = rng.normal(size=(v.size + 1, v.size)), rng.normal(size=v.size + 1)
    if family == "lp":
        return cp.norm1(A @ v - b) + 0.1 * rng.normal(size=v.size) @ v
    if family == "soc":
        return cp.norm(A @ v - b) + 0.1 * rng.normal(size=v.size) @ v
    if family == "exp":
        return cp.log_sum_exp(cp.hstack([A @ v - b, b - A @ v]))
    return cp.sum_squares(A @ v - b) + rng.normal(size=v.size) @ v


def random_problem(seed, family, cost_unit=1.0, variable_unit=1.0, compact=False, fault=None):
    """Each node has a private x. Some share θ, some add to totals, and some only relay.

    θ is written in ``variable_unit``, and every cost is multiplied by ``cost_unit``. A ``fault``
    of "total" or "common" makes the problem infeasible in that way.
    """
    rng = np.random.default_rng([seed, FAMILIES.index(family)])
    graph = random_graph(rng)
    modelled = sorted(
        rng.choice(len(graph), max(2, len(graph) - rng.integers(3)), replace=False).tolist()
    )

    def some():
        return set(rng.choice(modelled, rng.integers(2, len(modelled) + 1), replace=False).tolist())

    sharers, users, traders = some(), some(), some()
    raw = cp.Variable(2, name="theta")
    theta, inside = raw / variable_unit, rng.uniform(-1, 1, 2)
    S = cp.Variable((2, 2), name="S", PSD=True)
    parts, use, trade = {}, 0.0, np.zeros(2)
    for n in modelled:
        x, x_inside = cp.Variable(2, name="x"), rng.uniform(-1, 1, 2)
        v, v_inside = x, x_inside
        if n in sharers:
            v, v_inside = cp.hstack([x, theta]), np.r_[x_inside, inside]
        part = parts[n] = Part(_cost(family, rng, v))
        if compact or fault or rng.random() < 0.5:
            part.constraints += [x >= -2, x <= 2]
        if n in sharers and compact:
            part.constraints += [theta >= -3, theta <= 3]
        normal = rng.normal(size=v.size)
        half_space = normal @ v <= normal @ v_inside + rng.uniform(0.05, 0.5)
        (part.queued if rng.random() < 0.5 else part.constraints).append(half_space)
        if family == "sdp" and n in sharers:
            target = rng.normal(size=(2, 2))
            part.cost += cp.sum_squares(S - target) + cp.lambda_max(S + cp.diag(x))
            part.constraints += [cp.trace(S) <= 5]
        if n in users:
            term = {"lp": cp.norm1, "soc": cp.norm, "exp": cp.log_sum_exp}.get(
                family, cp.sum_squares
            )
            part.adds["use"] = term(x)
            use += term(x_inside).value + 0.05
        if n in traders:
            mix = rng.normal(size=(2, 2))
            part.adds["trade"] = mix @ x
            trade += mix @ x_inside
        part.cost = cost_unit * part.cost
    if fault == "total":
        trade[0] += 10 * len(traders) + 10
    if fault == "common":
        first, second = sorted(sharers)[:2]
        normal = rng.normal(size=2)
        parts[first].constraints.append(normal @ theta >= normal @ inside + 0.02)
        parts[second].constraints.append(normal @ theta <= normal @ inside - 0.02)
    sense = "equals" if rng.random() < 0.5 else "at_least"
    return Workload(graph, parts, {"use": ("at_most", use), "trade": (sense, trade)})
