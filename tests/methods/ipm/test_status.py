"""No status is false, and each says what carries it."""

import cvxpy as cp
import numpy as np
import pytest

from distopt import Node, Total
from distopt.methods.ipm.newton import Iterate
from tests.model.paths import assert_optimal, on_path, solve
from tests.reference.awkward_problems import AWKWARD
from tests.reference.planted_problems import (
    CONES,
    FAULTS,
    falsehood,
    numbered_grouping,
    numbered_problem,
    planted_problem,
)
from tests.runtime.threads import solve_in_groups

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# Their answers hang on digits past the ninth, so they may stall.
ILL_POSED = {
    "long_faint_slope-1e-09",
    "long_faint_slope-1e-12",
    "small_shortfall_at_a_steep_price-1e-08",
    "nearly_parallel-1e-09",
    "sets_that_only_touch-0",
}


def assert_decided(planted, result):
    assert falsehood(planted, result) is None
    assert result.status == planted.status
    assert planted.status == "optimal" or planted.blamed in result.message
    assert all(record.bound <= result.bound for record in result.history)


@pytest.mark.parametrize("seed", range(0, 240, 7))
def test_over_graphs_cones_groupings_and_units(seed, monkeypatch):
    planted = numbered_problem(seed)
    group_of = numbered_grouping(seed, len(planted.graph))
    result, _ = solve_in_groups(monkeypatch, planted.problem(), group_of, method="ipm")
    assert_decided(planted, result)


@pytest.mark.parametrize(("seed", "cone"), list(enumerate(CONES)))
def test_each_cone_alone_with_and_without_a_fault(seed, cone):
    for fault in (None, FAULTS[seed % len(FAULTS)]):
        planted = planted_problem(1000 + seed, [cone], fault=fault)
        assert_decided(planted, solve(planted.problem(), method="ipm"))


@pytest.mark.parametrize("name", AWKWARD)
def test_numbers_that_mislead_a_solver(name):
    nodes, optimum = AWKWARD[name]()
    result = solve(on_path(*nodes), method="ipm")
    assert result.bound <= optimum + 1e-12 * abs(optimum)
    if optimum == np.inf:
        assert result.status == "infeasible"
    elif not (name in ILL_POSED and result.message.startswith("Stalled")):
        assert_optimal(result, optimum, rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"tol": 1e-2}, {"max_slots": 7}], ids=str)
@pytest.mark.parametrize(
    ("first", "span", "degree", "loss"),
    [
        (1.7e9, 3600, 1, cp.sum_squares),
        (1.7e9, 30, 1, cp.sum_squares),
        (1.7e9, 60, 1, cp.norm1),
        (1.7e9, 10, 1, cp.norm),
        (1990, 34, 4, cp.sum_squares),
    ],
)
def test_a_faint_slope_between_collinear_columns_is_not_overlooked(
    first, span, degree, loss, options
):
    """A trend in Unix time or calendar years, against the same fit in centred time."""
    rng = np.random.default_rng(0)
    ages = rng.random((6, 15))
    readings = 20 + 3 * ages + rng.normal(0, 0.1, ages.shape)

    def fit(times):
        theta = cp.Variable(degree + 1)
        misses = (
            np.vander(t, degree + 1) @ theta - y for t, y in zip(times, readings, strict=True)
        )
        return on_path(*(Node(cp.Minimize(loss(miss))) for miss in misses))

    optimum = fit(ages).central().solve("CLARABEL")
    result = solve(fit(first + span * ages), method="ipm", **options)
    assert all(record.bound <= optimum * (1 + 1e-7) for record in result.history)
    assert result.status in ("optimal", "slot_limit")
    if result.status == "optimal":
        assert result.value == pytest.approx(optimum, rel=10 * options.get("tol", 1e-7))


