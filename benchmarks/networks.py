"""What faults, silences and changes of graph cost: python -m benchmarks.networks"""

from functools import partial
from statistics import median
from typing import Any

import networkx as nx

from benchmarks.common import by_turns, header, row, slot_seconds, timed
from benchmarks.steps import SLOTS, TURNS, model, servers
from distopt.record import Step
from distopt.runtime.cluster import connected
from tests.networks.market import SUPPLY, Market, decided, steps
from tests.networks.test_faults import HARSH, linear_costs
from tests.networks.test_on_actors import PATIENT, stopped
from tests.reference.workloads import WORKLOADS
from tests.runtime.problems import pids_of

SEEDS, SILENT_STEPS = range(5), 200
MODELS = WORKLOADS | {"linear costs": linear_costs}


def answers(name: str, method: str, **options: Any) -> None:
    workload = MODELS[name]()
    optimum, problem = workload.central(), workload.problem()
    solve = partial(problem.solve, method, warm_start=False, backend="inprocess", **options)
    reliable, slots, errors, optimal = solve().slots, [], [], 0
    for seed in SEEDS:
        result = solve(faults=HARSH, seed=seed)
        slots.append(result.slots)
        errors.append(max(workload.errors(optimum)))
        optimal += result.status == "optimal"
    spread = f"{median(slots):,} ({min(slots):,} to {max(slots):,})"
    row(f"`{name}`", f"`{method}`", f"{reliable:,}", spread, optimal, f"{max(errors):.0e}")


def cost_of_a_slot(name: str, **options: Any) -> None:
    options |= {"max_slots": 200, "seed": 0, "backend": "inprocess"}
    with MODELS[name]().problem() as lossy, MODELS[name]().problem() as reliable:
        first = partial(slot_seconds, lossy, faults=HARSH, **options)
        second = partial(slot_seconds, reliable, **options)
        row(f"a slot of `{name}`, `{options['method']}`, `faults`", *by_turns(first, second, TURNS))


def cost_of_a_step(option: dict[str, Any], **where: Any) -> None:
    online = partial(model("servers").online, V=5, seed=0, **where)
    with online(**option) as lossy, model("servers").online(V=5, seed=0, **where) as reliable:
        first, second = (partial(timed, run.step, SLOTS) for run in (lossy, reliable))
        first(), second()
        place = f"on {where['actors']} actors" if "actors" in where else "in-process"
        row(f"a step of `servers` {place}, `{next(iter(option))}`", *by_turns(first, second, TURNS))


def changes(size: int) -> None:
    problem = servers(nx.cycle_graph(size))
    with problem.online(V=5, seed=0, backend="inprocess") as run:
        start = run.result().stats.setup_seconds
        actions = [
            run.step,
            partial(run.cut, 1, 2),
            partial(run.mend, 1, 2),
            partial(run.remove, 1),
            partial(run.add, 1, problem._nodes[1], links=[0, 2]),
        ]
        turns = [[timed(action) for action in actions] for _ in range(TURNS)]
    row(
        f"{size:,}",
        *(f"{1e3 * s:,.0f} ms" for s in (start, *map(median, zip(*turns, strict=True)))),
    )


def excess(found: list[Step]) -> str:
    """Of the total's time average, over its bound."""
    return f"{sum(decided(step, 'x').sum() for step in found) / len(found) - SUPPLY:+.3f}"


def silence() -> None:
    with Market().online(**PATIENT) as run, Market().online() as plain:
        found, undisturbed = steps(run, 1), steps(plain, 1)

        def phase(name: str, count: int) -> None:
            seconds = [timed(lambda: found.append(run.step())) for _ in range(count)]
            others = sum(set(step.missing) <= {1} for step in found[-count:])
            silent = sum(1 in step.missing for step in found[-count:])
            undisturbed.extend(steps(plain, count))
            times = (f"{1e3 * own:.0f} ms" for own in (median(seconds), max(seconds)))
            row(name, count, others, silent, *times, excess(found), excess(undisturbed))

        phase("before", 100)
        with stopped(pids_of(run.result())[1]):
            phase("stopped", SILENT_STEPS)
        phase("continued", 100)
        phase("later", 1600)


if __name__ == "__main__":
    header("Problem", "Method", "Slots with no faults", "With", "Optimal", "Worst error")
    for name in ("section_vi", "ev_charging", "logistic"):
        answers(name, "admm")
    for name in ("section_vi", "linear costs"):
        answers(name, "dpp", totals="tree")
    header("The cost of", "With", "Without", "Ratio")
    cost_of_a_slot("section_vi", method="admm")
    cost_of_a_slot("section_vi", method="dpp", V=30, totals="tree")
    cost_of_a_step({"faults": HARSH}, backend="inprocess")
    with connected("local"):
        cost_of_a_step({"patience": 0.05}, actors=2)
        header(
            "Node 1's actor",
            "Steps",
            "All others decide in",
            "It is missing in",
            "Median step",
            "Longest",
            "Excess",
            "With no stop",
        )
        silence()
    header("Nodes", "Set-up", "A step", "`cut`", "`mend`", "`remove`", "`add`")
    for size in (10, 100, 1000):
        changes(size)
