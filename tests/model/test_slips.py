"""Mistakes that leave a valid model, or none that can be told from a valid one."""

import warnings

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

from distopt import ModelError, Node, Problem, Total
from tests.model.paths import assert_optimal, on_path, solve


def near(variable, target):
    return Node(cp.Minimize(cp.square(variable - target)))


@pytest.fixture
def no_warning():
    with warnings.catch_warnings(action="error"):
        yield


@pytest.mark.parametrize("by_build", [False, True])
def test_nodes_that_share_only_a_name_are_warned_of(by_build):
    def build(n):
        return near(cp.Variable(name="theta"), 2 * n)

    problem = Problem(nx.path_graph(2), build if by_build else {n: build(n) for n in range(2)})
    with pytest.warns(UserWarning, match="share no variable.*'theta'.*same cp.Variable") as caught:
        assert_optimal(problem.solve(backend="inprocess"), 0)
    assert [warning.filename for warning in caught] == [__file__]


def test_nodes_that_share_nothing_are_warned_of():
    with pytest.warns(UserWarning, match="share no variable and no total"):
        solve(on_path(near(cp.Variable(), 0), near(cp.Variable(), 1)))


def test_one_node_with_its_own_namesake_of_a_common_variable_is_warned_of():
    theta = cp.Variable(name="theta")
    problem = on_path(near(theta, 0), near(theta, 1), near(cp.Variable(name="theta"), 2))
    with pytest.warns(UserWarning, match="'theta' is common to nodes 0 and 1, but not to node 2"):
        solve(problem)


def test_private_namesakes_and_a_lone_node_are_no_slip(no_warning):
    total, xs = Total("sum", at_most=0), [cp.Variable(name="x") for _ in range(3)]
    nodes = [Node(cp.Minimize(cp.square(x - 1)), adds={total: x}) for x in xs[:2]]
    assert_optimal(solve(on_path(*nodes, near(xs[2], 1))), 2)
    assert_optimal(solve(on_path(near(xs[0], 1))), 0)


def buyers(price, *events):
    total, xs = Total("need", at_least=1), [cp.Variable(bounds=[0, 1]) for _ in events]
    return on_path(
        *(
            Node(cp.Minimize(price * x), adds={total: x}, events=own)
            for x, own in zip(xs, events, strict=True)
        )
    )


@pytest.mark.parametrize("other", [None, lambda rng, slot: {}])
@pytest.mark.parametrize("options", [{"backend": "inprocess"}, {"actors": 2}])
def test_a_parameter_drawn_at_one_node_and_used_at_another_is_warned_of(other, options, cluster):
    price = cp.Parameter(name="price", value=1.0)
    problem = buyers(price, lambda rng, slot: {price: 5.0} if slot > 5 else {}, other)
    with pytest.warns(UserWarning, match="'price' is drawn.*node 0.*at node 1") as caught:
        problem.solve(V=1, max_slots=30, **options)
    assert sum("'price'" in str(warning.message) for warning in caught) == 1


def test_that_warning_does_not_wait_for_the_end_of_the_run():
    price, records = cp.Parameter(name="price", value=1.0), []
    problem = buyers(price, lambda rng, slot: {price: 5.0}, None)
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="'price'"):
        solve(problem, V=1, callback=records.append)
    assert not records


def test_a_parameter_that_each_node_draws_in_its_own_time_is_no_slip(no_warning):
    price = cp.Parameter(name="price", value=1.0)
    draws = [lambda rng, slot, n=n: {price: 5.0} if slot == n else {} for n in (0, 25)]
    assert solve(buyers(price, *draws), V=1, max_slots=30).slots == 30


def test_a_drawn_parameter_in_the_bound_of_another_nodes_total_is_warned_of():
    sun, x = cp.Parameter(name="sun", value=1.0), cp.Variable(bounds=[0, 9])
    drawing = Node(cp.Minimize(sun * x), events=lambda rng, slot: {sun: 2.0})
    with pytest.warns(UserWarning, match="'sun' is drawn.*at node 1"):
        problem = on_path(drawing, Node(cp.Minimize(-x), adds={Total("t", at_most=sun): x}))
        solve(problem, max_slots=5)