def test_a_stall_says_so_and_gives_the_best_point():
    x = cp.Variable(2, name="x")
    problem = on_path(Node(cp.Minimize(cp.sum(x)), [cp.norm(x) <= 1]), Node(cp.Minimize(x[0])))
    result = solve(problem, method="ipm", tol=1e-17)
    assert result.status == "slot_limit" and result.slots < 100
    assert result.message.startswith(f"Stalled at slot {result.slots}: ")
    assert result.value == pytest.approx(-(5**0.5), rel=1e-10)
    assert result.bound <= -(5**0.5)


def test_short_steps_that_add_up_are_no_stall(monkeypatch):
    moved = Iterate.moved
    monkeypatch.setattr(Iterate, "moved", lambda point, step, a: moved(point, step, 0.06 * a))
    x = cp.Variable(2, bounds=[0, 1])
    nodes = [Node(cp.Minimize(-x[n]), [x[0] + 2 * x[1] <= 2]) for n in range(2)]
    result = solve(on_path(*nodes), method="ipm")
    assert_optimal(result, -1.5, rel=1e-6)
    assert result.slots > 200


def test_at_a_stall_a_feasible_point_needs_only_the_bound():
    """A near-perfect fit, in whose tiny optimum rounding swamps the method's own estimate."""
    rng, theta = np.random.default_rng(0), cp.Variable(20)
    A = rng.normal(size=(200, 20))
    y = A @ rng.normal(size=20) + 1e-5 * rng.normal(size=200)
    halves = (cp.sum_squares(A[k::2] @ theta - y[k::2]) for k in range(2))
    result = solve(on_path(*(Node(cp.Minimize(half)) for half in halves)), method="ipm")
    assert result.status == "optimal"
    assert result.value == pytest.approx(np.linalg.lstsq(A, y)[1][0], rel=1e-6, abs=0)


def test_terms_too_large_to_cancel_are_a_stall_with_a_remedy():
    def solved(balance):
        x = cp.Variable(30, nonneg=True)
        target = 1e13 * np.linspace(1, 2, 30)
        flows = Node(cp.Minimize(0), [balance(x[:10] / 3 + x[10:20], x[20:])])
        return solve(on_path(Node(cp.Minimize(cp.sum_squares(x - target))), flows), method="ipm")

    stalled, moved = solved(lambda a, b: a - b == 0), solved(lambda a, b: a == b)
    assert stalled.status == "slot_limit" and "large terms must cancel" in stalled.message
    assert_optimal(moved, stalled.value, rel=1e-6)


def test_a_tol_of_zero_runs_every_slot_and_keeps_the_best_point():
    x = cp.Variable(2, nonneg=True)
    problem = on_path(Node(cp.Minimize(cp.sum(x))), Node(cp.Minimize(cp.norm(x - [3, -1]) * 2)))
    result = solve(problem, method="ipm", tol=0, max_slots=120)
    assert (result.status, result.slots) == ("slot_limit", 120)
    assert result.value == pytest.approx(3 + 3**0.5, rel=1e-9)


@pytest.mark.parametrize("method", ["ipm", "auto"])
def test_an_overloaded_feeder_is_infeasible(method):
    r, x = 0.05, 0.02
    p, q, current, sent, received = (cp.Variable(name=name) for name in "pqIuv")
    line = [
        sent == 1,
        received == sent - 2 * (r * p + x * q) + (r**2 + x**2) * current,
        cp.SOC(current + sent, cp.hstack([2 * p, 2 * q, current - sent])),
        current <= 0.08**2,
    ]
    load = [received >= 0.81, received <= 1.21, p - r * current == 0.1, q - x * current == 0.03]
    result = solve(on_path(Node(cp.Minimize(p), line), Node(cp.Minimize(0), load)), method=method)
    assert (result.status, result.bound, p.value) == ("infeasible", np.inf, None)
    assert "'p' (nodes 0 and 1)" in result.message and "'v'" not in result.message


