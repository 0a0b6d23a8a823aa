"""However the nodes are grouped, the answer is the same and messages keep to the links."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from tests.reference.random_problems import random_problem
from tests.runtime.problems import (
    assert_resumed,
    assert_same_answer,
    in_pieces,
    noisy,
    ring,
    without_times,
)
from tests.runtime.threads import solve_in_groups


def unbounded():
    trade, x, y = distopt.Total("trade", equals=1), cp.Variable(name="x"), cp.Variable(name="y")
    nodes = {
        1: distopt.Node(cp.Minimize(x), adds={trade: x}),
        3: distopt.Node(cp.Minimize(2 * y), adds={trade: y}),
    }
    return distopt.Problem(nx.path_graph(5), nodes)


def unbounded_at_one_node():
    common, x = cp.Variable(name="common"), cp.Variable(name="x")
    costs = [cp.square(common), cp.square(common - 1), cp.square(common) + x]
    return distopt.Problem(
        nx.path_graph(3), {n: distopt.Node(cp.Minimize(c)) for n, c in enumerate(costs)}
    )


def random(seed, family="qp", **settings):
    return lambda: random_problem(seed, family, **settings).problem()


CASES = {
    "admm": (random(1), {"method": "admm"}, "optimal"),
    "admm, cones": (random(2, "soc"), {"root": 2}, "optimal"),
    "admm, a limit": (random(3, "lp"), {"max_slots": 17}, "slot_limit"),
    "admm, a total unmet": (random(4, fault="total"), {}, "infeasible"),
    "admm, sets apart": (random(5, fault="common"), {}, "infeasible"),
    "admm, a ray": (unbounded, {}, "unbounded"),
    "admm, a node's own ray": (unbounded_at_one_node, {}, "unbounded"),
    "admm, pieces": (in_pieces, {}, "optimal"),
    "tree": (random(6, compact=True), {"totals": "tree", "V": 10, "max_slots": 50}, "slot_limit"),
    "tree, V chosen": (lambda: ring(5), {"totals": "tree"}, "optimal"),
    "tree, unmet": (random(7, compact=True, fault="total"), {"totals": "tree"}, "infeasible"),
    "replicated": (lambda: ring(5), {"V": 30, "max_slots": 50, "root": 3}, "slot_limit"),
    "replicated, pieces": (in_pieces, {"method": "dpp", "tol": 0.05}, "optimal"),
    "events": (lambda: noisy(4), {"V": 5, "seed": 1, "max_slots": 50}, "slot_limit"),
}


def groupings(size):
    """A node a group, and then groups that are not even connected."""
    scattered = np.random.default_rng(size).permutation(size)
    return [np.arange(size), scattered % 2, scattered % 3]


@pytest.mark.parametrize("name", CASES)
def test_the_answer_is_the_same_and_every_message_follows_a_link(name, monkeypatch):
    make, options, status = CASES[name]
    expected = make().solve(backend="inprocess", **options)
    assert expected.status == status
    graph = make().graph
    for group_of in groupings(len(graph)):
        result, crew = solve_in_groups(monkeypatch, make(), group_of, **options)
        assert_same_answer(result, expected)
        assert result.message == expected.message
        np.testing.assert_equal(
            *([vars(record) for record in without_times(r.history)] for r in (result, expected))
        )

        group = dict(zip(graph, group_of.tolist(), strict=True))
        links = {frozenset([group[a], group[b]]) for a, b in graph.edges}
        relayed = {frozenset([g, p]) for g, own in crew.peers.items() for p in own.relayed}
        assert {frozenset(message[:2]) for message in crew.messages} - relayed <= links
        assert crew.messages and (not relayed or "pieces" in name)


def test_pieces_are_solved_as_one_problem():
    problem = in_pieces()
    result = problem.solve(backend="inprocess", tol=1e-6)
    assert result.value == pytest.approx(problem.central().solve(cp.CLARABEL), rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"V": 5}, {"totals": "tree"}])
def test_a_variable_is_seen_only_along_its_own_route(options, monkeypatch):
    """Nodes 2 and 3 share it. Its check must not go to node 1, which here is 0, nor pass 1."""

    def widest_messages(size):
        theta, own = cp.Variable(size, bounds=[-9, 9]), cp.Variable(bounds=[0, 1])
        nodes = {n: distopt.Node(cp.Minimize(cp.sum_squares(theta - n))) for n in (2, 3)}
        problem = distopt.Problem(nx.path_graph(4), nodes | {0: distopt.Node(cp.Minimize(own))})
        _, crew = solve_in_groups(monkeypatch, problem, range(4), max_slots=40, **options)
        return [max(m[2] for m in crew.messages if min(m[:2]) == link) for link in range(3)]

    narrow, wide = widest_messages(2), widest_messages(200)
    assert wide[:2] == narrow[:2] and max(narrow[:2]) < 30
    assert wide[2] >= 200


@pytest.mark.parametrize("options", [{"tol": 1e-7}, {"V": 10, "tol": 0}])
def test_a_checkpoint_fits_any_grouping(options, monkeypatch, tmp_path):
    for slots, group_of in zip((25, 50, 75), groupings(8), strict=True):
        settings = {"max_slots": slots, "checkpoint": tmp_path / "run", **options}
        result, _ = solve_in_groups(monkeypatch, in_pieces(), group_of, **settings)
    assert_resumed(result, in_pieces().solve(backend="inprocess", max_slots=75, **options))


def test_a_warm_start_outlives_a_change_of_grouping_and_of_root(monkeypatch):
    unchanged, changed = ring(5), ring(5)
    unchanged.solve(backend="inprocess", tol=1e-2)
    solve_in_groups(monkeypatch, changed, [0, 1, 2, 0, 1], tol=1e-2)
    result, _ = solve_in_groups(monkeypatch, changed, [1, 0, 0, 1, 1], root=3)
    assert_resumed(result, unchanged.solve(backend="inprocess"))
    assert result.slots < ring(5).solve(backend="inprocess").slots


def test_a_certificate_with_many_parts_names_the_first_and_counts_the_rest(monkeypatch):
    """No total is at fault alone: together they ask more than the nodes have."""
    totals = [distopt.Total(f"t{k}", at_least=2) for k in range(6)]
    nodes = {}
    for n in range(9):
        x = cp.Variable(6, nonneg=True)
        adds = {total: x[k] for k, total in enumerate(totals)}
        nodes[n] = distopt.Node(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) <= 1], adds=adds)
    problem = distopt.Problem(nx.path_graph(9), nodes)
    result, _ = solve_in_groups(monkeypatch, problem, np.arange(9) % 3)
    named = ", ".join(f"total 't{k}' (nodes 0, 1, 2, 3, 4 and 4 more)" for k in range(4))
    assert result.message == (
        f"No point is feasible: {named} and 2 more cannot be met within the nodes' sets."
    )
