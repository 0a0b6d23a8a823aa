"""Models as their fields write them, against a central solve."""

from functools import cache

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

from distopt import Node, Problem, Total
from tests.methods.test_reference_problems import central_prices
from tests.model.paths import assert_optimal, on_path, solve
from tests.reference.changing_problems import FAMILIES, solves
from tests.reference.field_models import FIELD_MODELS, GRIDS
from tests.reference.workloads import WORKLOADS

MODELS = WORKLOADS | FIELD_MODELS | GRIDS


@cache
def optimum_of(name):
    return MODELS[name]().central()


def assert_right(name, workload, result, accuracy):
    optimum = optimum_of(name)
    assert result.status == "optimal"
    assert max(workload.errors(optimum)) <= accuracy
    assert result.value == pytest.approx(workload.whole().objective.value, rel=1e-12)
    assert result.bound <= optimum + 1e-7 * abs(optimum)  # which is the central solve's accuracy


@pytest.mark.parametrize("name", WORKLOADS | FIELD_MODELS)
def test_it_is_accurate_in_tens_of_steps(name):
    workload = MODELS[name]()
    result = solve(workload.problem(), method="ipm")
    assert_right(name, workload, result, 1e-6)
    assert result.slots <= 30
    if name in WORKLOADS and workload.totals:
        prices = central_prices(workload)
        scale = max(np.abs(price).max() for price in prices.values())
        for total, price in prices.items():
            assert np.abs(result.prices[total] - price).max() <= 1e-3 * scale


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_a_bare_solve_finishes(name):
    workload = MODELS[name]()
    result = solve(workload.problem())
    assert_right(name, workload, result, 1e-3)
    assert result.slots <= 140


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.slow
def test_a_grid_has_one_answer_in_process_and_on_four_actors(name, cluster):
    workload, results = MODELS[name](), []
    for place in [{"backend": "inprocess"}, {"actors": 4}]:
        results.append(workload.problem().solve("ipm", **place))
        assert_right(name, workload, results[-1], 1e-6)
        assert results[-1].slots <= 40
    here, there = results
    assert there.value == pytest.approx(here.value, rel=1e-6)
    for angle, value in here.common.items():
        assert there.common[angle] == pytest.approx(value, abs=1e-6)


def triangle(unit):
    worst, flow = cp.Variable(), [cp.Variable() for _ in range(3)]
    nodes = {}
    for n, (supply, capacity) in enumerate([(2, 1), (0, 2), (-2, 1.5)]):
        balance = flow[n] - flow[n - 1] == supply * unit
        limit = cp.abs(flow[n]) <= capacity * unit * worst
        nodes[n] = Node(cp.Minimize(worst if n == 0 else 0), [balance, limit])
    return Problem(nx.cycle_graph(3), nodes)


def test_no_steps_are_spent_on_the_last_digit_of_flows_that_cancel():
    """That digit is just over tol here, and which way it rounds is chance."""
    results = [solve(triangle(unit), method="ipm") for unit in np.linspace(1e9, 1.2e9, 20)]
    assert {(r.status, r.slots) for r in results} == {
        ("optimal", solve(triangle(1), method="ipm").slots)
    }
    assert max(result.violation for result in results) <= 1e-6


@pytest.mark.parametrize("unit", [1e-6, 1e3, 1e6, 1e9])
def test_link_utilisation_takes_as_many_steps_in_any_unit(unit):
    result = solve(triangle(unit), method="ipm")
    assert_optimal(result, 2 / 2.5, rel=1e-6)
    assert result.slots <= solve(triangle(1), method="ipm").slots + 2
    assert_optimal(solve(triangle(unit)), 2 / 2.5)


@pytest.mark.parametrize("method", ["ipm", "auto"])
def test_the_cube_of_a_frequency_in_hertz(method):
    work, weights = Total("work", at_least=4e9), np.array([1e-26, 2e-26, 3e-26])
    nodes = []
    for weight in weights:
        hertz = cp.Variable(bounds=[1e8, 3e9])
        nodes.append(Node(cp.Minimize(weight * hertz**3), adds={work: hertz}))
    optimum = 4e9**3 / np.sum(weights**-0.5) ** 2
    assert_optimal(solve(on_path(*nodes), method=method), optimum, rel=1e-6)


@pytest.mark.parametrize("method", ["ipm", "auto"])
def test_a_linear_program_in_dollars(method):
    capacity, worst = cp.Variable(nonneg=True), cp.Variable()
    nodes = []
    for demand in ([1000, 2000], [1000, 3000]):
        made, bought = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
        dollars = np.array([1e5, 1e4]) @ made + 2e5 * cp.sum(bought) + 1e5 * capacity
        limits = [made + bought == demand, made <= capacity, dollars <= worst]
        nodes.append(Node(cp.Minimize(worst), limits))
    assert_optimal(solve(on_path(*nodes), method=method), 8.6e8, rel=1e-6)


