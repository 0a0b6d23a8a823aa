"""A linear solve against a dense one, with no refinement to hide a fault."""

from types import SimpleNamespace

import numpy as np
import pytest

from distopt.methods.ipm import pins
from distopt.methods.ipm.elimination import System
from distopt.methods.ipm.sweeps import Tree

LONG, BLOCKS = 6, 60


def alone(size):
    nothing = np.zeros((1, 0), bool)
    tables = dict.fromkeys(["uses", "holds", "passes_up"], nothing)
    fronts = SimpleNamespace(parents=np.array([-1]), sizes=np.zeros(0, np.intp), **tables)
    return Tree(fronts, 0, np.zeros(0, np.intp), size)


def arrow(rng, width, share):
    """Dense blocks, a few long rows that each meet this share of them, and one short row."""
    count = BLOCKS * width
    ties = np.zeros((count + LONG + 1,) * 2, bool)
    ties[:count, :count] = np.kron(np.eye(BLOCKS), np.ones((width, width)))
    for row in range(count, count + LONG):
        met = np.flatnonzero(rng.random(BLOCKS) < share)
        ties[met * width + rng.integers(width, size=len(met)), row] = True
    ties[[0, count], -1] = ties[count, count + 1] = True
    return np.nonzero(np.triu(ties, 1))


@pytest.mark.parametrize("pivots", [False, True])
@pytest.mark.parametrize(("width", "share", "batch"), [(1, 1.0, 4), (4, 0.8, 4), (12, 0.6, 30)])
def test_long_rows_are_eliminated_exactly(monkeypatch, width, share, batch, pivots):
    monkeypatch.setattr(pins, "_batch", lambda _: batch)
    monkeypatch.setattr("distopt.methods.ipm.elimination.crowded", lambda degrees: degrees > 20)
    # Batches so small leave many unknowns after their pins, which is the hard case to read.
    climb = pins._with_ancestors
    monkeypatch.setattr(pins, "_with_ancestors", lambda L, places, _: climb(L, places, np.inf))
    monkeypatch.setattr(pins.Reader, "is_quick", property(lambda _: True, lambda *_: None), False)
    rng = np.random.default_rng(width)
    rows, columns = arrow(rng, width, share)
    size = BLOCKS * width + LONG + 2
    system = System(alone(size), rows, columns, 0)
    assert system.interior.length > BLOCKS * width + LONG

    for _ in range(2):
        entries, (column, row, side) = rng.normal(size=len(rows)), rng.normal(size=(3, size))
        diagonal = np.r_[rng.choice([-1, 1], size - 1) * rng.uniform(10, 20, size - 1), 0.0]
        dense = np.diag(diagonal)
        dense[rows, columns] = dense[columns, rows] = entries
        dense[-1], dense[:, -1] = row, column
        factoring = system.factoring(entries, diagonal, column, row, pivots)
        assert not list(system.tree.sweep(factoring, solving := system.solving(side)))
        assert system.values(solving) == pytest.approx(np.linalg.solve(dense, side), abs=1e-11)


@pytest.mark.parametrize(
    ("degrees", "count"),
    [([3] * 9000 + [1000] * 24, 24), ([3] * 9000 + [1000], 0), ([600] * 1200, 0)],
    ids=["totals", "one total", "a dense matrix"],
)
def test_only_several_rows_that_stand_out_are_crowded(degrees, count):
    assert pins.crowded(np.array(degrees)).sum() == count
