"""Atoms that cvxpy solves, but whose domain, value or Parameters it does not report plainly."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms import indicator

from distopt import ModelError, Node, Total
from distopt.local.translation import Translation
from tests.model.paths import assert_optimal, on_path, solve

COSTS = {
    "abs^1.5": lambda x: cp.sum(cp.abs(x) ** 1.5),
    "abs^3": lambda x: cp.sum(cp.abs(x) ** 3),
    "pos^1.5": lambda x: cp.sum(cp.pos(x) ** 1.5),
    "norm^3": lambda x: cp.norm(x) ** 3,
    "a power of a power": lambda x: cp.sum((cp.abs(x) ** 1.5 + 1) ** 1.2),
    "a true power cone": lambda x: cp.sum(cp.power(cp.abs(x), 1.5, approx=False)),
    "xexp of abs": lambda x: cp.sum(cp.xexp(cp.abs(x))),
    "indicator": lambda x: indicator([x <= 5]) + cp.norm(x),
    "cvar": lambda x: cp.cvar(x, 0.5),
}


def pulled_apart(cost, gap):
    x, low = cp.Variable(3, name="x"), cp.Parameter(value=gap)
    return low, on_path(
        Node(cp.Minimize(cost(x - 1) + cp.sum_squares(x)), [x[0] >= low]),
        Node(cp.Minimize(cost(x + np.arange(3))), [x[0] <= 0]),
    )


@pytest.mark.parametrize("name", COSTS)
def test_it_is_solved_again_and_found_infeasible(name):
    """A certificate drops the cost and keeps its domain, and a second compile meets values."""
    optimum = pulled_apart(COSTS[name], -1.0)[1].central().solve(cp.CLARABEL)
    low, problem = pulled_apart(COSTS[name], -1.0)
    for _ in range(2):
        assert_optimal(solve(problem), optimum)
    low.value = 0.1
    assert solve(problem).status == "infeasible"


@pytest.mark.parametrize("power", [1.5, 3])
def test_a_power_of_abs_along_a_chain(power):
    x = cp.Variable()
    problem = on_path(*(Node(cp.Minimize(cp.abs(x - n**2) ** power)) for n in range(8)))
    assert_optimal(solve(problem), problem.central().solve(cp.CLARABEL))


def test_a_term_with_no_value_at_the_nodes_choice_leaves_the_queue_finite():
    """cvxpy compiles this power as 0 below its domain, and evaluates it as NaN."""
    x, cap = cp.Variable(bounds=[-2, 2]), Total("cap", at_most=1)
    node = Node(cp.Minimize(cp.square(x)), adds={cap: (cp.abs(x) - 1) ** 1.5})
    result = solve(on_path(node), V=1, max_slots=10)
    assert np.isfinite(result.queues[0]["Q"][0]) and x.value == pytest.approx(0, abs=1e-2)


def in_a_perspective(x, p):
    scale = cp.Variable(nonneg=True)
    return cp.perspective(cp.square(x - p), scale), [scale == 1]


def in_a_support_function(x, p):
    inner = cp.Variable(1)
    return cp.suppfunc(inner, [cp.abs(inner) <= 1])(cp.hstack([x - p])), []


@pytest.mark.parametrize(
    ("model", "optima"), [(in_a_perspective, [0.5, 8]), (in_a_support_function, [0.75, 3.75])]
)
def test_a_parameter_that_cvxpy_does_not_list_is_still_followed(model, optima):
    x, p = cp.Variable(), cp.Parameter()
    cost, constraints = model(x, p)
    with on_path(Node(cp.Minimize(cost), constraints), Node(cp.Minimize(x**2))) as problem:
        for p.value, optimum in zip([1.0, 4.0], optima, strict=True):
            assert_optimal(solve(problem), optimum)


NOT_DPP = {
    "a product": lambda x, p: p * cp.sum(x + p),
    "a quotient": lambda x, p: cp.norm1(x / p - 1),
    "a weighted square": lambda x, p: p * cp.sum_squares(x - p),
}


@pytest.mark.filterwarnings("ignore:.*not DPP")
@pytest.mark.parametrize("method", ["admm", "ipm"])
@pytest.mark.parametrize("name", NOT_DPP)
def test_a_model_that_is_not_dpp_follows_its_parameter(name, method):
    x, p = cp.Variable(2), cp.Parameter(pos=True)
    first = Node(cp.Minimize(NOT_DPP[name](x, p)), [cp.sum(x) == p])
    with on_path(first, Node(cp.Minimize(cp.sum_squares(x - [1, 4])))) as problem:
        for p.value in (1.0, 3.0, 0.5):
            central = problem.central()
            optimum = central.solve(cp.CLARABEL)
            multiplier = float(first.constraints[0].dual_value)
            assert_optimal(solve(problem, method=method, tol=1e-6), optimum)
            assert first.constraints[0].dual_value == pytest.approx(multiplier, abs=1e-2)


@pytest.mark.skipif(not hasattr(cp, "RSOC"), reason="new in cvxpy 1.10")
@pytest.mark.parametrize("method", ["admm", "ipm"])
def test_a_rotated_cone_and_a_huber_cost_with_a_scale(method):
    x, t, u, scale = cp.Variable(3), cp.Variable(), cp.Variable(), cp.Variable(bounds=[0.1, 9])
    problem = on_path(
        Node(cp.Minimize(t + 2 * u), [cp.RSOC(t, u, x)]),
        Node(cp.Minimize(scale + cp.sum(cp.huber(x - np.array([1, 5, -9]), 1.5, scale)))),
    )
    optimum = problem.central().solve(cp.CLARABEL)
    assert_optimal(solve(problem, method=method), optimum)


def test_a_drawn_parameter_may_have_a_structure_and_a_sign():
    W, x = cp.Parameter((2, 2), symmetric=True, nonneg=True), cp.Variable(2, bounds=[0, 1])
    node = Node(cp.Maximize(cp.sum(W @ x)), events=lambda rng, slot: {W: np.diag([2.0, 3.0])})
    assert solve(on_path(node), V=1, max_slots=3).value == pytest.approx(5)


def test_a_finite_set_is_an_integer_decision():
    """A method for convex sets would stop at a point that is no optimum, and call it one."""
    x, y = cp.Variable(bounds=[0, 10]), cp.Variable(name="y")
    choosing = Node(cp.Minimize(10 * cp.abs(x - y)), [cp.FiniteSet(y, [1, 9])])
    problem, chosen = on_path(choosing, Node(cp.Minimize(cp.abs(x - 3)))), set()
    result = solve(
        problem, max_slots=30, on_decision=lambda n, t, v: chosen.add(float(v.get("y", 1)))
    )
    assert (result.status, chosen) == ("slot_limit", {1, 9})
    assert solve(problem, max_slots=5).method == "dpp"
    with pytest.raises(ModelError, match="cannot take a FiniteSet"):
        solve(problem, method="admm")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("function", [lambda q: cp.sqrt(0.9 - q), lambda q: cp.inv_pos(1 - q)])
def test_a_drawn_parameter_is_judged_only_at_the_values_drawn(function):
    q, z = cp.Parameter(), cp.Variable(bounds=[0, 1])
    node = Node(cp.Maximize(function(q) * z), events=lambda rng, slot: {q: 0.5})
    assert solve(on_path(node), V=1, max_slots=3).value == pytest.approx(
        function(0.5 * cp.Constant(1)).value
    )


def test_whatever_cvxpy_raises_is_put_down_to_the_node(monkeypatch):
    monkeypatch.setattr(Translation, "_read", lambda *_: 1 // 0)
    with pytest.raises(ModelError, match="Node 0: cvxpy cannot compile it: ZeroDivisionError"):
        solve(on_path(Node(cp.Minimize(cp.Variable(nonneg=True)))))
