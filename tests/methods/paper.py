"""§VI-B and §VI-C of the paper, written straight from its equations, with no part of distopt."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.optimize import lsq_linear


@dataclass
class Data:
    """f = ‖θ − a‖² + ‖x − b − Mθ‖², g = Σx + θ₀ ≤ c, x ∈ [0, 2]², θ ∈ [−2, 2]³, Σ‖x‖² ≤ budget."""

    a: dict
    b: dict
    M: dict
    c: dict
    budget: float

    @classmethod
    def random(cls, graph, seed):
        rng = np.random.default_rng(seed)
        return cls(
            {n: rng.normal(size=3) for n in graph},
            {n: rng.uniform(0.5, 2, 2) for n in graph},
            {n: 0.3 * rng.normal(size=(2, 3)) for n in graph},
            {n: rng.uniform(1, 3) for n in graph},
            0.8 * len(graph),
        )

    def f(self, n, x, theta):
        return cp.sum_squares(theta - self.a[n]) + cp.sum_squares(x - self.b[n] - self.M[n] @ theta)

    def g(self, x, theta):
        return x[0] + x[1] + theta[0]


def _decide(data, n, V, Q, J, on_x, on_theta):
    """Minimises V·f + Q·g + J‖x‖² + the prices, as bounded least squares in v = (x, θ)."""
    A = np.block([[np.zeros((3, 2)), np.eye(3)], [np.eye(2), -data.M[n]]])
    H = V * A.T @ A + J * np.diag([1, 1, 0, 0, 0])
    linear = (
        np.r_[on_x + Q, on_theta + np.array([Q, 0, 0])] - 2 * V * np.r_[data.a[n], data.b[n]] @ A
    )
    R = np.linalg.cholesky(H).T
    box = np.array([[0, 0, -2, -2, -2], [2, 2, 2, 2, 2]])
    v = lsq_linear(R, np.linalg.solve(R.T, -linear / 2), box, method="bvls", tol=1e-14).x
    return v[:2], v[2:]


def _estimate(J, weight):
    """Minimises J‖x‖² + weightᵀx over [0, 2]², with ties in the middle."""
    return np.clip(-weight / (2 * J), 0, 2) if J else 1.0 - np.sign(weight)


def run(data, links, V, slots, totals=None, root=1, burn_in=0):
    nodes = list(data.a)
    Q, J = dict.fromkeys(nodes, 0.0), 0.0
    Z = {link: np.zeros(3) for link in links}
    Zx = {n: {link: np.zeros(2) for link in links} for n in nodes}
    xs, thetas = [], []

    def net(queues, m):
        return sum(z for (a, _), z in queues.items() if a == m) - sum(
            z for (_, b), z in queues.items() if b == m
        )

    for _ in range(slots):
        x, theta = {}, {}  # x[n, m] is node m's estimate of node n's x
        for m in nodes:
            sees_J = totals == "tree" or m == root
            x[m, m], theta[m] = _decide(data, m, V, Q[m], J * sees_J, net(Zx[m], m), net(Z, m))
            for n in nodes:
                if n != m and totals == "replicated":
                    x[n, m] = _estimate(J * sees_J, net(Zx[n], m))
        for n in nodes:
            Q[n] = max(Q[n] + data.g(x[n, n], theta[n]) - data.c[n], 0)  # (74)
        for m, j in links:
            Z[m, j] = Z[m, j] + (theta[m] - theta[j])  # (75)
            for n in nodes if totals == "replicated" else ():
                Zx[n][m, j] = Zx[n][m, j] + (x[n, m] - x[n, j])  # (78)
        if totals:
            seen = [x[n, root if totals == "replicated" else n] for n in nodes]
            J = max(J + sum(v @ v for v in seen) - data.budget, 0)  # (77)
        xs.append(x)
        thetas.append(theta)

    def average(runs):
        return {key: np.mean([run[key] for run in runs[burn_in:]], axis=0) for key in runs[0]}

    return {"x": average(xs), "theta": average(thetas), "Q": Q, "Z": Z, "Zx": Zx, "J": J}
