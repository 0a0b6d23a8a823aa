"""A second solve, after the Parameters change."""

from contextlib import nullcontext

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

from distopt import ModelError, Node, Problem, Total
from distopt.local.translation import Translation
from tests.reference.workloads import bandwidth


def tracking():
    rng = np.random.default_rng(0)
    load, wish = cp.Parameter(3, value=np.full(3, 8.0)), cp.Parameter(value=1.0)
    balance, theta, nodes = Total("balance", equals=load), cp.Variable(bounds=[-9, 9]), {}
    for n in range(8):
        x = cp.Variable(3, bounds=[0, 2])
        cost = rng.uniform(1, 3) * cp.sum_squares(x - theta) + cp.square(theta - n * wish)
        nodes[n] = Node(cp.Minimize(cost), adds={balance: x})
    return Problem(nx.path_graph(8), nodes), load, wish


@pytest.mark.parametrize("options", [{}, {"totals": "tree", "tol": 2e-3}])
@pytest.mark.parametrize("keeps_alive", [True, False])
def test_it_starts_from_the_last_state_and_finds_the_new_optimum(options, keeps_alive):
    problem, load, wish = tracking()
    options = {"backend": "inprocess", **options}
    with problem if keeps_alive else nullcontext():
        problem.solve(**options)
        load.value, wish.value = load.value * 1.01, 0.995
        warm = problem.solve(**options)
        cold = problem.solve(warm_start=False, **options)
        load.value, wish.value = np.array([1.0, 15.0, 4.0]), -0.3
        far = problem.solve(**options)
    assert warm.status == far.status == "optimal"
    assert warm.slots < cold.slots
    assert warm.value == pytest.approx(cold.value, rel=2e-3)
    optimum = problem.central().solve(cp.CLARABEL)
    assert far.value == pytest.approx(optimum, rel=1e-3)
    assert far.bound <= optimum + 1e-6


def test_a_with_block_compiles_once(monkeypatch):
    problem, _, wish = tracking()
    with problem:
        first = problem.solve(backend="inprocess")
        monkeypatch.delattr(Translation, "_read")
        wish.value = 2.0
        assert problem.solve(backend="inprocess").value > first.value


def test_an_infeasible_step_or_an_error_does_not_spoil_the_next():
    problem, load, wish = tracking()
    with problem:
        first = problem.solve(backend="inprocess")
        load.value = np.full(3, 17.0)
        assert problem.solve(backend="inprocess").status == "infeasible"
        load.value, wish.value = np.full(3, 8.0), None
        with pytest.raises(ModelError, match="has no value"):
            problem.solve(backend="inprocess")
        wish.value = 1.0
        assert problem.solve(backend="inprocess").value == pytest.approx(first.value, rel=1e-3)


@pytest.mark.parametrize("function", [cp.square, cp.exp, cp.abs])
def test_a_nonlinear_function_of_a_parameter_follows_it(function):
    theta, p = cp.Variable(), cp.Parameter(value=1.0)
    nodes = {n: Node(cp.Minimize(cp.square(theta - n) + function(p))) for n in range(2)}
    with Problem(nx.path_graph(2), nodes) as problem:
        for p.value in (1.0, -3.0, 0.2):
            result, optimum = problem.solve(backend="inprocess"), 0.5 + 2 * function(p).value
            assert (result.status, result.value) == ("optimal", pytest.approx(optimum, rel=1e-3))
            assert result.bound <= optimum + 1e-7


def test_warm_starts_do_not_wear_out():
    """Most links are slack, and the weights of slack constraints fall in every solve."""
    rng, workload = np.random.default_rng(1), bandwidth()
    values = [cp.Parameter(nonneg=True, value=1.0) for _ in workload.parts]
    for part, value in zip(workload.parts.values(), values, strict=True):
        part.cost = value * part.cost
    with workload.problem() as problem:
        cold, warm = problem.solve(backend="inprocess"), []
        for _ in range(6):
            for value in values:
                value.value *= np.exp(0.02 * rng.normal())
            warm.append(problem.solve(backend="inprocess"))
    assert {result.status for result in warm} == {"optimal"}
    assert np.mean([result.slots for result in warm]) < cold.slots


def test_a_queued_constraint_or_events_can_be_added_between_solves():
    theta, x, wish = (
        cp.Variable(bounds=[-9, 9]),
        cp.Variable(2, bounds=[0, 1]),
        cp.Parameter(value=1),
    )
    last = Node(cp.Minimize(cp.square(theta - wish) + cp.sum_squares(x - 1)), queued=[])
    problem = Problem(nx.path_graph(2), {0: Node(cp.Minimize(cp.square(theta))), 1: last})
    assert problem.solve(backend="inprocess").value == pytest.approx(0.5, rel=1e-3)
    last.queued.append(x <= 0.5)
    assert problem.solve(backend="inprocess").value == pytest.approx(1.0, rel=1e-3)

    options = {"V": 5, "totals": "tree", "max_slots": 50, "seed": 0, "backend": "inprocess"}
    problem.solve(**options)
    last.events = lambda rng, slot: {wish: rng.uniform(0, 2)}
    warm = problem.solve(warm_start=True, **options)
    assert warm.value == problem.solve(warm_start=False, **options).value


@pytest.mark.parametrize("options", [{"method": "admm"}, {"method": "ipm"}, {"solver": "SCS"}])
@pytest.mark.parametrize("is_a_cost_too", [False, True])
@pytest.mark.parametrize("has_three_rows", [False, True])
def test_a_power_cone_follows_its_exponent(has_three_rows, is_a_cost_too, options):
    x, shares = cp.Variable(3), cp.Parameter(2, nonneg=True, value=[0.5, 0.5])
    cone = cp.PowCone3D(*x, shares[0]) if has_three_rows else cp.PowConeND(x[:2], x[2], shares)
    cost = -x[2] + shares[0] if is_a_cost_too else -x[2]
    node = Node(cp.Minimize(cost), [x[0] <= 1, x[1] <= 4, cone])
    with Problem(nx.path_graph(1), {0: node}) as problem:
        for share in (0.8, 0.3, 0.6):
            shares.value = [share, 1 - share]
            result = problem.solve(backend="inprocess", **options)
            assert result.status == "optimal"
            optimum = share * is_a_cost_too - 4 ** (1 - share)
            assert result.value == pytest.approx(optimum, rel=1e-3)
