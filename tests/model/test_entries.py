"""Nodes that use only some entries of a common variable hold, and exchange, only those."""

import json
import shutil
import tracemalloc

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from distopt import ModelError, Node, Problem, Result, Total
from distopt.model.entries import entries_used
from distopt.model.packing import dense
from distopt.model.pieces import cut_up
from tests.model.paths import assert_optimal, on_path, solve
from tests.runtime import checkpoint_fixture
from tests.runtime.problems import assert_same_answer
from tests.runtime.threads import solve_in_groups

METHODS = pytest.mark.parametrize("method", ["admm", "ipm"])
RNG = np.random.default_rng(0)
SPARSE = RNG.normal(size=(3, 5)) * (RNG.random((3, 5)) < 0.3)
MASK = np.arange(20).reshape(5, 4) % 3 == 1

# Each is affine in a 5 by 4 variable, so its slopes show which entries it uses.
USES = {
    "row": lambda X: X[2],
    "entry": lambda X: X[-1, 1],
    "backwards": lambda X: X[::-2, 3:0:-1],
    "twice": lambda X: X[1:4][0][2:],
    "listed": lambda X: X[[4, 0, 4]],
    "pairs": lambda X: X[[1, 3], [0, 2]],
    "masked": lambda X: X[MASK],
    "new axis": lambda X: X[1, None],
    "transposed": lambda X: X.T[1],
    "reshaped by rows": lambda X: cp.reshape(X, (2, 10), order="C")[0, 3:6],
    "flat": lambda X: cp.vec(X, order="F")[4:7],
    "diagonal": lambda X: cp.diag(X[:4]),
    "triangle": lambda X: cp.vec(cp.upper_tri(X[1:]), order="F"),
    "promoted": lambda X: X[0, 0] + np.ones(3),
    "broadcast": lambda X: (X[1] + np.ones((3, 4)))[2, :2],
    "shifted": lambda X: (1 - X / 2)[3],
    "scaled": lambda X: (3 * X)[3],
    "weighted": lambda X: cp.multiply(MASK, X),
    "weighted row": lambda X: cp.multiply(X, MASK)[1:3],
    "sparse weights": lambda X: cp.multiply(X, sp.csr_array(1.0 * MASK)),
    "sparse on the left": lambda X: sp.csr_array(SPARSE) @ X,
    "zeros on the left": lambda X: SPARSE[0] @ X,
    "zeros on the right": lambda X: X.T @ SPARSE[:2].T,
    "vector on the right": lambda X: X[:, 0] @ SPARSE[1],
    "part of a product": lambda X: (SPARSE @ X)[1, 2:],
    "part of a right product": lambda X: (X.T @ SPARSE.T)[3],
    "row sum": lambda X: cp.sum(X, axis=1)[2],
    "column sum": lambda X: cp.sum(X, axis=0, keepdims=True)[0, 1],
    "stacked": lambda X: cp.vstack([X, 2 * X[:2]])[4:6],
    "side by side": lambda X: cp.hstack([X[0], X[1], X[2]])[3:6],
}


def central_value(problem):
    return problem.central().solve(solver=cp.CLARABEL)


def smoothing(size, X=None):
    """Each node of a ring pulls its row towards a target, and towards the next."""
    X = cp.Variable((size, 3), name="X") if X is None else X
    targets = np.random.default_rng(1).normal(size=(size, 3))
    nodes = {
        n: Node(cp.Minimize(cp.sum_squares(X[n] - t) + cp.sum_squares(X[n] - X[(n + 1) % size])))
        for n, t in enumerate(targets)
    }
    return Problem(nx.cycle_graph(size), nodes)


@pytest.mark.parametrize("name", USES)
def test_the_entries_found_are_those_with_a_slope(name):
    X = cp.Variable((5, 4), value=np.zeros((5, 4)))
    expression, slopes = USES[name](X), []
    base = cp.sum(cp.abs(expression - expression.value))
    for entry in np.eye(20):
        X.value = entry.reshape((5, 4), order="F")
        slopes.append(base.value)
    assert entries_used([expression])[X.id].tolist() == np.flatnonzero(slopes).tolist()


@pytest.mark.parametrize("name", USES)
def test_any_way_of_picking_entries_gives_the_central_answer(name):
    X = cp.Variable((5, 4), name="X", bounds=[-np.arange(20.0).reshape(5, 4) / 20, 1])
    problem = on_path(
        Node(cp.Minimize(cp.sum_squares(USES[name](X) - 2))),
        Node(cp.Minimize(cp.sum_squares(X[1:4] + 1))),
    )
    optimum = central_value(problem)
    assert_optimal(solve(problem, method="ipm"), optimum, rel=1e-6)
    assert problem.central().objective.value == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize(
    "use",
    [
        lambda X, p: cp.log(X)[0],  # its domain limits every entry
        lambda X, p: p @ X,
        lambda X, p: cp.multiply(p, X[:, 0]) + X[:, 1],
        lambda X, p: cp.transforms.indicator([X[0] >= 1]),
    ],
)
def test_entries_that_might_matter_are_kept(use):
    X = cp.Variable((3, 2))
    assert entries_used([use(X, cp.Parameter(3, value=np.zeros(3)))]) == {}


