"""With no method given, admm has 100 slots, and then ipm takes over."""

import cvxpy as cp
import networkx as nx
import pytest

from distopt import Node, Problem
from distopt.local.conic import Compiled
from tests.model.paths import assert_optimal, solve
from tests.runtime.problems import assert_same_answer, ring
from tests.runtime.threads import solve_in_groups

SIZE = 12
OPTIMUM = 2 * (2**SIZE - 1)


def chain(builds=False):
    """Each node's level is at least twice the last one's, which admm is slow to pass along."""
    level = [cp.Variable(name=f"level {n}") for n in range(SIZE)]

    def node(n):
        return Node(cp.Minimize(level[n]), [level[n] >= 2 * (level[n - 1] if n else 1)])

    return Problem(nx.path_graph(SIZE), node if builds else {n: node(n) for n in range(SIZE)})


def test_it_says_so_and_compiles_nothing_again(monkeypatch):
    records = []

    def note(record):
        if record.slot == 100:
            monkeypatch.delattr(Compiled, "_compile")
        records.append(record)

    result = solve(chain(), callback=note)
    monkeypatch.undo()
    alone = solve(chain(), method="ipm")
    assert_optimal(result, OPTIMUM, rel=1e-6)
    assert (result.method, result.slots, result.value) == ("ipm", 100 + alone.slots, alone.value)
    assert result.message.endswith(
        "ipm took over from admm, which had not finished after 100 slots."
    )
    assert records == result.history
    assert [record.slot for record in records][-alone.slots - 1 :] == [
        *range(100, result.slots + 1)
    ]


def test_a_run_that_ends_sooner_is_admms():
    result = solve(ring())
    assert result.method == "admm" and "ipm" not in result.message
    assert_same_answer(result, solve(ring(), method="admm"))


def test_later_solves_start_with_ipm_unless_they_ask_otherwise():
    problem = chain()
    first, second = solve(problem), solve(problem)
    assert (second.status, second.method, second.slots) == ("optimal", "ipm", first.slots - 100)
    assert "in an earlier solve" in second.message
    for options in [{"method": "admm"}, {"tol": 0}, {"solver": "CLARABEL"}]:
        assert solve(problem, max_slots=3, **options).method == "admm"


@pytest.mark.parametrize(
    "options", [{"method": "admm"}, {"tol": 0}, {"solver": "CLARABEL"}, {"max_slots": 100}], ids=str
)
def test_options_that_keep_to_admm(options):
    result = solve(chain(), **{"max_slots": 120} | options)
    assert (result.status, result.method) == ("slot_limit", "admm")
    assert "ipm" not in result.message


def test_nodes_from_a_build_function_only_get_the_advice():
    result = solve(chain(builds=True), max_slots=120)
    assert (result.status, result.method) == ("slot_limit", "admm")
    assert 'method="ipm"' in result.message and "What leaves a node" in result.message
    assert_optimal(solve(chain(builds=True), method="ipm"), OPTIMUM, rel=1e-6)


@pytest.mark.parametrize("builds", [False, True])
def test_complements_that_would_not_fit_keep_it_to_admm(builds, monkeypatch):
    monkeypatch.setattr("distopt.methods.ipm.limits.MOST_DENSE_ROWS", 1)
    result, _ = solve_in_groups(monkeypatch, chain(builds), [0, 1, 2] * 4, max_slots=120)
    assert (result.status, result.method, result.slots) == ("slot_limit", "admm", 120)
    assert "ipm" not in result.message


def test_a_checkpoint_resumes_on_either_side_of_it(tmp_path, monkeypatch):
    whole, file = solve(chain()), tmp_path / "run"
    for slots, method in [(50, "admm"), (100, "admm"), (103, "ipm")]:
        result = solve(chain(), max_slots=slots, checkpoint=file)
        assert (result.status, result.method, result.slots) == ("slot_limit", method, slots)
    result, _ = solve_in_groups(monkeypatch, chain(), [0, 1, 2] * 4, checkpoint=file)
    assert_optimal(result, OPTIMUM, rel=1e-6)
    assert result.slots == whole.slots and "before the checkpoint" in result.message
