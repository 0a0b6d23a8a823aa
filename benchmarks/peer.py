"""Solving time to an error of 1e-4: distopt with its defaults, against DISROPT over MPI, tuned.

python -m benchmarks.peer [--sweep] [WORKLOAD ...]

DISROPT is GPL and no dependency: the first run installs it in `.venv-peer`. Both libraries get the
same data and graph, and the workload's own `errors()` judges both. Start-up is timed apart.

DISROPT has no stopping rule here, so its clock stops at the first iteration that is accurate
enough. distopt is timed until it stops by itself. DISROPT runs a process a node, and they poll
while they wait, so on few cores its wall time is mostly waste. Its "work" is the CPU time of all
ranks outside their exchanges, halved: two cores, perfectly shared, and free messages.
"""

import argparse
import os
import pickle
import signal
import subprocess
import tempfile
import time
import venv
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count, islice, product
from pathlib import Path
from typing import Any

import cvxpy as cp
import highspy
import networkx as nx
import numpy as np
from scipy import sparse
from scipy.special import expit

from benchmarks.common import header, row
from tests.reference.workloads import WORKLOADS, Part, Workload

TARGET = 1e-4
CORES = 2
SECONDS = 100  # DISROPT's limit on each workload
PEER = Path(__file__).parents[1] / ".venv-peer"
PACKAGES = ["disropt==0.1.9", "mpi4py==4.1.2", "mpich==5.0.2"]

Data = dict[str, np.ndarray]


@dataclass
class Tuning:
    """One of DISROPT's methods, whose step at iteration k is step / (k + 1)^decay."""

    method: str
    step: float
    decay: float = 0.0
    options: dict[str, float] = field(default_factory=dict)


# The best that `--sweep` finds. Both are narrow: gradient tracking no longer converges at 0.08, and
# primal decomposition's penalty M must exceed the sum of the optimal prices, but not by much.
BEST = {
    "logistic": Tuning("gradient_tracking", 0.072),
    "ev_charging": Tuning("primal_decomposition", 0.6, options={"M": 0.4}),
}
ITERATIONS = {"logistic": 250, "ev_charging": 30}  # limits, with room to spare


# The workloads as arrays. They are read from the cvxpy models, so the two cannot drift apart.


def assign(part: Part, x: np.ndarray) -> None:
    for variable in part.cost.variables():
        variable.value, x = x[: variable.size].reshape(variable.shape), x[variable.size :]


def probe(part: Part, expression: cp.Expression) -> tuple[np.ndarray, np.ndarray]:
    """The expression's change along each unit vector, and its value at 0: A and b of Ax + b."""
    size = sum(variable.size for variable in part.cost.variables())
    values = []
    for x in np.eye(size + 1, size, k=-1):
        assign(part, x)
        values.append(np.ravel(expression.value))
    return (values[1:] - values[0]).T, values[0]


def arrays(workload: Workload) -> list[Data]:
    def regression(part: Part) -> Data:
        loss, ridge = part.cost.args
        margins = loss.args[0].args[0]  # the loss is sum(logistic(margins))
        return {"margins": probe(part, margins)[0], "ridge": probe(part, ridge)[0][0]}

    def charging(part: Part) -> Data:
        G, minus_h = probe(part, cp.hstack([limit.expr for limit in part.constraints]))
        return {
            "cost": probe(part, part.cost)[0][0],
            "G": G,
            "h": -minus_h,
            "load": probe(part, part.adds["feeder"])[0],
            "share": workload.totals["feeder"][1] / len(workload.parts),
        }

    return [(charging if workload.totals else regression)(p) for p in workload.parts.values()]


def metropolis(graph: nx.Graph) -> np.ndarray:
    """The usual doubly stochastic weights."""
    links = nx.to_numpy_array(graph)
    weights = links / (1 + np.maximum.outer(links.sum(1), links.sum(1)))
    return weights + np.diag(1 - weights.sum(1))


def error_at(workload: Workload, optimum: float, estimates: np.ndarray) -> float:
    """The error at each node's estimate. Common variables take the mean, however far apart."""
    if not workload.totals:
        estimates = np.broadcast_to(estimates.mean(0), estimates.shape)
    for part, x in zip(workload.parts.values(), estimates, strict=True):
        assign(part, x)
    return max(workload.errors(optimum))


def first_accurate(errors: Iterable[float]) -> tuple[int, float]:
    """The iterations taken to reach the target and the error then, else all and the least error."""
    iterations, least = 0, np.inf
    for error in errors:
        iterations, least = iterations + 1, min(least, error)
        if least <= TARGET:
            break
    return iterations, least


# The measurements.


