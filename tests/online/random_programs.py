"""Families of random linear programs, and ways to disguise them, for tests and the benchmark.

A program is a dict of `linprog`'s arguments. Each family is feasible, and has an optimum that stays
put when its open bounds, which it leaves infinite, are replaced by large numbers.
"""

import numpy as np
import scipy.optimize
from scipy import sparse


def program(c, A, b, K, low, high):
    """The first K rows are inequalities."""
    bounds = np.column_stack([np.broadcast_to(end, len(c)) for end in (low, high)]).astype(float)
    return {"c": c, "A_ub": A[:K], "b_ub": b[:K], "A_eq": A[K:], "b_eq": b[K:], "bounds": bounds}


def around_a_point(rng, A, K):
    slack = rng.random(A.shape[0]) * (np.arange(A.shape[0]) < K)
    return program(rng.normal(size=A.shape[1]), A, A @ rng.random(A.shape[1]) + slack, K, 0, 1)


def inequalities(rng, n):
    rows = rng.integers(n // 2, 2 * n)
    return around_a_point(rng, rng.normal(size=(rows, n)), rows)


def equalities(rng, n):
    return around_a_point(rng, rng.normal(size=(rng.integers(n // 4, 3 * n // 4), n)), 0)


def sparse_mixed(rng, n):
    A = rng.normal(size=(3 * n, 4 * n)) * (rng.random((3 * n, 4 * n)) < 1 / n)
    return around_a_point(rng, sparse.csr_array(A), 2 * n)


def packing(rng, n):
    """Every row bounds every variable."""
    A = rng.random((n // 2, n))
    return program(-rng.random(n), A, A @ rng.random(n), len(A), 0, np.inf)


def covering(rng, n):
    """No row bounds any variable from above."""
    A = rng.random((n // 2, n))
    return program(rng.random(n) + 0.1, -A, -A @ rng.random(n), len(A), 0, np.inf)


def with_optimum(rng, A, x, K, low, tight=0.5, priced=1.0):
    """The costs and limits that make x optimal. Of the tight rows and bounds, some are priced."""
    rows, n = A.shape
    loose = (np.arange(rows) < K) & (rng.random(rows) > tight)
    prices = rng.normal(size=rows) * ~loose * (rng.random(rows) < priced)
    prices[:K] = abs(prices[:K])
    slopes = rng.random(n) * (x == low) * (rng.random(n) < priced)
    return program(slopes - A.T @ prices, A, A @ x + loose * rng.random(rows), K, low, np.inf)


def standard_form(rng, n):
    A = rng.normal(size=(n // 2, n))
    return with_optimum(rng, A, rng.random(n) * (np.arange(n) < len(A)), 0, 0)


def degenerate(rng, n):
    """Whole numbers, rows given twice, and tight rows and bounds that have no price."""
    A = rng.integers(-2, 3, (n, n)).astype(float)
    A[0], A[-1] = A[1], A[-2]
    return with_optimum(rng, A, rng.integers(0, 3, n), 3 * n // 4, 0, tight=0.8, priced=0.6)


def free(rng, n):
    """No variable has a bound on either side, and no one row gives it any."""
    return with_optimum(rng, rng.normal(size=(3 * n, n)), rng.normal(size=n), 3 * n, -np.inf)


def zero_optimum(rng, n):
    """A fixed variable takes the optimum away from the cost, or nearly."""
    p = around_a_point(rng, rng.normal(size=(n, n)), 3 * n // 4)
    c = np.append(p["c"], rng.choice([0, 1e-4]) - scipy.optimize.linprog(**p).fun)
    A, b = stacked(p)
    return program(c, np.pad(A, [(0, 0), (0, 1)]), b, len(p["b_ub"]), np.arange(n + 1) == n, 1)


def transport(rng, n):
    sources, sinks = n // 3 + 1, n // 2
    A = sparse.vstack(
        [
            sparse.kron(sparse.eye_array(sources), np.ones((1, sinks))),
            sparse.kron(np.ones((1, sources)), sparse.eye_array(sinks)),
        ],
        format="csr",
    )
    b = A @ rng.exponential(10, sources * sinks)
    return program(rng.uniform(1, 20, sources * sinks), A, b, rng.choice([0, sources]), 0, np.inf)


def flow(rng, n):
    """Least-cost flow between two nodes, over capped links and a dear ring with no cap."""
    ring = np.arange(n)
    tails = np.concatenate([ring, rng.integers(0, n, 3 * n)])
    heads = (tails + np.concatenate([np.ones(n, int), rng.integers(1, n, 3 * n)])) % n
    A = sparse.csr_array(np.eye(n)[:, tails] - np.eye(n)[:, heads])
    c = np.concatenate([rng.uniform(10, 20, n), rng.uniform(1, 10, 3 * n)])
    caps = np.concatenate([np.full(n, np.inf), rng.uniform(1, 10, 3 * n)])
    return program(c, A, 20.0 * (ring == 0) - 20.0 * (ring == n // 2), 0, 0, caps)


def shortfall(rng, n):
    """Supplies fall just short of demands, and nearly all the cost is the penalty for that."""
    k = n // 3
    demands = rng.uniform(500, 1500, k)
    supplies = rng.permutation(demands) * (1 - 10 ** rng.uniform(-5, -2))
    into, out_of = np.kron(np.eye(k), np.ones(k)), np.kron(np.ones(k), np.eye(k))
    A = np.block([[-into, -np.eye(k)], [out_of, np.zeros((k, k))]])
    c = np.append(rng.choice([0, 1e-4]) * rng.random(k * k), rng.uniform(1, 100, k))
    return program(c, A, np.append(-demands, supplies), 2 * k, 0, np.inf)


def chain(rng, n):
    """Each variable is bounded only once the one before it is."""
    A = np.eye(n) - np.diag(rng.uniform(0.7, 1.3, n - 1), -1)
    return program(rng.normal(-0.5, 1, n), sparse.csr_array(A), rng.random(n), n, 0, np.inf)


def regression(rng, n):
    """Least absolute deviations, with free coefficients."""
    X, errors = rng.normal(size=(n, n // 4)), np.eye(n)
    y = X @ rng.normal(0, 10, n // 4) + rng.normal(size=n)
    is_error = np.arange(n // 4 + n) >= n // 4
    A, low = np.block([[X, -errors], [-X, -errors]]), np.where(is_error, 0, -np.inf)
    return program(1.0 * is_error, A, np.concatenate([y, -y]), 2 * n, low, np.inf)


FAMILIES = [
    inequalities,
    equalities,
    sparse_mixed,
    packing,
    covering,
    standard_form,
    degenerate,
    free,
    zero_optimum,
    transport,
    flow,
    shortfall,
    chain,
    regression,
]
# What stands for infinity, and by how many powers of ten the rows, variables and cost are rescaled.
DISGUISES = [(1e3, 0), (1e6, 0), (1e9, 0), (1e30, 0), (1e20, 3), (1e30, 6)]


def stacked(p):
    A = [A.toarray() if sparse.issparse(A) else A for A in (p["A_ub"], p["A_eq"])]
    return np.vstack(A), np.concatenate([p["b_ub"], p["b_eq"]])


def draw(family, infinity, powers, seed, sizes=(8, 40)):
    """A disguised program and its optimum, which HiGHS finds before the disguise can trouble it."""
    rng = np.random.default_rng(seed)
    p = family(rng, int(rng.integers(*sizes)))
    A, b = stacked(p)
    rows, columns, cost = (10 ** rng.uniform(-powers, powers, size) for size in (*A.shape, None))
    A = rows[:, None] * A * columns
    low, high = np.clip(p["bounds"].T / columns, -infinity, infinity)
    form = sparse.csr_array if sparse.issparse(p["A_ub"]) else np.asarray
    disguised = program(cost * p["c"] * columns, form(A), rows * b, len(p["b_ub"]), low, high)
    return disguised, cost * scipy.optimize.linprog(**p).fun
