"""Solving again after a small change, beside an earlier commit: python -m benchmarks.again [COMMIT]

Each way of solving has a process of its own, inside one `with` block. They take turns on the same
data. The earlier commit and a bare solve() go to 1e-4, and ipm to its own 1e-7 unless told.
"""

import sys
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from benchmarks import changing_data
from benchmarks.common import header, row
from benchmarks.release import HERE, RELEASED, checked_out, served

TURNS = 24  # a day of the forecast
MOST_ERROR = 1e-3  # beside the central value, as tol=1e-4 promises
WAYS = {
    "`solve()`": ["auto"],
    "`ipm`": ["ipm"],
    "`ipm`, `tol=1e-4`": ["ipm", "1e-4"],
    "Central": ["central"],
}


def seconds_in_turn(model: str, earlier: Path) -> list[list[float]]:
    """For the earlier commit, and then for each of the ways."""
    runs = [(earlier, ["auto"]), *((HERE, way) for way in WAYS.values())]
    with ExitStack() as stack:
        servers = [
            stack.enter_context(served(tree, "-P", changing_data.__file__, model, *way))
            for tree, way in runs
        ]
        turns = [[server().split() for server in servers] for _ in range(TURNS)]
    for answers in turns:
        central = float(answers[-1][1])
        for _, value, status in answers:
            assert status == "optimal"
            assert abs(float(value) - central) <= MOST_ERROR * abs(central)
    return [[float(answer[0]) for answer in own] for own in zip(*turns, strict=True)]


def main(commit: str = RELEASED) -> None:
    header("Solving again, and how many times as fast", f"At {commit}", *WAYS)
    with checked_out(commit) as earlier:
        for model in changing_data.MODELS:
            then, *others = seconds_in_turn(model, earlier)
            cells = [f"{1e3 * median(then):.3g} ms"]
            for own in others:
                ratio = median(a / b for a, b in zip(then, own, strict=True))
                cells.append(f"{1e3 * median(own):.3g} ms, {ratio:.1f}")
            row(model, *cells)


if __name__ == "__main__":
    main(*sys.argv[1:])
