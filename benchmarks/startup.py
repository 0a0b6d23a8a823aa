"""What comes before the first slot, and `make demo`: python -m benchmarks.startup [COMMIT]"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.common import header, in_new_process, row, timed
from benchmarks.release import HERE, RELEASED
from tests.reference.workloads import section_vi

DEMO = "solve examples/section_vi.py --graph graphs/abilene.edges --method dpp --check"
SET_UP_TURNS, DEMO_TURNS = 7, 5


def command_seconds(*command: object) -> float:
    words = list(map(str, command))
    run = lambda: subprocess.run(words, check=True, capture_output=True)  # noqa: E731
    return median(timed(run) for _ in range(9))


def two_solves(options: dict[str, object]) -> list[float]:
    with section_vi().problem() as problem:
        first, second = (problem.solve(warm_start=False, **options).stats for _ in range(2))
    return [first.setup_seconds, first.solve_seconds, first.check_seconds, second.setup_seconds]


def set_up_seconds(method: str, actors: int) -> float:
    return section_vi().problem().solve(method, actors=actors, max_slots=1).stats.setup_seconds


def demo_seconds(tree: Path, outcomes: set[str]) -> float:
    """Of the whole command. Its status and number of slots are added to ``outcomes``."""

    def run() -> None:
        done = subprocess.run(
            [sys.executable, "-m", "distopt", *DEMO.split()],
            cwd=tree,
            env=os.environ | {"PYTHONPATH": str(tree)},
            check=True,
            capture_output=True,
            text=True,
        )
        outcomes.add(done.stdout.partition(" of dpp")[0])

    return timed(run)


def side_by_side(first: Callable[[], float], second: Callable[[], float], turns: int) -> list[str]:
    """As `by_turns`, in seconds."""
    pairs = [(first(), second()) for _ in range(turns)]
    ratios = [a / b for a, b in pairs]
    times = [f"{median(column):.2f} s" for column in zip(*pairs, strict=True)]
    return [*times, f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"]


def compare_set_ups(turns: int) -> None:
    header("Set-up of `section_vi`, with Ray's start", "11 actors", "2 actors", "Ratio")
    for method in ("admm", "dpp"):
        many, few = (partial(in_new_process, set_up_seconds, method, n) for n in (11, 2))
        row(f"`{method}`", *side_by_side(many, few, turns))


def compare_demos(commit: str, turns: int) -> None:
    header("`make demo`, once installed", f"At {commit}", "Now", "Times faster")
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit], cwd=HERE)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        outcomes: set[str] = set()
        then, now = (partial(demo_seconds, tree, outcomes) for tree in (Path(earlier), HERE))
        cells = side_by_side(then, now, turns)
        row(", or ".join(sorted(outcomes)), *cells)


if __name__ == "__main__":
    header("Command", "Time")
    for name, command in [
        ("python -c pass", [sys.executable, "-c", "pass"]),
        ('python -c "import distopt"', [sys.executable, "-c", "import distopt"]),
        ("distopt --help", [Path(sys.executable).with_name("distopt"), "--help"]),
    ]:
        row(f"`{name}`", f"{command_seconds(*command):.2f} s")

    header("`section_vi` on 11 nodes", "Set-up", "Solving", "of which checks", "Set-up, again")
    for name, options in [
        ("11 actors", {}),
        ("2 actors", {"actors": 2}),
        ("in-process", {"backend": "inprocess"}),
    ]:
        row(name, *(f"{seconds:.2f} s" for seconds in in_new_process(two_solves, options)))

    compare_set_ups(SET_UP_TURNS)
    compare_demos(sys.argv[1] if sys.argv[1:] else RELEASED, DEMO_TURNS)
