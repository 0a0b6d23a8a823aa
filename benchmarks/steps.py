"""The cost of a step of an online run, and its memory: python -m benchmarks.steps

The models are the examples', on Abilene's 11 nodes. In each turn `solve` runs its first 300 slots,
and the online run its next 300. A step's time is the caller's, and a slot's includes the checks.
"""

import runpy
from functools import partial
from pathlib import Path
from typing import Any

import cvxpy as cp
import networkx as nx
import psutil

import distopt
from benchmarks.common import by_turns, header, in_new_process, row, slot_seconds, timed
from distopt.cluster.crew import Call
from distopt.runtime.cluster import connected
from distopt.runtime.group import Group

ROOT = Path(__file__).parents[1]
SLOTS, TURNS, LONG_RUN = 300, 5, 100_000


def servers(graph: nx.Graph) -> distopt.Problem:
    """A closed form at each node. With slots as cheap as this, a step's own cost shows most."""
    power, nodes = distopt.Total("power", at_most=1.2 * len(graph)), {}
    for n in graph:
        backlog, jobs, served = distopt.Queue("backlog"), cp.Parameter(), cp.Variable(bounds=[0, 3])
        nodes[n] = distopt.Node(
            cp.Minimize(served**2),
            adds={power: served},
            updates={backlog: backlog + jobs - served},
            events=lambda rng, slot, jobs=jobs: {jobs: rng.poisson(1)},
        )
    return distopt.Problem(graph, nodes)


def model(name: str) -> distopt.Problem:
    build = servers if name == "servers" else runpy.run_path(f"{ROOT}/examples/{name}.py")["build"]
    return build(distopt.read_graph(ROOT / "graphs/abilene.edges"))


def round_of_calls(run: Any) -> float:
    """One call to every actor, which does nothing there."""
    crew = run._stepper._company.deployment.crew
    calls = dict.fromkeys(set(crew.group_of.tolist()), Call(Group.excerpts, []))
    return timed(partial(crew.call, calls), SLOTS)


def compare(name: str, V: float, **where: Any) -> None:
    options = {"V": V, "seed": 0, **where}
    with model(name) as problem, model(name).online(**options) as run:
        slot = partial(slot_seconds, problem, max_slots=SLOTS, **options)
        step = partial(timed, run.step, SLOTS)
        slot(), step()
        if "actors" not in where:
            row(name, *by_turns(step, slot, TURNS))
        else:
            allowed = by_turns(step, lambda: 2 * slot() + round_of_calls(run), TURNS)
            parts = (f"{1e3 * part:.3g} ms" for part in (slot(), round_of_calls(run)))
            row(name, where["actors"], *parts, *allowed)


def megabytes_over_a_long_run(**where: Any) -> list[str]:
    """Resident, in the driver and the actors together, after each fifth of the run."""
    with model("servers").online(V=5, seed=0, **where) as run:
        timed(run.step, 1000)
        pids = {psutil.Process().pid, *(pid for _, pid in run.result().stats.placement.values())}
        sizes = []
        for end in range(0, LONG_RUN + 1, LONG_RUN // 5):
            while run.slots < end:
                run.step()
            sizes.append(sum(psutil.Process(pid).memory_info().rss for pid in pids))
    return [f"{size / 1e6:.1f} MB" for size in sizes]


if __name__ == "__main__":
    weights = {"servers": 5, "backpressure": 4, "home_batteries": 80}
    header("In-process", "A step", "A slot of `solve`", "Ratio")
    for name, V in weights.items():
        compare(name, V, backend="inprocess")
    header(
        "On Ray", "Actors", "A slot", "A round of calls", "A step", "Two slots and a round", "Ratio"
    )
    with connected("local"):
        for actors in (2, 11):
            for name, V in weights.items():
                compare(name, V, actors=actors)
    header("Memory after", "1,000 steps", *(f"{k * LONG_RUN // 5:,}" for k in range(1, 6)))
    row("in-process", *in_new_process(partial(megabytes_over_a_long_run, backend="inprocess")))
    row("two actors", *in_new_process(partial(megabytes_over_a_long_run, actors=2)))
