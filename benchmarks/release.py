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
def timer(tree: Path, workload: str, options: str) -> Iterator[Callable[[], float]]:
    with subprocess.Popen(
        [sys.executable, "-c", SERVER.format(workload, options)],
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as server:

        def seconds() -> float:
            print(file=server.stdin, flush=True)
            return float(server.stdout.readline())

        seconds()  # sets up
        yield seconds


if __name__ == "__main__":
    commit = sys.argv[1] if sys.argv[1:] else RELEASED
    header("A slot with its checks", "Now", f"At {commit}", "Ratio")
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit], cwd=HERE)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        for name, run in RUNS.items():
            with timer(HERE, *run) as now, timer(Path(earlier), *run) as then:
                row(name, *by_turns(now, then, TURNS))
