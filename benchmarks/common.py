"""What the benchmarks share: timing, fresh processes, and Markdown tables."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any


def timed(action: Callable[[], Any], count: int = 1) -> float:
    """Seconds a call."""
    began = time.perf_counter()
    for _ in range(count):
        action()
    return (time.perf_counter() - began) / count


def slot_seconds(problem: Any, **options: Any) -> float:
    """With every check, restart and the final read-out, but not the set-up."""
    result = problem.solve(tol=0, warm_start=False, **options)
    return result.stats.solve_seconds / result.slots


def by_turns(first: Callable[[], float], second: Callable[[], float], turns: int) -> list[str]:
    """The median milliseconds of each, and their ratio's median and range.

    A shared machine's speed drifts, so a ratio is taken only between neighbouring runs.
    """
    pairs = [(first(), second()) for _ in range(turns)]
    ratios = [a / b for a, b in pairs]
    times = [f"{1e3 * median(column):.3g} ms" for column in zip(*pairs, strict=True)]
    return [*times, f"{median(ratios):.3g} ({min(ratios):.3g} to {max(ratios):.3g})"]


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """So that it inherits no memory, imports or caches."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_megabytes() -> float:
    """Of this process, on Linux. getrusage would count its parent's peak too."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


def header(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)
