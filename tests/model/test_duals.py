"""Every constraint's multiplier is a central solve's, or None."""

import csv
import json

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from distopt import Node, Problem, Total
from tests.model.paths import on_path, solve
from tests.reference.duality import lagrangian_range
from tests.reference.planted_problems import CONES, planted_problem
from tests.reference.random_problems import FAMILIES, random_problem

METHODS = pytest.mark.parametrize("method", ["admm", "ipm"])
EXACT = {"solver": cp.CLARABEL, "tol_gap_rel": 1e-10, "tol_gap_abs": 1e-10}


def duals_of(constraints):
    return [[v.value for v in constraint.dual_variables] for constraint in constraints]


def assert_same(found, wanted, tolerance):
    for ours, theirs in zip(found, wanted, strict=True):
        for a, b in zip(ours, theirs, strict=True):
            assert np.shape(a) == np.shape(b)
            np.testing.assert_allclose(a, b, atol=tolerance, rtol=tolerance)


def against_central(nodes, tolerance=1e-3, **options):
    problem = on_path(*nodes)
    constraints = [c for node in nodes for c in node.constraints + node.queued]
    problem.central().solve(**EXACT)
    wanted = duals_of(constraints)
    for variable in (v for c in constraints for v in c.dual_variables):
        variable.save_value(None)
    result = problem.solve(**{"backend": "inprocess", **options})
    assert_same(duals_of(constraints), wanted, tolerance)
    listed = [d if isinstance(d, list) else [d] for own in result.duals.values() for d in own]
    assert_same(listed, duals_of(constraints), 0)
    return result


@METHODS
@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES, start=400)))
def test_random_problems_have_the_central_multipliers(seed, family, method):
    workload = random_problem(seed, family)
    constraints = [c for part in workload.parts.values() for c in part.constraints + part.queued]
    # Nodes that repeat a constraint on a common variable may split its multiplier in any way.
    constraints = [c for c in constraints if "S" not in {v.name() for v in c.variables()}]
    workload.whole().solve(**EXACT)
    wanted = duals_of(constraints)
    assert solve(workload.problem(), method=method, tol=1e-6).status == "optimal"
    assert_same(duals_of(constraints), wanted, 5e-3)


@pytest.mark.parametrize(("seed", "cone"), list(enumerate(CONES, start=20)))
def test_each_cones_multipliers_meet_the_optimality_conditions(seed, cone):
    planted = planted_problem(seed, [cone], decades=1)
    result, whole = solve(planted.problem(), method="ipm"), planted.whole()
    for name, total in zip(planted.totals, whole.constraints[-2:], strict=True):
        total.save_dual_value(result.prices[name])
    found = lagrangian_range(whole.objective, whole.constraints)
    assert found == pytest.approx((planted.optimum,) * 2, rel=1e-5)


def every_kind(sense=cp.Minimize):
    x, M, z = cp.Variable(3), cp.Variable((2, 2), symmetric=True), cp.Variable(2, complex=True)
    u, w, t = cp.Variable(3), cp.Variable(3), cp.Variable(3)
    sign = 1 if sense is cp.Minimize else -1

    def near(*pairs):
        return sense(sign * sum(cp.sum_squares(v - np.array(at)) for v, at in pairs))

    return [
        Node(
            near((x, [1, 2, 3]), (M, [[1, 3], [3, -2]]), (z, [1j, 2])),
            [M >> 0, cp.sum(z) == 1 + 3j, M + x[0] <= np.array([[2, 9], [1.5, 9]])],
            queued=[cp.sum(x) == 1, x[1:] >= 0.1],
        ),
        Node(
            near((x, [0, -3, 1]), (u, [1, 2, 3]), (w, [1, 1, 1]), (t, [1, 2, 4])),
            [cp.SOC(u[0], u[1:]), cp.ExpCone(*w), cp.PowCone3D(*t, 0.3), cp.norm(u - x) <= 2],
        ),
    ]


@METHODS
@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_each_kind_of_constraint_has_cvxpys_sign_and_shape(sense, method):
    against_central(every_kind(sense), method=method, tol=1e-7)


@METHODS
def test_on_ray(method, cluster):
    against_central(every_kind(), method=method, tol=1e-7, backend="ray", actors=2)


def three_buses(load):
    """Equal lines, of which the one from the cheap bus to the load carries at most 1.5."""
    angle = cp.Variable(3, bounds=[-5, 5])
    nodes = []
    for n, (price, demand) in enumerate([(10, 0), (30, 0), (100, load)]):
        made = cp.Variable(bounds=[0, 10])
        limits = [angle[0] == 0, angle[0] - angle[2] <= 1.5] if n == 0 else []
        balance = made - demand == 3 * angle[n] - cp.sum(angle)
        nodes.append(Node(cp.Minimize(price * made), [balance, *limits]))
    return nodes, [node.constraints[0] for node in nodes]


