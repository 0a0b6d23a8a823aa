"""Seeded conic problems whose answer is planted, and so owes nothing to any solver.

A point and multipliers are drawn first. The constraints are put through the point, and the linear
costs are those at which the optimality conditions hold there.
"""

from dataclasses import dataclass

import cvxpy as cp
import networkx as nx
import numpy as np

from tests.reference.workloads import Part, Workload

CONES = ("zero", "nonneg", "soc", "rotated", "exp", "pow", "pownd", "psd")
FAULTS = ("total", "common", "equalities", "own", "ray")
PLANTING_ERROR = 1e-12  # the rounding in the optimum itself


@dataclass(kw_only=True)
class Planted(Workload):
    status: str
    optimum: float
    blamed: str  # what the message must name


def _graph(rng):
    size = int(rng.integers(2, 9))
    graph = [
        nx.path_graph,
        nx.cycle_graph,
        nx.star_graph,
        nx.complete_graph,
        nx.random_labeled_tree,
    ]
    kind = graph[rng.integers(len(graph))]
    return kind(size, seed=int(rng.integers(2**31))) if kind is graph[-1] else kind(size)


def _pair(rng, kind):
    """A slack on the cone's boundary, a multiplier at right angles to it, a way from there to the
    inside, and what makes a constraint of an expression.
    """
    a, b = rng.uniform(0.5, 2, 2)
    if kind == "nonneg":
        binds = rng.random(3) < 0.5
        return a * ~binds, b * binds, np.ones(3), lambda e: e >= 0
    if kind == "zero":
        return np.zeros(1), rng.normal(size=1), np.zeros(1), lambda e: e == 0
    if kind == "soc":
        tail = rng.normal(size=rng.integers(1, 5))
        head = np.linalg.norm(tail)
        return (
            np.r_[head, tail],
            np.r_[head, -tail],
            np.r_[1, 0 * tail],
            lambda e: cp.norm(e[1:]) <= e[0],
        )
    if kind == "rotated":
        c = np.sqrt(a * b)
        return [a, b, c], [b, a, -2 * c], [1, 1, 0], lambda e: cp.quad_over_lin(e[2], e[0]) <= e[1]
    if kind == "exp":
        x = rng.normal()
        return (
            [x, 1, np.exp(x)],
            [-1, x - 1, np.exp(-x)],
            [0, 0, 1],
            lambda e: cp.ExpCone(e[0], e[1], e[2]),
        )
    if kind == "psd":
        order = rng.integers(2, 4)
        basis, is_slack = (
            np.linalg.qr(rng.normal(size=(order, order)))[0],
            np.arange(order) < rng.integers(order),
        )
        s, z = ((basis * part) @ basis.T for part in (a * is_slack, b * ~is_slack))
        return (
            s.ravel(),
            z.ravel(),
            np.eye(order).ravel(),
            lambda e: cp.reshape(e, (order, order), "C") >> 0,
        )
    # cvxpy cannot compile power cones of two sizes above three in one model.
    alpha = rng.dirichlet(np.full(2 if kind == "pow" else 4, 3.0))
    x, sign = rng.uniform(0.5, 2, len(alpha)), rng.choice([-1, 1])
    mean = np.prod(x**alpha)

    def power(e):
        if kind == "pow":
            return cp.PowCone3D(e[0], e[1], e[2], alpha[0])
        return cp.PowConeND(e[:-1], e[-1], alpha)

    return np.r_[x, sign * mean], np.r_[alpha * mean / x, -sign], np.r_[x, 0], power