x = cp.Variable(name="x")
CHANGES = {
    "graph was changed.*node 2": lambda graph, nodes: graph.remove_node(2),
    "graph was changed.*node 'new'": lambda graph, nodes: graph.add_node("new"),
    "graph was changed.*link from 1 to 2": lambda graph, nodes: graph.remove_edge(1, 2),
    "graph was changed.*link from 0 to 2": lambda graph, nodes: graph.add_edge(2, 0),
    "dict of nodes was changed.*node 2": lambda graph, nodes: nodes.pop(2),
    "dict of nodes was changed.*node 1": lambda graph, nodes: nodes.update({1: near(x, 9)}),
    "dict of nodes was changed.*node 0": lambda graph, nodes: nodes.update({0: near(x, 9)}),
}


@pytest.mark.parametrize("message", CHANGES)
def test_a_graph_or_dict_that_changed_is_refused(message):
    graph, nodes = nx.path_graph(3), {0: None, 1: near(x, 0), 2: near(x, 2)}
    with Problem(graph, nodes) as problem:
        assert_optimal(solve(problem), 2)
        CHANGES[message](graph, nodes)
        for use in (problem.central, lambda: solve(problem)):
            with pytest.raises(ModelError, match=f"{message}.*Make a new Problem"):
                use()


def test_a_change_that_leaves_the_same_network_is_no_change():
    graph = nx.path_graph(2)
    problem = Problem(graph, {0: near(x, 0), 1: near(x, 2)})
    graph.remove_node(0)
    graph.add_edges_from([(1, 0), (1, 1)], weight=3)
    assert_optimal(solve(problem), 2)


@pytest.mark.parametrize("options", [{"backend": "inprocess"}, {"actors": 2}])
def test_a_node_that_changes_inside_a_with_block_is_read_again(options, cluster):
    node, total = near(x, 2), Total("cap", at_most=-1)
    with on_path(near(x, 0), node) as problem:
        first = problem.solve(**options)
        node.constraints.append(x >= 3)
        assert_optimal(problem.solve(**options), 10)
        node.constraints.clear()
        node.adds[total] = x
        assert_optimal(problem.solve(**options), 10)
        node.objective = cp.Minimize(cp.square(x + 4))
        assert_optimal(last := problem.solve(**options), 8)
    assert last.stats.placement == first.stats.placement


@pytest.mark.parametrize(
    "options",
    [
        *({"warm_start": value} for value in ("anything", "False", "", 2, [], np.ones(1))),
        {"checkpoint": True},
        {"address": 6379},
        {"root": [0]},
    ],
    ids=str,
)
def test_an_option_of_the_wrong_type_is_refused(options):
    with pytest.raises(ModelError, match=f"{next(iter(options))} must be"):
        on_path(near(x, 0)).solve(**options)


@pytest.mark.parametrize("flag", [1, 0, np.True_, np.False_])
def test_warm_start_takes_one_and_zero(flag):
    problem = on_path(near(x, 0), near(x, 2))
    cold = solve(problem)
    assert (solve(problem, warm_start=flag).slots < cold.slots) == flag


p, y = cp.Parameter(name="p", value=1.0), cp.Variable(name="y")
FAULTS_IN_A_SLOT = {
    "set is empty": (cp.Minimize(y), [y >= p, y <= 1], 2.0),
    "unbounded": (cp.Minimize(p * y), [y >= 0], -1.0),
    r"log\(p\) has no value": (cp.Minimize(cp.log(p) * y), [y >= 0, y <= 1], -1.0),
    "infinite": (cp.Minimize(cp.log(p) * y), [y >= 0], 0.0),
}


@pytest.mark.parametrize("message", FAULTS_IN_A_SLOT)
def test_an_error_under_events_names_the_slot(message):
    objective, constraints, bad = FAULTS_IN_A_SLOT[message]
    node = Node(objective, constraints, events=lambda rng, slot: {p: bad if slot == 7 else 1.0})
    with pytest.raises(ModelError, match=rf"Node 0.*{message}.*slot 7\b"):
        solve(on_path(node), V=1, max_slots=20)


def test_a_parameter_that_one_slot_leaves_out_names_the_slot():
    q = cp.Parameter(name="q")
    node = Node(cp.Minimize(cp.square(y - q)), events=lambda rng, t: {} if t == 3 else {q: 1.0})
    with pytest.raises(ModelError, match="Node 0, slot 3: Parameter 'q' has no value"):
        solve(on_path(node), V=1, max_slots=20)
