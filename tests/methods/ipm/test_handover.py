"""With no method given, admm has 100 slots, and then ipm takes over."""

import cvxpy as cp
import networkx as nx
import pytest

from distopt import ModelError, Node, Problem
from distopt.local.outcome import SolveFailed
from distopt.local.problems import LocalProblems
from distopt.local.translation import Translation
from tests.model.paths import assert_optimal, solve
from tests.reference.workloads import WORKLOADS
from tests.runtime.problems import assert_same_answer, ring
from tests.runtime.threads import solve_in_groups

SIZE = 12
OPTIMUM = 2 * (2**SIZE - 1)


def chain(builds=False, more=None):
    """Each node's level is at least twice the last one's, which admm is slow to pass along."""
    level = [cp.Variable(name=f"level {n}") for n in range(SIZE)]

    def node(n):
        floor = level[n] >= 2 * (level[n - 1] if n else 1)
        return Node(cp.Minimize(level[n]), [floor, *(more or {}).get(n, [])])

    return Problem(nx.path_graph(SIZE), node if builds else {n: node(n) for n in range(SIZE)})


def test_it_says_so_and_compiles_nothing_again(monkeypatch):
    records = []

    def note(record):
        if record.slot == 100:
            monkeypatch.delattr(Translation, "_read")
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
    assert (second.status, second.method, second.slots) == ("optimal", "ipm", 1)
    assert solve(problem, warm_start=False).slots == first.slots - 100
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


def test_a_run_cut_short_is_never_worse_for_it():
    """Until ipm has bettered admm's answer, that one is given. Then 1e-4 is enough."""
    workload = WORKLOADS["dispatch"]()
    optimum, first = workload.central(), solve(workload.problem(), max_slots=100)
    errors, results = [max(workload.errors(optimum))], []
    for slots in range(101, solve(workload.problem()).slots):
        results.append(solve(workload.problem(), max_slots=slots))
        errors.append(max(workload.errors(optimum)))
        assert first.bound <= results[-1].bound <= optimum
        assert results[-1].history[-1].value == results[-1].value
    assert max(errors) == errors[0] > 1e-4
    assert (results[0].value, results[0].prices) == (first.value, first.prices)
    assert "tol=0.0001" in results[0].message and "those of slot 100" in results[0].message
    assert results[-1].status == "optimal" and errors[-1] < 1e-4


@pytest.mark.parametrize("slot", [100, 101])
def test_ctrl_c_around_it_gives_admms_answer(slot):
    def interrupt(record):
        if record.slot == slot:
            raise KeyboardInterrupt

    problem = WORKLOADS["dispatch"]().problem
    result = solve(problem(), callback=interrupt)
    assert (result.status, result.slots) == ("interrupted", slot)
    assert result.value == solve(problem(), max_slots=100).value


def test_it_takes_over_from_local_solvers_that_fail(monkeypatch):
    def fail(*_, **__):
        raise SolveFailed("No solver could.")

    monkeypatch.setattr(LocalProblems, "solve", fail)
    result = solve(chain())
    assert_optimal(result, OPTIMUM, rel=1e-6)
    assert result.slots < 100 and "local solvers had failed" in result.message


def test_an_empty_set_is_an_error_after_it_as_before():
    x, least = cp.Variable(bounds=[0, 1]), cp.Parameter(value=0.0)
    problem = chain(more={3: [x >= least]})
    assert solve(problem).method == "ipm"
    least.value = 2.0
    with pytest.raises(ModelError, match="constraints of node 3"):
        solve(problem)


@pytest.mark.parametrize(
    ("graph", "is_taken"), [(nx.path_graph(40), True), (nx.complete_graph(12), False)]
)
def test_factors_that_could_fill_in_keep_it_to_admm(graph, is_taken, monkeypatch):
    monkeypatch.setattr("distopt.methods.ipm.limits.MOST_DENSE_ROWS", 8)
    level, nodes = [cp.Variable(nonneg=True) for _ in graph], {}
    for n in graph:
        floors = [level[n] >= 1.5 * level[m] + 1 for m in graph[n] if m < n]
        nodes[n] = Node(cp.Minimize(level[n]), floors)
    result = solve(Problem(graph, nodes), max_slots=102, tol=1e-9)
    assert result.method == ("ipm" if is_taken else "admm")
    assert is_taken or 'method="ipm" may finish it' in result.message
    assert solve(Problem(graph, nodes), method="ipm").status == "optimal"
