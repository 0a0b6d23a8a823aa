"""A slot with its checks, beside an earlier commit: python -m benchmarks.release [COMMIT]

Each tree gets a process of its own, and on Ray a cluster of its own. They take turns.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.common import by_turns, header, row

RELEASED, TURNS = "0365167", 31
HERE = Path(__file__).parents[1]

# Of the workload, and the options of solve().
RUNS = {
    "in-process, `section_vi`": ("section_vi", "backend='inprocess', max_slots=200"),
    "in-process, `svm`": ("svm", "backend='inprocess', max_slots=200"),
    "in-process, `ev_charging`": ("ev_charging", "backend='inprocess', max_slots=100"),
    "in-process, `dispatch`": ("dispatch", "backend='inprocess', max_slots=200"),
    "in-process, `dc_power_flow`": ("dc_power_flow", "backend='inprocess', max_slots=200"),
    "in-process, `section_vi`, `dpp`": (
        "section_vi",
        "backend='inprocess', max_slots=200, V=30, totals='tree'",
    ),
    "11 actors, `section_vi`": ("section_vi", "max_slots=390"),
    "11 actors, `section_vi`, `dpp`": ("section_vi", "max_slots=200, V=30, totals='tree'"),
}

SERVER = """
import sys
from benchmarks.common import slot_seconds
from tests.reference import workloads

with workloads.{}().problem() as problem:
    for _ in sys.stdin:
        print(slot_seconds(problem, {}), flush=True)
"""


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as tree:
        archive = subprocess.check_output(["git", "archive", commit], cwd=HERE)
        subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
        yield Path(tree)


@contextmanager
def served(tree: Path, *arguments: str) -> Iterator[Callable[[], str]]:
    """Python in that tree, which answers each line with one. Its first answer is left out."""
    with subprocess.Popen(
        [sys.executable, *arguments],
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as server:

        def answer() -> str:
            print(file=server.stdin, flush=True)
            return server.stdout.readline()

        answer()  # sets up
        yield answer


if __name__ == "__main__":
    commit = sys.argv[1] if sys.argv[1:] else RELEASED
    header("A slot with its checks", "Now", f"At {commit}", "Ratio")
    with checked_out(commit) as earlier:
        for name, run in RUNS.items():
            program = SERVER.format(*run)
            with served(HERE, "-c", program) as now, served(earlier, "-c", program) as then:
                row(name, *by_turns(lambda: float(now()), lambda: float(then()), TURNS))
