"""Who decides a flow, when its limits are in its bounds or it is one entry of many."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from distopt import ModelError, Node, Queue
from tests.runtime.threads import solve_in_groups

FREE = cp.Minimize(0)


def link(order, flow, sender, **options):
    far = Queue("far")
    nodes = {"from": sender, "to": Node(FREE, updates={far: far + flow})}
    return distopt.Problem(nx.path_graph(order), nodes).online(backend="inprocess", **options)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("order", [["from", "to"], ["to", "from"]])
@pytest.mark.parametrize("limit", ["measured", "drawn", "backlog"])
def test_a_flows_bounds_are_its_owners_alone(order, limit):
    near, capacity = Queue("near", 3.0), cp.Parameter(name="capacity")
    flow = cp.Variable(bounds=[0, near if limit == "backlog" else capacity])
    cost = cp.Minimize(0.1 * flow) if limit == "drawn" else FREE
    events = (lambda *_: {capacity: 3}) if limit == "drawn" else None
    with link(order, flow, Node(cost, updates={near: near - flow}, events=events)) as run:
        step = run.step({("from", "capacity"): 3} if limit == "measured" else {})
    assert step.states == {"from": {"near": 0}, "to": {"far": 3}}


def test_an_owner_cannot_be_bounded_by_another_nodes_state():
    elsewhere, near = Queue("elsewhere"), Queue("near")
    flow = cp.Variable(bounds=[0, elsewhere])
    with pytest.raises(ModelError, match="'from' uses State 'elsewhere'"):
        link(["from", "to"], flow, Node(FREE, updates={near: near - flow}))


def ring(is_one_variable, each_slot):
    """Node 0 is fed, and node 2 drains by an entry that only its bounds limit."""
    links = [(0, 1), (1, 0), (1, 2), (0, 3), (3, 2), (2, 2)]
    F = cp.Variable((4, 4), name="F", bounds=[0, 2])
    flow = {ends: F[ends] if is_one_variable else cp.Variable(bounds=[0, 2]) for ends in links}
    jobs, nodes = cp.Parameter(), {}
    power = distopt.Total("power", at_most=np.array([2.0, 2.2]), each_slot=each_slot)
    for n in range(4):
        backlog, out = Queue("backlog"), [flow[a, b] for a, b in links if a == n]
        inflow = sum(flow[a, b] for a, b in links if b == n != a) + (0 if n else jobs)
        updates = {backlog: backlog + inflow - sum(out)}
        nodes[n] = Node(
            FREE if n == 2 else cp.Minimize((1 + n) * cp.sum_squares(cp.hstack(out))),
            [] if n == 2 else [sum(out) <= backlog + 0.1],
            adds={} if n == 2 else {power: cp.hstack([sum(out), (n + 1) / 2 * out[0]])},
            updates=updates,
        )
    return distopt.Problem(nx.cycle_graph(4), nodes, events=lambda r, _: {jobs: r.uniform(0, 3)}), F


@pytest.mark.slow
def test_entries_have_owners_in_nodes_that_actors_build(cluster):
    F = cp.Variable(3, name="F", nonneg=True)

    def build(n):
        backlog = Queue("backlog", [6, 4, 1][n])
        updates = {backlog: backlog + (F[n - 1] if n else 0) - F[n]}
        return Node(cp.Minimize(F[n] ** 2 / 2), updates=updates)

    with distopt.Problem(nx.path_graph(3), build).online(V=1, actors=2) as run:
        step = run.step()
    np.testing.assert_allclose(
        [F.value, *(step.decisions[n]["F"] for n in range(3))], [[2, 3, 1]] * 4
    )


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("each_slot", [False, True])
@pytest.mark.parametrize("group_of", [[0, 0, 0, 0], [0, 1, 2, 3]])
def test_each_entry_of_one_variable_has_its_own_owner(each_slot, group_of, monkeypatch):
    options, (whole, F) = {"V": 0.5, "seed": 0, "max_slots": 30}, ring(True, each_slot)
    result, _ = solve_in_groups(monkeypatch, whole, group_of, **options)
    expected = ring(False, each_slot)[0].solve(backend="inprocess", **options)
    for n in range(4):
        found, wanted = (own.states[n]["backlog"].values for own in (result, expected))
        np.testing.assert_allclose(found, wanted, atol=1e-5)
        assert (result.local[n]["F"] == F.value).all()
    assert result.value == pytest.approx(expected.value) and F.value[2, 2] > 0.5
