"""ipm's statuses on problems with planted answers: python -m benchmarks.statuses [FIRST COUNT]"""

import sys
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from typing import NamedTuple

import pytest

from benchmarks.common import header, row
from tests.reference.planted_problems import falsehood, numbered_grouping, numbered_problem
from tests.runtime.threads import solve_in_groups


class Trial(NamedTuple):
    truth: str
    is_decided: bool
    is_false: bool
    misses_the_blame: bool
    steps: int


def trial(seed: int) -> Trial:
    planted = numbered_problem(seed)
    group_of = numbered_grouping(seed, len(planted.graph))
    result, _ = solve_in_groups(pytest.MonkeyPatch(), planted.problem(), group_of, method="ipm")
    is_decided, false = result.status != "slot_limit", falsehood(planted, result)
    misses = is_decided and planted.status != "optimal" and planted.blamed not in result.message
    if false or misses or not is_decided:
        print(f"Seed {seed}, {planted.status}: {false or result.message}", flush=True)
    return Trial(planted.status, is_decided, bool(false), misses, result.slots)


def main(first: int = 0, count: int = 2000) -> None:
    with ProcessPoolExecutor() as pool:
        trials = list(pool.map(trial, range(first, first + count), chunksize=10))
    header("Planted as", "Problems", "Decided", "False", "Blame inexact", "Median steps", "Most")
    for truth in sorted({one.truth for one in trials}):
        _, *counts, steps = zip(*(one for one in trials if one.truth == truth), strict=True)
        row(f"`{truth}`", len(steps), *map(sum, counts), f"{median(steps):g}", max(steps))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
