"""`method="dpp"` with V given is the paper's algorithm, to the letter."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import distopt
from tests.methods import paper
from tests.reference.workloads import section_vi

GRAPHS = {
    "undirected": nx.Graph([(0, 1), (1, 2), (2, 3), (3, 1)]),
    "directed": nx.DiGraph([(0, 1), (2, 1), (1, 2), (3, 2), (0, 3)]),
}


def close(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-5)


def model(graph, data, with_total):
    theta = cp.Variable(3, name="theta", bounds=[-2, 2])
    power = distopt.Total("power", at_most=data.budget)
    nodes = {}
    for n in graph:
        x = cp.Variable(2, name="x")
        nodes[n] = distopt.Node(
            cp.Minimize(data.f(n, x, theta)),
            [x >= 0, x <= 2],
            queued=[data.g(x, theta) <= data.c[n]],
            adds={power: cp.sum_squares(x)} if with_total else {},
        )
    return distopt.Problem(graph, nodes)


@pytest.mark.parametrize(
    ("kind", "totals", "burn_in"),
    [(kind, totals, 0) for kind in GRAPHS for totals in (None, "tree", "replicated")]
    + [("directed", "tree", 40)],
)
def test_queues_and_averages_follow_the_papers_equations(kind, totals, burn_in):
    graph, V, slots = GRAPHS[kind], 7.0, 100
    data = paper.Data.random(graph, seed=3)
    expected = paper.run(data, list(graph.edges), V, slots, totals, burn_in=burn_in)
    result = model(graph, data, totals is not None).solve(
        "dpp", V=V, tol=0, max_slots=slots, totals=totals, burn_in=burn_in, backend="inprocess"
    )

    assert (result.status, result.slots, result.V) == ("slot_limit", slots, V)
    close(result.common["theta"], np.mean(list(expected["theta"].values()), axis=0))
    for n in graph:
        close(result.local[n]["theta"], expected["theta"][n])
        close(result.queues[n]["Q"], [expected["Q"][n]])
        assert set(result.queues[n]["Z"]) == {j for m, j in graph.edges if m == n}
        assert bool(result.queues[n]["J"]) == (n == 1 and totals is not None)
    for (n, m), x in expected["x"].items():
        close(result.local[m]["x" if n == m else f"x@{n}"], x)
    for m, j in graph.edges:
        close(result.queues[m]["Z"][j]["theta"], expected["Z"][m, j])
        for n in graph if totals == "replicated" else ():
            close(result.queues[m]["Z"][j][f"x@{n}"], expected["Zx"][n][m, j])
    assert max(expected["Q"].values()) > 0
    if totals:
        assert expected["J"] > 0
        close(result.queues[1]["J"]["power"], expected["J"])


@pytest.mark.parametrize(
    ("totals", "V", "error", "violation"),
    [(None, 10, 1e-3, 3e-2), ("tree", 10, 6e-4, 1e-9), ("replicated", 10, 3e-2, 1e-1)],
)
def test_accuracy_on_abilene_after_a_hundred_V_slots(totals, V, error, violation):
    workload = section_vi()
    if totals is None:
        workload.totals.clear()
        for part in workload.parts.values():
            part.adds.clear()
    optimum = workload.central()
    result = workload.problem().solve(
        V=V, tol=0, max_slots=100 * V, totals=totals, root=0, backend="inprocess"
    )
    found = workload.errors(optimum)
    assert found[0] <= error
    assert found[1] <= violation
    assert result.violation == pytest.approx(found[1], abs=1e-12)
    assert result.bound <= optimum


def test_epsilon_is_the_inverse_of_V_and_a_second_solve_starts_from_empty_queues():
    graph = GRAPHS["undirected"]
    problem = model(graph, paper.Data.random(graph, seed=0), with_total=True)
    options = {"tol": 0, "max_slots": 30, "backend": "inprocess"}
    assert problem.solve(V=4, **options).value == problem.solve(epsilon=0.25, **options).value


def test_a_relay_keeps_an_estimate_in_the_set_that_a_sharer_lends_it():
    theta = cp.Variable(name="theta")
    box = [theta >= -1, theta <= 3]
    nodes = {n: distopt.Node(cp.Minimize(cp.square(theta - n)), box) for n in (0, 2)}
    result = distopt.Problem(nx.path_graph(4), nodes).solve(
        V=50, tol=0, max_slots=3000, burn_in=1000, backend="inprocess"
    )
    assert theta.value == pytest.approx(1, abs=1e-2)
    assert result.queues[1]["Z"][2]["theta"] == pytest.approx(-100, rel=0.1)  # −V·f'(θ) at node 0
    assert result.queues[2]["Z"] == {}  # node 3 is on no path between the sharers


@pytest.mark.parametrize("totals", ["tree", "replicated"])
@pytest.mark.parametrize("sense", ["at_most", "at_least", "equals"])
def test_vector_totals_of_each_sense_whose_terms_hold_a_common_variable(sense, totals):
    """Node 1 has no model, yet it keeps J, and under replication its own estimate of θ."""
    theta = cp.Variable(name="theta", bounds=[-1, 1])
    total = distopt.Total("sum", **{sense: [2.0, 3.5]})
    nodes, terms = {}, []
    for n in (0, 2, 3):
        x = cp.Variable(2, name="x", bounds=[0, 2])
        terms.append(x + 0.2 * theta)
        cost = cp.sum_squares(x - 1 + 0.1 * n) + cp.square(theta - 0.2 * n) + 1
        nodes[n] = distopt.Node(cp.Minimize(cost), adds={total: terms[-1]})
    problem = distopt.Problem(nx.path_graph(4), nodes)
    central = problem.central()
    optimum, price = central.solve(), central.constraints[-1].dual_value

    result = problem.solve(
        V=200, tol=0, max_slots=4000, burn_in=2000, totals=totals, backend="inprocess"
    )
    assert result.value == pytest.approx(optimum, rel=5e-3)
    assert result.violation < 1e-2
    assert_allclose(total.dual_value, price, atol=0.05)
    assert result.queues[1]["J"]["sum"].shape == (2,)


def test_a_total_with_one_term_is_that_nodes_queued_constraint():
    x, limit = cp.Variable(name="x", bounds=[0, 5]), distopt.Total("limit", at_most=1)
    options = {"V": 5, "tol": 0, "max_slots": 40, "backend": "inprocess"}
    objective = cp.Minimize(cp.square(x - 3))
    as_total, as_queued = (
        distopt.Problem(nx.path_graph(3), {2: node}).solve(**options)
        for node in (
            distopt.Node(objective, adds={limit: x}),
            distopt.Node(objective, queued=[x <= 1]),
        )
    )
    assert as_total.queues[2]["Q"] == as_queued.queues[2]["Q"]
    assert as_total.value == as_queued.value
    assert as_total.queues[1]["J"] == {}


def test_a_convex_program_follows_60_and_61():
    V, slots, target = 5.0, 50, np.array([1.5, 1.0])
    Q, Z, decisions = 0.0, 0.0, []
    for _ in range(slots):
        # The minimum of V‖x − target‖² + Q‖x‖² + Z(x₀ − x₁) over the box, in closed form.
        x = np.clip((2 * V * target - Z * np.array([1, -1])) / (2 * (V + Q)), 0, 1)
        Q, Z = max(Q + x @ x - 1, 0), Z + x[0] - x[1] - 0.1
        decisions.append(x)

    x = cp.Variable(2, bounds=[0, 1])
    queued = [cp.sum_squares(x) <= 1, x[0] - x[1] == 0.1]
    result = distopt.convex_program(
        cp.Minimize(cp.sum_squares(x - target)), queued=queued, V=V, tol=0, max_slots=slots
    )
    close(x.value, np.mean(decisions, axis=0))
    close(result.queues[1]["Q"], [Q, Z])


def test_the_direct_method_solves_the_whole_of_section_vi():
    workload = section_vi(nx.path_graph(3))
    optimum, parts = workload.central(), workload.parts.values()
    result = distopt.convex_program(
        cp.Minimize(sum(part.cost for part in parts)),
        [c for part in parts for c in part.constraints],
        queued=[*(c for part in parts for c in part.queued), workload.whole().constraints[-1]],
        tol=1e-3,
    )
    assert result.status == "optimal"
    assert max(workload.errors(optimum)) < 2e-3