class _Builder:
    def __init__(self, rng, decades):
        self.rng, self._decades = rng, decades

    def units(self, size=None):
        is_rescaled = self.rng.random(size) < 0.3
        return 10.0 ** (is_rescaled * self.rng.uniform(-self._decades, self._decades, size))

    def variable(self, name):
        """In natural units, with its planted value."""
        size = self.rng.integers(1, 4)
        return cp.multiply(self.units(size), cp.Variable(size, name=name)), self.rng.normal(
            size=size
        )

    def matrix(self, rows, columns):
        entries = self.rng.normal(size=(rows, columns))
        return entries * (
            (self.rng.random((rows, columns)) < 0.6)
            | (np.arange(columns) == self.rng.integers(columns))
        )

    def cone(self, kind, v, at):
        """A constraint, and the slope that its multiplier balances."""
        s, z, inward, make = (
            np.asarray(p, float) if k < 3 else p for k, p in enumerate(_pair(self.rng, kind))
        )
        if kind != "zero" and self.rng.random() < 0.3:
            s, z = s + inward, 0 * z
        B = self.matrix(len(s), v.size)
        if kind == "psd":
            square = B.reshape(*[round(len(s) ** 0.5)] * 2, -1)
            B = (square + square.transpose(1, 0, 2)).reshape(len(s), -1)
        units = self.units(len(s) if kind in ("zero", "nonneg") else None)
        return make(cp.multiply(units, B @ v + (s - B @ at))), z @ B

    def without_interior(self, v, at):
        row = self.matrix(1, v.size)[0]
        e, other = row @ v - row @ at, self.rng.uniform(0.5, 2)
        return [
            [self.units() * e >= 0, self.units() * e <= 0],
            [cp.norm(self.units() * cp.hstack([e, 2 * e])) <= 0],
            [cp.diag(cp.hstack([e, -e, other])) >> 0],
            [self.units() * e == 0, self.units() * e == 0],
        ][self.rng.integers(4)]


def planted_problem(seed, cones=None, decades=6, fault=None):
    """Single rows and variables are rescaled by up to ``decades`` powers of ten either way."""
    rng = np.random.default_rng(seed)
    make, graph = _Builder(rng, decades), _graph(rng)
    cones = cones or rng.choice(CONES, rng.integers(1, 4)).tolist()
    modelled = sorted(
        rng.choice(len(graph), max(2, len(graph) - rng.integers(3)), replace=False).tolist()
    )

    def some():
        return rng.choice(modelled, rng.integers(2, len(modelled) + 1), replace=False).tolist()

    common = [(*make.variable(f"theta {k}"), some()) for k in range(rng.integers(1, 4))]
    pulls = [rng.normal(size=(len(users), len(at))) for _, at, users in common]
    prices = {"cap": rng.uniform(0.5, 2, 2) * (rng.random(2) < 0.6), "balance": rng.normal(size=2)}
    users, units = {name: some() for name in prices}, {name: make.units(2) for name in prices}
    bounds = {"cap": 1.0 * (prices["cap"] == 0), "balance": np.zeros(2)}
    cost_unit, is_quadratic, is_degenerate = make.units(), rng.random() < 0.5, rng.random() < 0.3

    parts, optimum, reach = {}, 0.0, 0.0
    for n in modelled:
        x, x_at = make.variable("x")
        held = [
            (v, at, (pull - pull.mean(axis=0))[sharers.index(n)])
            for (v, at, sharers), pull in zip(common, pulls, strict=True)
            if n in sharers
        ]
        pieces, values, slopes = zip((x, x_at, 0 * x_at), *held, strict=True)
        v, at, slope = cp.hstack(pieces), np.concatenate(values), np.concatenate(slopes)
        part = parts[n] = Part(0)
        for kind in rng.choice(cones, rng.integers(1, 4)):
            constraint, balanced = make.cone(kind, v, at)
            part.constraints.append(constraint)
            slope += balanced
        if is_degenerate and rng.random() < 0.5:
            part.constraints += make.without_interior(v, at)
        if fault == "total" or rng.random() < 0.5:
            wide = 5.0 if fault == "total" or rng.random() < 0.7 else 10.0 ** rng.uniform(3, 12)
            part.constraints += [x >= -wide, x <= wide]
        for name in (name for name in prices if n in users[name]):
            B = make.matrix(2, x.size)
            part.adds[name] = cp.multiply(units[name], B @ x)
            bounds[name] += B @ x_at
            slope[: x.size] -= prices[name] @ B
            reach += 5 * np.abs(B[0]).sum() * (name == "balance")
        # The constant keeps the optimum away from zero, where a relative error means nothing.
        cost = slope @ v + (1.0 - slope @ at)
        if is_quadratic:
            F = make.matrix(rng.integers(1, v.size + 1), v.size)
            cost += cp.sum_squares(F @ v - F @ at)
        part.cost, optimum = cost_unit * cost, optimum + cost_unit

    theta, at, (first, second, *_) = common[0]
    gap, blamed = 10 ** rng.uniform(-3, 0), "'theta 0'"
    if is_degenerate:  # the same equality at two nodes
        for n in (first, second):
            parts[n].constraints.append(make.units() * (theta[0] - at[0]) == 0)
    if fault == "total":
        bounds["balance"][0], blamed = reach + gap, "'balance'"
    elif fault == "common":
        parts[first].constraints.append(cp.norm(theta - at) <= 1)
        parts[second].constraints.append(make.units() * (theta[0] - at[0] - 1 - gap) >= 0)
    elif fault == "equalities":
        parts[first].constraints.append(make.units() * (theta[0] - at[0]) == 0)
        parts[second].constraints.append(make.units() * (theta[0] - at[0] - gap) == 0)
    elif fault == "own":
        y, blamed = make.units() * cp.Variable(name="y"), f"node {first}"
        parts[first].constraints += [cp.exp(y) <= 1, y >= gap]
    elif fault == "ray":
        free, blamed = make.units() * cp.Variable(name="free"), "'free'"
        parts[first].cost -= cost_unit * gap * free
        parts[second].constraints.append(cp.norm(theta - at) <= free)
    totals = {
        name: (sense, units[name] * bounds[name])
        for name, sense in [("cap", "at_most"), ("balance", "equals")]
    }
    status = "optimal" if not fault else "unbounded" if fault == "ray" else "infeasible"
    optimum = {"optimal": optimum, "infeasible": np.inf, "unbounded": -np.inf}[status]
    return Planted(graph, parts, totals, status=status, optimum=optimum, blamed=blamed)


