"""Plain cvxpy works: any shape, attribute and sense, against a central solve."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize
from numpy.testing import assert_allclose

import distopt
from distopt import Node, Problem, Total
from distopt.model.packing import dense
from distopt.model.routing import Network
from tests.model.paths import assert_optimal, on_path, solve

ATTRIBUTES = {
    "scalar": ((), {}),
    "matrix": ((2, 3), {}),
    "three axes": ((2, 3, 2), {}),
    "nonneg": ((3,), {"nonneg": True}),
    "bounds": ((2, 2), {"bounds": [-0.2, 0.1]}),
    "symmetric": ((3, 3), {"symmetric": True}),
    "PSD": ((3, 3), {"PSD": True}),
    "diag": ((3, 3), {"diag": True}),
    "sparsity": ((3, 3), {"sparsity": ([0, 2], [1, 2])}),
    "complex": ((2,), {"complex": True}),
    "hermitian": ((2, 2), {"hermitian": True}),
}


@pytest.mark.filterwarnings("ignore:.*(sparse CVXPY|backend)")
@pytest.mark.parametrize(
    "options", [{"tol": 1e-6}, {"V": 4, "tol": 0, "max_slots": 300, "burn_in": 280}]
)
@pytest.mark.parametrize("kind", ATTRIBUTES)
def test_variables_of_any_shape_and_attribute(kind, options):
    rng, (shape, attributes) = np.random.default_rng(0), ATTRIBUTES[kind]
    theta, nodes, privates = cp.Variable(shape, name="theta", **attributes), {}, []
    for n in range(3):
        a, b = rng.normal(size=(2, *shape)) + (
            1j * rng.normal(size=shape) if theta.is_complex() else 0
        )
        privates.append(x := cp.Variable(shape, name="x", **attributes))
        nodes[n] = Node(cp.Minimize(cp.sum_squares(theta - a) + cp.sum_squares(x - b)))
    problem = Problem(nx.path_graph(3), nodes)
    optimum = problem.central().solve(cp.CLARABEL)
    expected = [dense(v.value) for v in (theta, *privates)]

    result = problem.solve(backend="inprocess", **options)
    assert result.value == pytest.approx(optimum, rel=1e-5)
    reported = [result.common["theta"], *(result.local[n]["x"] for n in range(3))]
    for variable, value, wanted in zip((theta, *privates), reported, expected, strict=True):
        assert value.shape == shape
        assert_allclose(value, wanted, atol=1e-3)
        assert_allclose(dense(variable.value), value)


@pytest.mark.parametrize("options", [{"tol": 1e-6}, {"totals": "tree", "tol": 1e-4}])
@pytest.mark.parametrize("objective", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize(
    ("sense", "bound"), [("at_most", 1), ("at_least", 5), ("equals", 1), ("equals", 5)]
)
def test_values_bounds_and_prices_have_cvxpys_signs(sense, bound, objective, options):
    sign, total = -1 if objective is cp.Maximize else 1, Total("sum", **{sense: bound})
    xs = [cp.Variable((2, 1), bounds=[-5, 5]) for _ in range(3)]
    nodes = {
        n: Node(objective(sign * cp.sum_squares(x - n)), adds={total: x}) for n, x in enumerate(xs)
    }
    problem = Problem(nx.star_graph(2), nodes)
    central = problem.central()
    optimum = central.solve(cp.CLARABEL)

    result = problem.solve(backend="inprocess", **options)
    assert result.status == "optimal"
    assert result.value == pytest.approx(optimum, rel=1e-3)
    assert 0 <= sign * (optimum - result.bound) + 1e-7 < 1e-2
    assert_allclose(total.dual_value, central.constraints[-1].dual_value, rtol=1e-2)
    assert_allclose(result.prices["sum"], total.dual_value)
    assert_allclose(result.totals["sum"].value, np.full((2, 1), bound), rtol=1e-3)


@pytest.mark.parametrize("options", [{}, {"totals": "tree", "tol": 1e-3}, {"totals": "replicated"}])
def test_constant_terms_lone_nodes_and_separate_components(options):
    graph = nx.MultiGraph([("a", "b"), ("a", "b"), ("b", "b"), ((1, 2), "d")])
    graph.add_node("alone")
    x, y, z, theta = (cp.Variable(bounds=[-9, 9], name=name) for name in ("x", "y", "z", "theta"))
    balance, cap = Total("balance", equals=0), Total("cap", at_most=1)
    nodes = {
        "a": Node(cp.Minimize(cp.square(x)), True, adds={balance: x}),
        "b": Node(cp.Minimize(2), adds={balance: -3}),
        (1, 2): Node(cp.Minimize(cp.square(theta - 1) + cp.square(y - 2)), adds={cap: y}),
        "d": Node(cp.Minimize(cp.square(theta + 1))),
        "alone": Node(cp.Minimize(cp.abs(z - 1)), z >= 2),
    }
    result = Problem(graph, nodes).solve(backend="inprocess", **options)
    assert result.status == "optimal"
    assert result.value == pytest.approx(9 + 2 + 1 + 2 + 1, rel=1e-2)
    assert_allclose([x.value, y.value, z.value, theta.value], [3, 1, 2, 0], atol=0.05)
    assert_allclose([balance.dual_value, cap.dual_value], [-6, 2], rtol=0.1)


def test_variables_of_one_name_are_all_reported():
    a, b, c = (cp.Variable(name="x") for _ in range(3))
    shared = cp.square(a - 1) + cp.square(b - 2)
    nodes = {0: Node(cp.Minimize(shared)), 1: Node(cp.Minimize(shared + cp.square(c - 3) + 1))}
    result = Problem(nx.path_graph(2), nodes).solve(backend="inprocess")
    assert result.common == pytest.approx({"x": 1, "x#2": 2}, abs=1e-2)
    assert result.local[1] == pytest.approx({"x": 1, "x#2": 2, "x#3": 3}, abs=1e-2)


def test_a_value_on_the_edge_of_an_atoms_domain_is_finite():
    theta = cp.Variable(2)
    nodes = {
        n: Node(cp.Minimize(cp.sum(cp.power(theta, 1.5)) + (n + 1) * cp.sum(theta) + 1))
        for n in range(3)
    }
    result = Problem(nx.path_graph(3), nodes).solve(backend="inprocess", max_slots=300)
    assert (result.status, result.value) == ("optimal", pytest.approx(3, rel=1e-3))


@pytest.mark.parametrize("solver", ["CLARABEL", "osqp", cp.SCS])
def test_a_named_solver_gives_the_same_answer(solver):
    theta = cp.Variable(2)
    nodes = {n: Node(cp.Minimize(cp.sum_squares(theta - n)), [theta[0] <= 0.2]) for n in range(2)}
    result = Problem(nx.path_graph(2), nodes).solve(solver=solver, backend="inprocess")
    assert (result.status, result.value) == ("optimal", pytest.approx(0.68 + 0.5, rel=1e-3))


@pytest.mark.parametrize("seed", range(20))
def test_relays_connect_the_sharers_and_none_is_needless(seed):
    graph = nx.connected_watts_strogatz_graph(30, 4, 0.2, seed=seed)
    sharers = set(np.random.default_rng(seed).choice(30, 2 + seed % 5, replace=False).tolist())
    members = Network(graph).connect(sharers)
    assert sharers <= members
    assert nx.is_connected(graph.subgraph(members))
    assert not any(
        nx.is_connected(graph.subgraph(members - {relay})) for relay in members - sharers
    )
    if len(sharers) == 2:
        assert len(members) == nx.shortest_path_length(graph, *sharers) + 1


@pytest.mark.parametrize("method", ["admm", "dpp"])
def test_build_makes_each_node_and_closes_over_the_common_variables(method):
    theta, total = cp.Variable(name="theta", bounds=[-9, 9]), distopt.Total("sum", at_most=1)

    def build(n):
        x = cp.Variable(name="x", bounds=[0, 9])
        cost = cp.square(theta - n) + cp.square(x - 1)
        return None if n == 1 else Node(cp.Minimize(cost), adds={total: x})

    result = Problem(nx.path_graph(3), build).solve(method, backend="inprocess")
    assert result.value == pytest.approx(2.5, rel=1e-2)
    assert (theta.value, total.dual_value) == pytest.approx((1, 1), abs=0.1)
    assert list(result.common) == ["theta"]


def perspective(theta):
    scale = cp.Variable(nonneg=True)
    return cp.perspective(cp.square(theta), scale) + scale


def partial_minimum(theta):
    inner = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.square(inner - theta) + cp.abs(inner)))
    return partial_optimize(problem, opt_vars=[inner], solver=cp.CLARABEL)


@pytest.mark.parametrize(("cost", "optimum"), [(perspective, 5), (partial_minimum, 2.5)])
def test_atoms_that_hold_a_problem_of_their_own(cost, optimum):
    """For θ ≥ ½ the two costs are 2θ and θ − ¼."""
    theta = cp.Variable()
    nodes = {0: Node(cp.Minimize(cost(theta))), 1: Node(cp.Minimize(cp.square(theta - 3)))}
    result = Problem(nx.path_graph(2), nodes).solve(backend="inprocess")
    assert (result.status, result.value) == ("optimal", pytest.approx(optimum, rel=1e-3))


def test_the_central_problem_takes_and_refuses_what_solve_does():
    x, graph = cp.Variable(bounds=[0, 1]), nx.path_graph(2)
    assert Problem(graph, {0: Node(cp.Maximize(x), [np.True_])}).central().solve() == pytest.approx(
        1
    )
    with pytest.raises(distopt.ModelError, match="Node 0 has Minimize and node 1 has Maximize"):
        Problem(graph, {0: Node(cp.Minimize(x)), 1: Node(cp.Maximize(x))}).central()
    with pytest.raises(distopt.ModelError, match="No node has a model"):
        Problem(graph, {}).central()


def test_a_node_takes_a_cvxpy_problem():
    x, y, cap = cp.Variable(), cp.Variable(), Total("cap", at_most=3)
    first = cp.Problem(cp.Maximize(2 * x), [x <= 2])
    nodes = [Node(first, [x <= 1], adds={cap: x}), Node(cp.Problem(cp.Maximize(y)), adds={cap: y})]
    result = on_path(*nodes).solve(backend="inprocess")
    assert (result.status, result.value) == ("optimal", pytest.approx(4, rel=1e-3))
    assert result.duals[0] == pytest.approx([0, 1], abs=1e-2)
    assert len(first.constraints) == 1


@pytest.mark.parametrize("method", ["admm", "ipm"])
def test_a_node_may_have_empty_variables_and_constraints(method):
    x, none = cp.Variable(), cp.Variable(0)
    constraints = [none >= 0, x + cp.sum(none) >= 1]
    node = Node(cp.Minimize(x + cp.sum(none)), constraints)
    assert_optimal(solve(on_path(node), method=method), 1)
    assert none.value.shape == constraints[0].dual_value.shape == (0,)


@pytest.mark.parametrize("method", ["admm", "ipm"])
def test_cones_whose_violation_cvxpy_cannot_measure(method):
    z, t = cp.Variable(2, complex=True), cp.Variable()
    node = Node(cp.Minimize(t), [cp.SOC(t, z), z == np.array([3j, 4]), cp.NonNeg(t)])
    assert_optimal(solve(on_path(node), method=method), 5)