def test_pieces_have_the_same_users_throughout():
    used = {n: np.flatnonzero(RNG.random(60) < 0.4) for n in (1, 4, 5, 9)}
    pieces = cut_up(60, used)
    users = {entry: piece.users for piece in pieces for entry in piece.entries}
    expected = {entry: [n for n in used if entry in used[n]] for entry in range(60)}
    assert users == {entry: own for entry, own in expected.items() if own}
    assert len(pieces) == len(set(map(tuple, users.values())))


@METHODS
@pytest.mark.parametrize(
    "attributes",
    [
        {"nonneg": True},
        {"nonpos": True},
        {"bounds": [0.5, None]},
        {"bounds": [cp.Parameter((4, 4), value=np.eye(4)[::-1] / 2), cp.Parameter(value=0.8)]},
        {"complex": True},
        {"imag": True},
        {"symmetric": True},
        {"symmetric": True, "bounds": [-1, np.triu(np.ones((4, 4))) + 0.1]},
        {"diag": True},
        {"sparsity": ([0, 1, 1, 3], [1, 0, 2, 3])},
        {"PSD": True},
        {"hermitian": True},
    ],
    ids=lambda attributes: "+".join(attributes),
)
@pytest.mark.parametrize("has_whole_user", [False, True])
@pytest.mark.filterwarnings("ignore:.*sparse CVXPY expression")
def test_attributes_hold_for_used_and_unused_entries(method, attributes, has_whole_user):
    X, rng = cp.Variable((4, 4), name="X", **attributes), np.random.default_rng(2)
    # cvxpy cannot index a diagonal variable's value. A PSD one has no optimum unless all count.
    Y = np.eye(4) @ X if "diag" in attributes else X
    parts = [Y[0], Y[:2, 1:3], Y[1, ::2], *([Y] if has_whole_user or "PSD" in attributes else [])]
    targets = [rng.normal(size=(*part.shape, 2)) @ [1, 1j] for part in parts]
    costs = [
        cp.sum_squares(part - (target if X.is_complex() else target.real))
        for part, target in zip(parts, targets, strict=True)
    ]
    problem = on_path(*(Node(cp.Minimize(cost)) for cost in costs))
    optimum = central_value(problem)
    value = solve(problem, method=method, tol=1e-6).common["X"]
    assert sum(costs).value == pytest.approx(optimum, rel=1e-4)
    for name, setting in attributes.items():  # cvxpy projects on one at a time
        projected = cp.Variable(X.shape, **{name: setting}).project(value)
        assert value == pytest.approx(dense(projected), abs=1e-4)


@METHODS
def test_no_more_travels_than_for_separate_variables(method, monkeypatch):
    groups, options = np.arange(12) // 3, {"method": method, "tol": 0, "max_slots": 5}
    separate = smoothing(12, [cp.Variable(3) for _ in range(12)])
    expected, theirs = solve_in_groups(monkeypatch, separate, groups, **options)
    result, ours = solve_in_groups(monkeypatch, smoothing(12), groups, **options)
    assert sorted(ours.messages) == sorted(theirs.messages)
    assert result.value == pytest.approx(expected.value, rel=1e-9)


@METHODS
def test_the_result_keeps_its_keys_and_shapes_without_a_copy_for_each_node(method, tmp_path):
    X = cp.Variable((60, 3), name="X")
    problem = smoothing(60, X)
    central_value(problem)
    expected, X.value = X.value, None
    result = solve(problem, method=method, tol=1e-6)
    assert X.value == pytest.approx(expected, abs=1e-3)
    result.save(tmp_path / "run.json")
    for found in (result, Result.load(tmp_path / "run.json")):
        assert list(found.common) == ["X"] and np.array_equal(found.common["X"], X.value)
        assert all(found.local[n]["X"] is found.common["X"] for n in range(60))
    assert json.loads(result.to_json())["local"]["7"] == {}
    result.save(tmp_path / "run.csv")
    assert "local," not in (tmp_path / "run.csv").read_text()


def test_a_small_variable_shows_each_nodes_own_entries_among_the_agreed():
    result = solve(smoothing(5), method="admm", max_slots=2)
    own, agreed = result.local[1]["X"], result.common["X"]
    assert (own[1] + result.local[0]["X"][1]) / 2 == pytest.approx(agreed[1])
    assert np.abs(own - agreed).max(axis=1).nonzero()[0].tolist() == [1, 2]


