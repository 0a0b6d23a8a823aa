"""Random events and integer decisions on the graph."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

from distopt import ModelError, Node, Problem, Total

PRICES = np.random.default_rng(0).uniform(1, 3, size=(300, 3))


def buyers(events, boolean=False):
    """Each node buys at its own price. Together they need 1.5 a slot, and each at most 0.6."""
    price, need, nodes = cp.Parameter(name="price"), Total("need", at_least=1.5), {}
    for n in range(3):
        x = cp.Variable(name="x", **({"boolean": True} if boolean else {"bounds": [0, 1]}))
        nodes[n] = Node(
            cp.Minimize(price * x),
            queued=[x <= 0.6],
            adds={need: x},
            events=lambda rng, slot, n=n: {price: events(rng, slot, n)},
        )
    return Problem(nx.path_graph(3), nodes), price


@pytest.mark.parametrize("boolean", [False, True])
def test_recorded_events_follow_the_papers_equations_and_stream_out(boolean):
    V, Q, J, bought = 5.0, np.zeros(3), 0.0, []
    for row in PRICES:
        bought.append(x := (V * row + Q - J < 0).astype(float))
        Q, J = np.maximum(Q + x - 0.6, 0), max(J + 1.5 - x.sum(), 0)

    problem, price = buyers(lambda rng, slot, n: PRICES[slot, n], boolean)
    seen = []
    result = problem.solve(
        V=V,
        max_slots=len(PRICES),
        on_decision=lambda n, slot, values: seen.append((slot, n, float(values["x"]))),
        backend="inprocess",
    )
    assert seen == [(t, n, bought[t][n]) for t in range(len(PRICES)) for n in range(3)]
    assert result.value == pytest.approx((PRICES * bought).sum(axis=1).mean())
    average = np.mean(bought, axis=0)
    assert result.violation == pytest.approx(
        max((1.5 - average.sum()) / 1.5, average.max() - 0.6, 0)
    )
    assert_allclose([result.local[n]["x"] for n in range(3)], average)
    assert_allclose([result.queues[n]["Q"][0] for n in range(3)], Q, atol=1e-9)
    assert result.queues[1]["J"]["need"] == pytest.approx(J)
    assert (result.status, result.bound) == ("slot_limit", -np.inf)
    assert price.value is None


def test_without_V_the_averages_approach_the_optimum():
    """Each buys half of the time, when the price is below its median: 3 × 0.5 × 1.5."""
    problem, _ = buyers(lambda rng, slot, n: rng.uniform(1, 3))
    result = problem.solve(seed=1, max_slots=3000, backend="inprocess")
    assert result.value == pytest.approx(2.25, rel=0.03)
    assert result.violation < 0.02


def test_a_seed_fixes_the_run_and_each_node_draws_its_own_events():
    draws = []

    def run(seed):
        draws.clear()
        problem, _ = buyers(lambda rng, slot, n: draws.append(rng.uniform(1, 3)) or draws[-1])
        return problem.solve(V=5, seed=seed, max_slots=20, backend="inprocess").value

    assert run(1) == run(1) != run(2)
    assert run(None) != run(None)
    assert len(set(draws)) == len(draws) == 60


def test_consensus_holds_on_average_and_one_nodes_event_is_not_anothers():
    theta, wish = cp.Variable(name="theta", bounds=[-5, 5]), cp.Parameter(value=-1.0)
    cost = cp.Minimize(cp.square(theta - wish))
    nodes = {0: Node(cost, events=lambda rng, _: {wish: rng.normal(3)}), 1: Node(cost)}
    result = Problem(nx.path_graph(2), nodes).solve(
        V=20, seed=0, max_slots=1500, burn_in=200, backend="inprocess"
    )
    assert_allclose([result.local[n]["theta"] for n in nodes], 1, atol=0.06)
    assert result.value == pytest.approx(8, rel=0.06)
    assert wish.value == -1


def test_integer_decisions_share_time():
    """No one whole number is 2.5, but an average of them is."""
    k = cp.Variable(name="k", integer=True, bounds=[0, 4])
    seen = set()
    result = Problem(
        nx.path_graph(1), {0: Node(cp.Minimize(cp.abs(k - 2)), queued=[k >= 2.5])}
    ).solve(
        V=3, max_slots=200, on_decision=lambda n, t, v: seen.add(float(v["k"])), backend="inprocess"
    )
    assert seen <= {2.0, 3.0, 4.0}
    assert (k.value, result.value) == pytest.approx((2.5, 0.5), abs=0.03)
    assert result.status == "slot_limit"


@pytest.mark.parametrize(
    ("options", "message"),
    [({"method": "admm"}, "same convex problem"), ({"totals": "replicated"}, 'Use totals="tree"')],
)
def test_admm_and_replication_refuse_events(options, message):
    with pytest.raises(ModelError, match=f"cannot take random events.*{message}"):
        buyers(lambda *_: 1.0)[0].solve(**options)


p, other = cp.Parameter(2, name="p", nonneg=True), cp.Parameter(name="other")


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (lambda rng, slot: {p: PRICES[:3, :2][slot]}, "slot 3: events raised IndexError"),
        (lambda rng, slot: {p: [1, np.nan]}, "'p' a value it cannot take.*NaN"),
        (lambda rng, slot: {p: [1, 2, 3]}, "'p' a value it cannot take"),
        (lambda rng, slot: {p: [1, -2]}, "'p' a value it cannot take"),
        (lambda rng, slot: {}, "'p' has no value"),
        (lambda rng, slot: {other: 1}, "'other', which this node's model does not use"),
        (lambda rng, slot: [1, 2], "events returned list"),
    ],
)
def test_a_bad_event_names_the_node(events, message):
    node = Node(cp.Minimize(p @ cp.Variable(2, bounds=[0, 1])), events=events)
    with pytest.raises(ModelError, match=f"Node 0.*{message}"):
        Problem(nx.path_graph(1), {0: node}).solve(backend="inprocess")


def test_integer_models_that_highs_cannot_take_are_refused():
    k = cp.Variable(name="k", integer=True, bounds=[0, 4])
    with pytest.raises(ModelError, match="Node 0: HiGHS"):
        Problem(nx.path_graph(1), {0: Node(cp.Minimize(cp.square(k)))}).solve(backend="inprocess")
    with pytest.raises(ModelError, match="'k' is integer and common"):
        Problem(nx.path_graph(2), dict.fromkeys((0, 1), Node(cp.Minimize(k)))).solve()
