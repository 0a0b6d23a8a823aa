"""What comes before the first slot: python -m benchmarks.startup"""

import subprocess
import sys
from pathlib import Path
from statistics import median

from benchmarks.common import header, in_new_process, row, timed
from tests.reference.workloads import section_vi


def command_seconds(*command: object) -> float:
    words = list(map(str, command))
    run = lambda: subprocess.run(words, check=True, capture_output=True)  # noqa: E731
    return median(timed(run) for _ in range(9))


def two_solves(options: dict[str, object]) -> list[float]:
    with section_vi().problem() as problem:
        first, second = (problem.solve(warm_start=False, **options).stats for _ in range(2))
    return [first.setup_seconds, first.solve_seconds, first.check_seconds, second.setup_seconds]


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