@dataclass
class Timing:
    iterations: int
    error: float
    setup: float
    wall: float
    work: float | None = None


def install_peer() -> None:
    if not (PEER / "bin/pip").exists():
        venv.create(PEER, with_pip=True)
    pip = [PEER / "bin/pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, *PACKAGES], check=True)


def run_ranks(ranks: int, folder: Path) -> None:
    # gforker talks to its ranks over socket pairs. The default launcher listens on every interface.
    launch = [PEER / "bin/mpiexec.gforker", "-n", str(ranks), PEER / "bin/python", "-m", "mpi4py"]
    settings = {
        "MPIR_CVAR_CH4_NETMOD": "ucx",
        "UCX_TLS": "self,sm",  # shared memory only
        "MPIEXEC_TIMEOUT": str(SECONDS + 300),  # ends the ranks even if this process is killed
        "OMP_NUM_THREADS": "1",
    }
    command = [*launch, Path(__file__).with_name("peer_ranks.py"), folder]
    with subprocess.Popen(command, env=os.environ | settings, process_group=0) as mpi:
        try:
            if mpi.wait():
                raise SystemExit(f"DISROPT's ranks failed with status {mpi.returncode}.")
        finally:
            with suppress(ProcessLookupError):
                os.killpg(mpi.pid, signal.SIGKILL)


def time_disropt(name: str, optimum: float) -> Timing:
    workload = WORKLOADS[name]()
    job = {"data": arrays(workload), "weights": metropolis(workload.graph)}
    job |= {"seconds": SECONDS, "iterations": ITERATIONS[name], **vars(BEST[name])}
    with tempfile.TemporaryDirectory() as temporary:
        folder, ranks = Path(temporary), len(workload.graph)
        (folder / "job.pickle").write_bytes(pickle.dumps(job))
        launched = time.time()
        run_ranks(ranks, folder)
        logs = [dict(np.load(folder / f"{rank}.npz")) for rank in range(ranks)]
    # At the time limit, some ranks are an iteration ahead of others.
    estimates = zip(*(log["estimates"] for log in logs), strict=False)
    k, error = first_accurate(error_at(workload, optimum, np.array(x)) for x in estimates)
    return Timing(
        k,
        error,
        setup=max(log["started"] for log in logs) - launched,
        wall=max(log["wall"][k - 1] for log in logs),
        work=sum(log["work"][k - 1] for log in logs) / CORES,
    )


def time_distopt(name: str, optimum: float, method: str, **options: Any) -> Timing:
    workload = WORKLOADS[name]()
    result = workload.problem().solve(method, **options)
    error = max(workload.errors(optimum))
    return Timing(result.slots, error, result.stats.setup_seconds, result.stats.solve_seconds)


def typical(name: str, optimum: float, method: str, **options: Any) -> Timing:
    """The median of five fresh problems, since each is over too soon to even out the noise."""
    timings = [time_distopt(name, optimum, method, **options) for _ in range(5)]
    return sorted(timings, key=lambda timing: timing.wall)[2]


def compare(name: str) -> Iterator[list[str]]:
    optimum = WORKLOADS[name]().central()
    places = {"in-process": {"backend": "inprocess"}, "two actors": {"actors": CORES}}
    ours = {
        f"`{method}`, {place}": typical(name, optimum, method, **options)
        for method in ("admm", "ipm")
        for place, options in places.items()
    }
    peer = time_disropt(name, optimum)

    def cells(t: Timing) -> list[str]:
        work = "" if t.work is None else f"{t.work:.2f}"
        return [str(t.iterations), f"{t.error:.1e}", f"{t.setup:.1f}", f"{t.wall:.3g}", work]

    yield [f"`{name}`", f"DISROPT, {BEST[name].method.replace('_', ' ')}", *cells(peer), "", ""]
    bound = "" if peer.error <= TARGET else "> "
    for label, t in ours.items():
        ratios = [f"{bound}{seconds / t.wall:.1f}" for seconds in (peer.wall, peer.work)]
        yield ["", label, *cells(t), *(ratios if t.error <= TARGET else ["", ""])]


# The sweep. Each model is a method's textbook iteration for all nodes at once, and yields its
# errors. It takes a second where MPI takes a minute. Models choose steps and are never timed.


def tracking_model(workload: Workload, data: list[Data], optimum: float, t: Tuning) -> Iterator:
    def gradients(X: np.ndarray) -> np.ndarray:
        pairs = zip(data, X, strict=True)
        return np.array(
            [expit(d["margins"] @ x) @ d["margins"] + 2 * d["ridge"] * x for d, x in pairs]
        )

    W, X = metropolis(workload.graph), np.zeros((len(data), len(data[0]["ridge"])))
    tracked = gradients(X)
    for k in count(1):
        X, before = W @ X - t.step / k**t.decay * tracked, X
        tracked = W @ tracked + gradients(X) - gradients(before)
        yield error_at(workload, optimum, X)


def decomposition_model(
    workload: Workload, data: list[Data], optimum: float, t: Tuning
) -> Iterator:
    cost, load, share = (np.array([d[key] for d in data]) for key in ("cost", "load", "share"))
    feeder, periods = share.sum(0), share.shape[1]
    # Every node's LP in one: variables (x, ρ ≥ 0), and rows load·x − ρ ≤ share + y, Gx ≤ h.
    blocks = [[[d["load"], -np.ones((periods, 1))], [d["G"], 0 * d["h"][:, None]]] for d in data]
    A = sparse.block_diag([sparse.csr_array(np.block(b)) for b in blocks], format="csr")
    rows, columns = A.shape
    lp, no_floor = highspy.Highs(), np.full(rows, -np.inf)
    lp.silent()
    lp.addVars(columns, np.zeros(columns), np.full(columns, np.inf))
    lp.addRows(rows, no_floor, np.zeros(rows), A.nnz, A.indptr, A.indices, A.data)

    def solve(cost: np.ndarray, M: float, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lp.changeColsCost(columns, np.arange(columns), np.c_[cost, np.full(len(data), M)].ravel())
        bounds = np.c_[share + y, [d["h"] for d in data]].ravel()
        lp.changeRowsBounds(rows, np.arange(rows), no_floor, bounds)
        lp.run()
        found, shape = lp.getSolution(), (len(data), -1)
        return np.reshape(found.col_value, shape)[:, :-1], -np.reshape(found.row_dual, shape)

    W, laplacian = metropolis(workload.graph), nx.laplacian_matrix(workload.graph)
    y, X, steps = np.zeros_like(share), np.zeros_like(cost), 0.0
    for k in count(1):
        step = t.step / k**t.decay
        if t.method == "primal_decomposition":  # y is each node's allocation
            X, multipliers = solve(cost, t.options["M"], y)
            y = y + step * laplacian @ multipliers[:, :periods]
        else:  # y is each node's prices; with M = 0 the allocation rows do not bind
            x, _ = solve(cost + np.einsum("np,npi->ni", W @ y, load), 0, y)
            y = np.maximum(0, W @ y + step * (np.einsum("npi,ni->np", load, x) - share))
            steps += step
            X = X + step / steps * (x - X)
        # As `errors()`, which is too slow for so many calls.
        total = np.einsum("npi,ni->p", load, X)
        excess = np.max(total - feeder) / max(*total, *feeder)
        yield max(abs(np.sum(cost * X) / optimum - 1), excess)


def sweep(name: str) -> Iterator[list[str]]:
    """The three best settings of each method: fewest iterations, then least error."""
    workload = WORKLOADS[name]()
    optimum, data = workload.central(), arrays(workload)
    if name == "logistic":
        model = tracking_model
        grids = [[Tuning("gradient_tracking", step / 1000) for step in range(50, 101, 2)]]
    else:
        model, decays = decomposition_model, (0, 0.3, 0.6)
        primal = product((0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1), decays, (0.3, 0.4, 0.5, 0.7, 1.0))
        dual = product((0.003, 0.01, 0.03, 0.1, 0.3), decays)
        grids = [
            [Tuning("primal_decomposition", step, decay, {"M": M}) for step, decay, M in primal],
            [Tuning("dual_subgradient", step, decay) for step, decay in dual],
        ]

    def score(t: Tuning) -> tuple[int, float]:
        return first_accurate(islice(model(workload, data, optimum, t), ITERATIONS[name]))

    for grid in grids:
        for (k, error), t in sorted(((score(t), t) for t in grid), key=lambda r: r[0])[:3]:
            yield [f"`{name}`", str(t), str(k), f"{error:.1e}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=" or ".join(BEST))
    parser.add_argument("--sweep", action="store_true", help="search for DISROPT's best settings")
    arguments = parser.parse_args()
    if unknown := set(arguments.workloads) - set(BEST):
        parser.error(f"no workload {min(unknown)!r}: choose {' or '.join(BEST)}")
    if arguments.sweep:
        rows, names = sweep, ["workload", "setting", "iterations", "error"]
    else:
        install_peer()
        rows, names = compare, ["workload", "run", "iterations", "error", "start-up, s"]
        names += ["solving, s", "work, s", "times faster", "against work"]
    header(*names)
    for name in arguments.workloads or BEST:
        for cells in rows(name):
            row(*cells)


if __name__ == "__main__":
    main()