def test_only_the_total_that_is_at_fault_is_named():
    needed, spare = Total("needed", at_least=4), Total("spare", at_most=9)
    level, nodes = cp.Variable(name="level", bounds=[0, 1]), []
    for _ in range(3):
        x, y = cp.Variable(bounds=[0, 1]), cp.Variable(bounds=[0, 1])
        nodes.append(Node(cp.Minimize(cp.square(y - level)), adds={needed: x, spare: x + y}))
    assert solve(on_path(*nodes), method="ipm").message == (
        "No point is feasible: total 'needed' (nodes 0, 1 and 2) cannot be met within the "
        "nodes' sets."
    )


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        (lambda x: {"constraints": [x >= 2]}, "the constraints of node 1"),
        (lambda x: {"queued": [x >= 2]}, "node 1"),
        (lambda x: {"adds": {Total("lone", at_least=2): x}}, "total 'lone' (node 1)"),
        (lambda x: {"adds": {Total("empty", equals=2): 0 * x}}, "total 'empty' (node 1)"),
    ],
)
def test_a_fault_within_one_node_is_named(fault, named):
    common, x = cp.Variable(), cp.Variable(bounds=[0, 1])
    faulty = Node(cp.Minimize(cp.square(common - x)), **fault(x))
    result = solve(on_path(Node(cp.Minimize(cp.abs(common))), faulty), method="ipm")
    assert result.status == "infeasible" and named in result.message


@pytest.mark.parametrize("floor", [1e2, 1e4, 1e9])
def test_a_far_limit_is_not_blamed_alone(floor):
    x, y, idle = cp.Variable(name="x"), cp.Variable(name="y"), cp.Variable(5, bounds=[-1, 2])
    nodes = [
        Node(cp.Minimize(cp.sum_squares(idle - x)), [x >= floor]),
        Node(cp.Minimize(cp.norm1(idle - y)), [y >= x + 1]),
        Node(cp.Minimize(y), [y <= 1]),
    ]
    assert solve(on_path(*nodes), method="ipm").message.endswith(
        "do not meet in variable 'x' (nodes 0 and 1), variable 'y' (nodes 1 and 2)."
    )


@pytest.mark.parametrize("floor", [2, 1e4, 1e6])
def test_a_far_limit_that_fails_at_its_own_node_blames_no_other(floor):
    x, common = cp.Variable(), cp.Variable(bounds=[-1, 2])
    faulty = Node(cp.Minimize(cp.square(common - x)), [x >= floor, x <= 1])
    result = solve(on_path(faulty, Node(cp.Minimize(cp.abs(common)))), method="ipm")
    assert result.message.endswith("the constraints of node 0 cannot all be met.")


def trading(limits=lambda y: []):
    trade, x, y = Total("trade", equals=1), cp.Variable(name="x"), cp.Variable(name="y")
    idle = cp.Variable(name="idle")
    seller = Node(cp.Minimize(2 * y + cp.square(idle)), limits(idle), adds={trade: y})
    return on_path(Node(cp.Minimize(x), adds={trade: x}), seller)


def test_a_ray_along_an_equality_is_named():
    result = solve(trading(), method="ipm")
    assert (result.status, result.bound) == ("unbounded", -np.inf)
    assert all(name in result.message for name in ("'trade'", "'x' (node 0)", "'y' (node 1)"))
    assert "idle" not in result.message


def test_a_ray_with_no_feasible_point_is_infeasible():
    assert solve(trading(lambda y: [y >= 1, y <= 0]), method="ipm").status == "infeasible"


def test_a_run_cut_short_at_any_slot_claims_nothing_and_resumes(tmp_path):
    """This one starts over on the way, to look for a feasible point."""
    whole = solve(trading(), method="ipm")
    for slots in range(1, whole.slots + 1):
        result = solve(trading(), method="ipm", max_slots=slots, checkpoint=tmp_path / "run")
        assert result.status in ("slot_limit", "unbounded") and result.bound == -np.inf
    assert solve(trading(), method="ipm", checkpoint=tmp_path / "run").message == whole.message