@pytest.mark.parametrize("method", ["auto", "admm", "ipm"])
def test_nodal_prices_follow_the_load(method):
    load = cp.Parameter()
    nodes, balances = three_buses(load)
    with on_path(*nodes) as problem:
        for load.value, prices in [(1, [10, 10, 10]), (3, [10, 30, 50]), (1, [10, 10, 10])]:
            solve(problem, method=method)
            assert [-b.dual_value for b in balances] == pytest.approx(prices, rel=1e-2)


@pytest.mark.parametrize("totals", ["replicated", "tree"])
def test_dpp_gives_them_to_its_own_accuracy(totals):
    theta, cap, nodes = cp.Variable(bounds=[-5, 5]), Total("cap", at_most=1), []
    for n in (1, 2):
        x = cp.Variable(2, bounds=[-5, 5])
        cost = cp.Minimize(cp.sum_squares(x - 2 * n) + cp.square(theta - n))
        nodes.append(Node(cost, [x[0] <= theta], queued=[x[1] >= 2 - n], adds={cap: x[1]}))
    nodes[1].queued = []
    against_central(nodes, 0.05, method="dpp", totals=totals, V=30, tol=0, max_slots=2000)


@pytest.mark.parametrize("backend", ["inprocess", "ray"])
def test_a_build_function_gives_them_in_the_result_and_on_constraints_made_here(backend, request):
    if backend == "ray":
        request.getfixturevalue("cluster")
    x = cp.Variable()
    cap = x <= 1

    def build(n):
        return Node(cp.Minimize(cp.square(x - 2 - n)), [cap if n else x >= -5])

    result = Problem(nx.path_graph(2), build).solve("ipm", backend=backend, actors=2)
    assert result.duals == {0: [pytest.approx(0, abs=1e-5)], 1: [pytest.approx(6)]}
    assert cap.dual_value == pytest.approx(6)


@METHODS
def test_a_constraint_that_is_listed_several_times_gets_the_sum(method):
    x = cp.Variable()
    cap = x <= 1
    problem = on_path(*(Node(cp.Minimize(cp.square(x - n)), [cap] * (n - 1)) for n in (2, 3)))
    result = solve(problem, method=method)
    assert cap.dual_value == pytest.approx(6, rel=1e-2)
    assert cap.dual_value == pytest.approx(sum(result.duals[0] + result.duals[1]))


@METHODS
@pytest.mark.parametrize("ending", ["infeasible", "error"])
def test_those_of_an_earlier_solve_are_never_left(ending, method):
    least, x = cp.Parameter(value=0.0), cp.Variable()
    nodes = [Node(cp.Minimize(-x), [x <= 1]), Node(cp.Minimize(0), queued=[x >= least])]
    constraints, problem = [nodes[0].constraints[0], nodes[1].queued[0]], on_path(*nodes)
    solve(problem, method=method)
    assert constraints[0].dual_value == pytest.approx(1, rel=1e-2)
    least.value = 2.0 if ending == "infeasible" else None
    if ending == "infeasible":
        assert solve(problem, method=method).duals == {0: [None], 1: [None]}
    else:
        with pytest.raises(distopt.ModelError):
            solve(problem, method=method)
    assert [c.dual_value for c in constraints] == [None, None]


@pytest.mark.parametrize("oddity", ["integers", "events"])
def test_a_set_that_is_not_one_convex_set_has_none(oddity):
    x, price = cp.Variable(integer=oddity == "integers", bounds=[0, 3]), cp.Parameter(value=1.0)
    events = (lambda rng, slot: {price: rng.uniform(0.5, 1.5)}) if oddity == "events" else None
    node = Node(cp.Minimize(price * x), [x <= 2], queued=[x >= 0.5], events=events)
    node.constraints[0].save_dual_value(7.0)
    result = solve(on_path(node), V=20, tol=0, max_slots=300, seed=0)
    assert node.constraints[0].dual_value is result.duals[0][0] is None
    assert node.queued[0].dual_value == pytest.approx(1, abs=0.5)


def test_they_are_saved(tmp_path):
    result = solve(on_path(*every_kind()), method="ipm")
    result.duals[0].append(None)
    for suffix in ("json", "csv"):
        result.save(tmp_path / f"r.{suffix}")
    loaded = distopt.Result.load(tmp_path / "r.json")
    np.testing.assert_equal(loaded.duals, result.duals)
    assert json.loads(result.to_json())["duals"]["0"][3] == result.duals[0][3]
    with open(tmp_path / "r.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["kind"] == "dual"]
    cells = {(row["node"], row["name"], row["index"]): (row["value"], row["imag"]) for row in rows}
    assert float(cells["0", "0", "0 1"][0]) == result.duals[0][0][0, 1]
    assert complex(*map(float, cells["0", "1", ""])) == result.duals[0][1]
    assert float(cells["1", "0 0", "0"][0]) == result.duals[1][0][0][0]
    assert cells["0", "5", ""] == ("", "")
