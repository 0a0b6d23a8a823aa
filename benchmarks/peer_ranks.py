"""One node of a DISROPT run. `benchmarks/peer.py` starts one of these for each MPI rank.

mpiexec -n NODES python peer_ranks.py FOLDER

It reads FOLDER/job.pickle, and writes its estimate and clocks at each iteration to FOLDER/RANK.npz.
"""

import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator
from itertools import count, islice
from pathlib import Path
from typing import Any

import cvxopt.glpk  # noqa: F401  (else DISROPT imports it in the first iteration, on the clock)
import numpy as np
from disropt.agents import Agent
from disropt.algorithms import GradientTracking, PrimalDecomposition
from disropt.communicators import MPICommunicator
from disropt.functions import Logistic, QuadraticForm, Variable
from disropt.problems import ConstraintCoupledProblem, Problem

np.asscalar = lambda a: a.item()  # DISROPT still calls it; numpy 1.23 removed it

Data = dict[str, np.ndarray]
Step = Callable[[int], float]


class TimedLinks(MPICommunicator):
    """DISROPT's own links, with a time limit and a count of the CPU time they take."""

    def __init__(self) -> None:
        super().__init__()
        self.cpu_seconds = 0.0
        self.time_is_up = threading.Event()

    def neighbors_exchange(
        self, message: Any, sources: list[int], targets: list[int], *_: Any
    ) -> dict[int, Any]:
        start = time.process_time()
        received = super().neighbors_exchange(message, sources, targets, False, self.time_is_up)
        self.cpu_seconds += time.process_time() - start
        if self.time_is_up.is_set():
            raise TimeoutError
        return received


def regression(data: Data) -> Problem:
    x = Variable(len(data["ridge"]))
    # One vector Logistic: its gradient costs a third of that of a sum of scalar ones.
    loss = np.ones((len(data["margins"]), 1)) @ Logistic(data["margins"].T @ x)
    return Problem(loss + QuadraticForm(x, np.diag(data["ridge"])))


def charging(data: Data) -> ConstraintCoupledProblem:
    x = Variable(data["cost"].size)  # in DISROPT, A @ x means Aᵀx
    limits = data["G"].T @ x <= data["h"][:, None]
    coupling = data["load"].T @ x - data["share"][:, None]
    return ConstraintCoupledProblem(data["cost"][:, None] @ x, [limits], coupling)


def gradient_tracking(agent: Agent, data: Data, step: Step) -> Iterator[np.ndarray]:
    agent.set_problem(regression(data))
    method = GradientTracking(agent, np.zeros(agent.problem.input_shape))
    yield method.x
    for k in count():
        method.iterate_run(stepsize=step(k))
        yield method.x


def primal_decomposition(agent: Agent, data: Data, step: Step, M: float) -> Iterator[np.ndarray]:
    agent.set_problem(charging(data))
    method = PrimalDecomposition(agent, np.zeros((data["share"].size, 1)))
    yield np.zeros(method.x_shape)
    for k in count():
        method.iterate_run(stepsize=step(k), M=M, update_runavg=False, event=None)
        yield method.x


METHODS = {f.__name__: f for f in (gradient_tracking, primal_decomposition)}


def main(folder: Path) -> None:
    job = pickle.loads((folder / "job.pickle").read_bytes())
    links = TimedLinks()
    weights = job["weights"][links.rank]
    neighbours = [j for j, weight in enumerate(weights) if weight and j != links.rank]
    agent = Agent(neighbours, neighbours, links, in_weights=weights.tolist())
    iterates = METHODS[job["method"]](
        agent,
        job["data"][links.rank],
        lambda k: job["step"] / (k + 1) ** job["decay"],
        **job["options"],
    )
    next(iterates)  # the starting point: building the problem is start-up, not solving
    links.comm.Barrier()

    alarm = threading.Timer(job["seconds"], links.time_is_up.set)
    alarm.start()
    estimates, wall, work = [], [], []
    started, wall_start, cpu_start = time.time(), time.perf_counter(), time.process_time()
    try:
        for x in islice(iterates, job["iterations"]):
            estimates.append(x.flatten())
            wall.append(time.perf_counter() - wall_start)
            work.append(time.process_time() - cpu_start - links.cpu_seconds)
    except TimeoutError:
        pass
    finally:
        alarm.cancel()
    np.savez(
        folder / f"{links.rank}.npz", started=started, estimates=estimates, wall=wall, work=work
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
