"""What is kept from one solve to the next never changes an answer."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

from distopt import Node, Problem, Total
from distopt.methods.ipm import pins
from distopt.methods.ipm.sparse_factors import SparseFactors
from tests.runtime.threads import solve_in_groups

NODES, SIZE = 4, 5
CURVES = {
    "linear": lambda x, slant: 0,
    "second-order": lambda x, slant: cp.norm(slant @ x - 1),
    # Whether this cone is a rotated one depends on the numbers.
    "rotated": lambda x, slant: cp.inv_pos(3 + slant[0] @ x / 10),
    "exponential": lambda x, slant: cp.log_sum_exp(slant @ x),
}
NOT_DPP = {"compiled again": lambda x, slant: cp.quad_over_lin(x[0] + 1, 3 + slant[0] @ x / 10)}


def model(curve):
    """With Parameters in A, b, q and P, and in a total's terms and bound."""
    room, level, nodes = cp.Parameter(SIZE, nonneg=True), cp.Variable(), {}
    total = Total("room", at_most=room)
    for n in range(NODES):
        x = cp.Variable(SIZE, bounds=[-1, 2])
        A, slant, q = cp.Parameter((2, SIZE)), cp.Parameter((2, SIZE)), cp.Parameter(SIZE)
        b, bend, use = (cp.Parameter(size, nonneg=True) for size in (2, SIZE, SIZE))
        cost = (
            q @ x + bend @ cp.square(x) + (CURVES | NOT_DPP)[curve](x, slant) + cp.abs(level - x[0])
        )
        nodes[n] = Node(cp.Minimize(cost), [A @ x <= b + 0.1], adds={total: cp.multiply(use, x)})
    return Problem(nx.path_graph(NODES), nodes)


def draw(whole, turn, share_of_zeros):
    rng = np.random.default_rng(turn)
    for parameter in whole.parameters():
        value = rng.uniform(0.1 if parameter.is_nonneg() else -1, 1, parameter.shape)
        parameter.value = value * (rng.random(parameter.shape) >= share_of_zeros)


def solve(monkeypatch, problem, group_of, turn):
    """The groups of the first turn last as long as the ``with`` block."""
    if turn:
        return problem.solve("ipm", backend="inprocess")
    return solve_in_groups(monkeypatch, problem, group_of, method="ipm")[0]


@pytest.fixture
def orderings(monkeypatch):
    found, init = [], SparseFactors.__init__
    monkeypatch.setattr(SparseFactors, "__init__", lambda *given: found.append(init(*given)))
    return found


@pytest.mark.parametrize("group_of", [[0, 0, 0, 0], [1, 0, 0, 2]], ids=str)
@pytest.mark.parametrize("curve", CURVES)
def test_new_numbers_and_new_zeros_give_the_central_optimum(monkeypatch, curve, group_of):
    with model(curve) as problem:
        whole = problem.central()
        for turn, share_of_zeros in enumerate([0.3, 0, 0, 0.3, 0.3, 1, 0]):
            draw(whole, turn, share_of_zeros)
            result = solve(monkeypatch, problem, group_of, turn)
            assert result.status == "optimal"
            assert result.value == pytest.approx(whole.solve(cp.CLARABEL), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("curve", CURVES | NOT_DPP)
def test_a_cold_solve_owes_not_one_bit_to_earlier_ones(curve):
    def history(problem, turn, share_of_zeros):
        draw(problem.central(), turn, share_of_zeros)
        result = problem.solve("ipm", backend="inprocess", warm_start=False)
        return [(record.value, record.violation) for record in result.history]

    with model(curve) as problem:
        for case in enumerate([0, 0, 0.3, 0.3]):
            assert history(problem, *case) == history(model(curve), *case)


def test_an_order_is_found_only_for_a_new_pattern(orderings):
    counts = []
    with model("linear") as problem:
        for turn, share_of_zeros in enumerate([0, 0, 0.3]):
            draw(problem.central(), turn, share_of_zeros)
            problem.solve("ipm", backend="inprocess")
            counts.append(len(orderings))
    assert counts == [1, 1, 2]


@pytest.mark.parametrize("group_of", [[0, 0], [0, 1]], ids=str)
def test_totals_of_very_many_terms_are_read_from_the_factors(monkeypatch, group_of):
    readings, complement = [], pins.Reader.complement
    monkeypatch.setattr(pins.Reader, "complement", lambda r: readings.append(r) or complement(r))
    rng, tariff, nodes = np.random.default_rng(0), cp.Parameter(6), {}
    feeder = Total("feeder", at_most=np.full(6, 500.0))
    for n in range(2):
        u = cp.Variable((600, 6), bounds=[0, 1])
        limits = [cp.sum(u, axis=1) >= rng.uniform(1, 3, 600)]
        cost = rng.uniform(1, 2, 600) @ u @ tariff
        nodes[n] = Node(cp.Minimize(cost), limits, adds={feeder: cp.sum(u, axis=0)})
    with Problem(nx.path_graph(2), nodes) as problem:
        for turn in range(2):
            tariff.value = rng.uniform(1, 2, 6)
            result = solve(monkeypatch, problem, group_of, turn)
            assert result.status == "optimal"
            assert result.value == pytest.approx(problem.central().solve(cp.CLARABEL), rel=1e-6)
    assert readings