def test_on_ray_and_from_a_build_function(cluster):
    X, limit = cp.Variable((6, 2), name="X", nonneg=True), cp.Parameter(value=4.0)
    total = Total("sum", at_most=limit)

    def build(n):
        cost = cp.sum_squares(X[n] - n) + cp.norm1(X[n] - X[n - 1])
        return Node(cp.Minimize(cost), queued=[X[n, 0] <= 1], adds={total: X[n, 1]})

    with Problem(nx.cycle_graph(6), build) as there, Problem(nx.cycle_graph(6), build) as here:
        for limit.value in (4.0, 5.0):
            result = there.solve(actors=2)
            assert_optimal(result, here.central().objective.value)
            assert_same_answer(result, solve(here))
            assert_optimal(result, central_value(here))


def test_nodes_may_index_one_parameter_and_keep_only_their_own_entries():
    X, targets, idle = cp.Variable((4, 3)), cp.Parameter((50_000, 3)), cp.Parameter(value=1.0)
    costs = [cp.sum_squares(X[n] - targets[n + 9]) + 0 * idle * X[0, 0] for n in range(4)]
    nodes = [Node(cp.Minimize(cost), [X[n] >= X[0]]) for n, cost in enumerate(costs)]
    targets.value = np.zeros(targets.shape)
    with on_path(*nodes) as problem:
        tracemalloc.start()
        solve(problem, method="ipm")
        arrays = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
        kept = tracemalloc.take_snapshot().filter_traces([arrays])
        tracemalloc.stop()
        # All four share one table of its entries' numbers.
        assert sum(trace.size for trace in kept.traces) < 2 * targets.value.nbytes
        for _ in range(2):
            targets.value = RNG.normal(size=targets.shape)
            assert_optimal(solve(problem, method="ipm"), central_value(problem), rel=1e-6)


def test_nodes_with_no_entry_in_common_need_no_link():
    x = cp.Variable(4)
    nodes = {n: Node(cp.Minimize(cp.square(x[n // 2] - n))) for n in range(4)}
    assert_optimal(solve(Problem(nx.Graph([(0, 1), (2, 3)]), nodes)), 1.0)
    assert x.value == pytest.approx([0.5, 2.5, 0, 0], abs=1e-3)


def test_dpp_keeps_the_whole_variable():
    result = solve(smoothing(4, cp.Variable((4, 3), "X", bounds=[-3, 3])), V=5, max_slots=5)
    assert result.queues[0]["Z"][1]["X"].shape == (4, 3)


def test_bounds_that_cross_at_an_unused_entry_are_refused():
    x = cp.Variable(3, name="x", bounds=[cp.Parameter(3, value=np.array([0, 0, 2.0])), 1])
    with pytest.raises(ModelError, match="'x' has a lower bound above"):
        solve(on_path(Node(cp.Minimize(x[0])), Node(cp.Minimize(x[0] + x[1]))))


@METHODS
def test_a_conflict_names_the_entry_of_the_whole_variable(method):
    X = cp.Variable((4, 2), name="X", bounds=[-9, 9])
    problem = on_path(
        Node(cp.Minimize(cp.sum_squares(X[1:3])), [X[2, 1] >= 1]),
        Node(cp.Minimize(cp.sum_squares(X[2:])), [X[2, 1] <= 0]),
    )
    assert "'X' (nodes 0 and 1) at entry [2, 1]." in solve(problem, method=method).message


def test_a_warm_start_is_not_taken_from_other_entries():
    x = cp.Variable(3)
    nodes = [Node(cp.Minimize(cp.sum_squares(x[:2] - n))) for n in (1, 3)]
    problem = on_path(*nodes)
    solve(problem)
    for n, node in zip((1, 3), nodes, strict=True):
        node.objective = cp.Minimize(cp.sum_squares(x[1:] - n))
    assert_optimal(solve(problem), 4)
    assert x.value == pytest.approx([0, 2, 2], abs=1e-3)


@METHODS
@pytest.mark.parametrize("copies", ["whole", "pieces"])
def test_a_checkpoint_resumes_with_the_copies_that_it_has(method, copies, tmp_path):
    file = shutil.copy(checkpoint_fixture.DATA / f"format-1-{method}-{copies}.ckpt", tmp_path)
    problem, slots = checkpoint_fixture.indexed_problem(), []
    result = solve(problem, method=method, checkpoint=file, callback=lambda p: slots.append(p.slot))
    assert slots[0] > checkpoint_fixture.SLOTS[method]
    assert_optimal(result, central_value(problem))
    assert solve(problem, method=method, checkpoint=file).slots == result.slots