SQUARE = np.arange(9.0).reshape(3, 3) ** 0.5 - 1


@pytest.mark.parametrize(
    "attributes",
    [
        {"symmetric": True},
        {"PSD": True},
        {"NSD": True},
        {"diag": True},
        {"nonpos": True},
        {"complex": True},
        {"imag": True},
        {"hermitian": True},
        {"sparsity": ([0, 1, 2], [1, 1, 0])},
        {"bounds": [0, 0.5]},
    ],
    ids=lambda attributes: next(iter(attributes)),
)
@pytest.mark.filterwarnings("ignore:.*sparse CVXPY expression")
def test_a_common_variable_keeps_its_attributes(attributes):
    X = cp.Variable((3, 3), **attributes)
    turn = 1 + 1j * X.is_complex()
    costs = [
        cp.sum_squares(X - turn * SQUARE),
        cp.sum(cp.abs(X @ SQUARE[0] + 2)),
        cp.sum_squares(X.T - 1),
    ]
    problem = on_path(*(Node(cp.Minimize(cost)) for cost in costs))
    assert_optimal(solve(problem, method="ipm"), problem.central().solve(cp.CLARABEL), rel=1e-6)


def test_a_maximum_has_its_bound_above_it_and_prices_with_cvxpys_sign():
    water, least = Total("water", at_most=6), Total("least", at_least=2.5)
    x, y, z = (cp.Variable(name=name) for name in "xyz")
    nodes = [
        Node(cp.Maximize(cp.log(x)), adds={water: x, least: x}),
        Node(cp.Maximize(cp.log(y)), queued=[y <= 1], adds={water: y}),
        Node(cp.Maximize(2 * cp.log(z)), adds={water: z}),
    ]
    result, optimum = solve(on_path(*nodes), method="ipm"), 3 * np.log(2.5)
    assert_optimal(result, optimum, rel=1e-6)
    assert optimum <= result.bound <= optimum + 1e-6
    assert result.prices == pytest.approx({"water": 0.8, "least": 0.4}, rel=1e-3)


@pytest.mark.parametrize(("seed", "change"), [(0, 0.01), (1, 0.3)])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_warm_start_finds_the_new_optimum_and_after_a_small_change_sooner(family, seed, change):
    runs = list(solves(family, seed, change, count=3, method="ipm"))
    for warm, _, optimum in runs:
        assert_optimal(warm, optimum, rel=1e-6)
    assert change > 0.1 or sum(warm.slots - cold.slots for warm, cold, _ in runs) < 0


def test_a_warm_start_that_stalls_is_given_up_for_a_cold_one(monkeypatch):
    def outside(earlier, program, assessor):
        yield from ()
        return earlier._replace(s=-earlier.s)

    x, wish = cp.Variable(2), cp.Parameter(value=1.0)
    problem = on_path(Node(cp.Minimize(cp.norm(x - wish))), Node(cp.Minimize(0), [x <= 0]))
    solve(problem, method="ipm")
    monkeypatch.setattr("distopt.methods.ipm.iteration.near", outside)
    wish.value = 2.0
    assert_optimal(solve(problem, method="ipm"), 8**0.5, rel=1e-6)


@pytest.mark.parametrize("first", [{}, {"max_slots": 4}, {"tol": 0, "max_slots": 30}], ids=str)
@pytest.mark.parametrize(
    "change",
    [
        lambda x: [x >= 1],
        lambda x: [x <= 1, x[0] <= x[1] - 1],
        lambda x: [x == 4],
        lambda x: [cp.SOC(x[0], x[1:] + 3)],
    ],
)
@pytest.mark.parametrize("before", [lambda x: [x <= 1], lambda x: [x == 5]])
def test_a_changed_model_keeps_nothing_that_was_proven_of_the_last(first, before, change):
    x = cp.Variable(2)
    node = Node(cp.Minimize(cp.sum_squares(x - 3) + 100), before(x))
    problem = on_path(node, Node(cp.Minimize(cp.norm1(x)), [x >= -5]))
    solve(problem, method="ipm", **first)
    node.constraints[:] = change(x)
    result, optimum = solve(problem, method="ipm"), problem.central().solve("CLARABEL")
    assert_optimal(result, optimum, rel=1e-6)
    assert all(record.bound <= optimum + 1e-6 for record in result.history)


@pytest.mark.slow
def test_solving_the_same_model_again_and_again_takes_a_step_or_starts_over():
    problem = FIELD_MODELS["branch_flow"]().problem()
    first, *later = (solve(problem, method="ipm") for _ in range(8))
    assert later[0].slots == 1
    for result in later:
        assert_optimal(result, first.value, rel=1e-6)