def numbered_problem(seed):
    """One in four has a fault."""
    return planted_problem(seed, fault=FAULTS[seed // 4 % len(FAULTS)] if seed % 4 == 3 else None)


def numbered_grouping(seed, size):
    """One group, a node a group, or a few that need not even be connected."""
    count = [1, size, 2, 3][seed // 20 % 4]
    return np.random.default_rng(seed).permutation(size) % count


def falsehood(planted, result, tol=1e-7):
    """What the result claims that is not so, if anything. A limit claims only its bound."""
    slack = PLANTING_ERROR * abs(planted.optimum) if planted.status == "optimal" else 0.0
    if result.bound > planted.optimum + slack:
        return f"a bound of {result.bound!r}, over the optimum {planted.optimum!r}"
    if result.status not in (planted.status, "slot_limit"):
        return f"{result.status}, though it is {planted.status}"
    if result.status == "optimal":
        error = abs(planted.whole().objective.value / planted.optimum - 1)
        violation = np.max([_violation(c) for c in planted.whole().constraints])
        if not np.max([error, violation]) <= 10 * tol:
            return f"optimal, with an error of {error:.0e} and a violation of {violation:.0e}"
    return None


def _violation(constraint):
    """cvxpy's own, but for the cones of which it finds up to 1e-5 at a point inside."""
    sides = [side.value for side in constraint.args]
    if isinstance(constraint, cp.ExpCone):
        x, y, z = sides
        miss = np.fmin(x - y * np.log(z / y), y * np.exp(x / y) - z)
    elif isinstance(constraint, cp.PowCone3D):
        alpha = constraint.alpha.value
        miss = np.abs(sides[2]) - sides[0] ** alpha * sides[1] ** (1 - alpha)
    elif isinstance(constraint, cp.PowConeND):
        miss = np.abs(sides[1]) - np.prod(sides[0].ravel() ** constraint.alpha.value.ravel())
    else:
        miss = constraint.violation()
    return np.max(miss) / max(1.0, *(np.abs(side).max() for side in sides))
