"""The cost of a slot, beside the textbook way: python -m benchmarks.slots [--no-ray]"""

import copy
import sys
from typing import Any

import networkx as nx
import numpy as np

from benchmarks import textbook
from benchmarks.common import by_turns, header, row, slot_seconds, timed
from distopt.runtime.cluster import connected
from tests.reference import workloads

TURNS = 7


def in_process(name: str, workload: workloads.Workload, slots: int) -> None:
    rng, common = np.random.default_rng(0), textbook.common_variables(workload)
    nodes = [textbook.ProximalNode(part, common) for part in workload.parts.values()]

    def textbook_slot() -> None:
        for node in nodes:
            node.solve(rng)

    textbook_slot()  # compiles
    with workload.problem() as problem:
        cells = by_turns(
            lambda: timed(textbook_slot, 10),
            lambda: slot_seconds(problem, max_slots=slots, backend="inprocess"),
            TURNS,
        )
    row(f"in-process, {name}", *cells)


def on_actors(V: float = 30.0) -> None:
    workload = textbook.section_vi_without_total()
    (theta,) = textbook.common_variables(workload)
    incidence = nx.incidence_matrix(workload.graph, oriented=True).toarray()
    Z = np.zeros((incidence.shape[1], theta.size))

    class Node(textbook.PaperNode):
        def __init__(self, *arguments: Any) -> None:
            # The copies get fresh ids, lest they collide with those made here.
            super().__init__(*copy.deepcopy(arguments))

    with connected("local"), workload.problem() as problem:
        import ray

        remote = ray.remote(num_cpus=0)(Node)
        actors = [remote.remote(workload.parts[n], theta, V) for n in workload.graph]

        def textbook_slot() -> None:
            nets = zip(actors, incidence @ Z, strict=True)
            Z[:] += incidence.T @ np.array(ray.get([actor.step.remote(z) for actor, z in nets]))

        timed(textbook_slot, 5)
        cells = by_turns(
            lambda: timed(textbook_slot, 150),
            lambda: slot_seconds(problem, V=V, max_slots=3000),
            TURNS,
        )
    row("11 Ray actors, `section_vi` without its total, `dpp`", *cells)


if __name__ == "__main__":
    header("A slot", "Textbook", "distopt", "Ratio")
    in_process("`svm`", workloads.svm(), 500)
    in_process("`ev_charging`", workloads.ev_charging(), 500)
    in_process("`section_vi` without its total", textbook.section_vi_without_total(), 500)
    in_process("`logistic`", workloads.logistic(), 100)
    if "--no-ray" not in sys.argv:
        on_actors()
