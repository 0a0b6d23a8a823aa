"""The cost of a slot, beside the textbook way: python -m benchmarks.slots [--no-ray]"""

import copy
import sys
import time
from collections.abc import Callable
from statistics import median
from typing import Any

import networkx as nx
import numpy as np

from benchmarks import textbook
from distopt.runtime.cluster import connected
from tests.reference import workloads

REPEATS = 3


def timed(action: Callable[[], Any], count: int) -> float:
    began = time.perf_counter()
    for _ in range(count):
        action()
    return (time.perf_counter() - began) / count


def slot_seconds(problem: Any, **options: Any) -> float:
    """With every check, restart and the final read-out, but not the set-up."""
    result = problem.solve(tol=0, warm_start=False, **options)
    return result.stats.solve_seconds / result.slots


def in_process(name: str, workload: workloads.Workload, slots: int, **options: Any) -> None:
    rng, common = np.random.default_rng(0), textbook.common_variables(workload)
    nodes = [textbook.ProximalNode(part, common) for part in workload.parts.values()]

    def textbook_slot() -> None:
        for node in nodes:
            node.solve(rng)

    textbook_slot()  # compiles
    options |= {"max_slots": slots, "backend": "inprocess"}
    with workload.problem() as problem:
        pairs = [
            (timed(textbook_slot, 5), slot_seconds(problem, **options)) for _ in range(REPEATS)
        ]
    report(f"in-process, {name}", pairs)


def on_actors(V: float = 30.0) -> None:
    import ray

    workload = textbook.section_vi_without_total()
    (theta,) = textbook.common_variables(workload)
    incidence = nx.incidence_matrix(workload.graph, oriented=True).toarray()
    Z = np.zeros((incidence.shape[1], theta.size))

    @ray.remote(num_cpus=0)
    class Node(textbook.PaperNode):
        def __init__(self, *arguments: Any) -> None:
            super().__init__(
                *copy.deepcopy(arguments)
            )  # fresh ids, lest they collide with new ones

    with connected("local"), workload.problem() as problem:
        actors = [Node.remote(workload.parts[n], theta, V) for n in workload.graph]

        def textbook_slot() -> None:
            calls = [
                actor.step.remote(net) for actor, net in zip(actors, incidence @ Z, strict=True)
            ]
            Z[:] += incidence.T @ np.array(ray.get(calls))

        timed(textbook_slot, 5)
        pairs = [
            (timed(textbook_slot, 100), slot_seconds(problem, V=V, max_slots=3000))
            for _ in range(REPEATS)
        ]
    report("11 Ray actors, section_vi without its total (dpp)", pairs)


def report(name: str, pairs: list[tuple[float, float]]) -> None:
    theirs, ours = (median(column) for column in zip(*pairs, strict=True))
    print(
        f"| {name} | {1e3 * theirs:.1f} ms | {1e3 * ours:.2f} ms | {theirs / ours:.1f} |",
        flush=True,
    )


if __name__ == "__main__":
    print("| A slot | Textbook | distopt | Ratio |\n|---|---|---|---|")
    in_process("svm", workloads.svm(), 500)
    in_process("ev_charging", workloads.ev_charging(), 500)
    in_process("section_vi without its total", textbook.section_vi_without_total(), 500)
    in_process("logistic", workloads.logistic(), 100)
    if "--no-ray" not in sys.argv:
        on_actors()
