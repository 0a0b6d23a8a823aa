"""What must hold in every slot, against one central solve of that slot."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from distopt import ModelError, Node, Total
from tests.control.street import FULL, RATE, TARGET, Street, V
from tests.runtime.threads import solve_in_groups

TIGHT = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def online(nodes, **options):
    problem = distopt.Problem(nx.path_graph(max(nodes) + 1), nodes)
    return problem.online(**{"backend": "inprocess"} | options)


@pytest.mark.parametrize("wear", [0.0, 0.02])
def test_the_feeder_holds_and_each_slot_is_the_central_one(wear):
    street, levels, readings, full = Street(4, wear=wear), 2.0 + np.arange(4), {}, 0
    with street.online() as run:
        for slot in range(60):
            readings |= street.readings(slot)
            step, x = run.step(street.readings(slot)), cp.Variable(4, bounds=[-RATE, RATE])
            load = sum(readings[n, "load"] for n in range(4))
            feeder = load + cp.sum(x) <= street.limit
            cost = readings[street.price] * (load + cp.sum(x)) + wear * cp.sum_squares(x)
            objective = cost + (levels - TARGET) @ x / V
            constraints = [feeder, levels + x >= 0, levels + x <= FULL]
            best = cp.Problem(cp.Minimize(objective), constraints).solve(**TIGHT)
            assert step.prices["feeder"] == pytest.approx(feeder.dual_value, abs=1e-6)
            x.value = np.array([step.decisions[n]["charge"] for n in range(4)])
            assert objective.value == pytest.approx(best, abs=1e-8)
            assert max(np.max(c.violation()) for c in constraints) < 1e-9
            levels, full = levels + x.value, full + (step.prices["feeder"] > 0)
            np.testing.assert_allclose([step.states[n]["level"] for n in range(4)], levels)
    assert 5 < full < 55


def random_model(seed):
    """Totals of every sense and a common variable, with costs of several kinds and sizes."""
    rng = np.random.default_rng(seed)
    size, unit = rng.integers(1, 4), 10.0 ** rng.integers(-3, 4)
    wish, room = cp.Parameter(size, "wish"), cp.Parameter(name="room")
    kinds = [("at_most", room), ("at_least", 0.4), ("equals", 0.5)][seed % 3 :][: 1 + seed % 2]
    totals = [Total(sense, **{sense: bound}) for sense, bound in kinds]
    common, nodes = cp.Variable(2, "common") if seed % 4 == 3 else None, {}
    for n in (0, 1, 3):
        x = cp.Variable(size, "x", bounds=[-3, 3])
        cost = cp.sum_squares(x - rng.normal(size=size) - wish)
        cost += [0, cp.norm1(x), cp.log_sum_exp(x), cp.norm(x - 1)][rng.integers(4)]
        cost += cp.sum_squares(common - x[0]) if common is not None else 0
        terms = {"at_most": x + 0.1 * cp.square(x), "at_least": x, "equals": cp.sum(x)}
        nodes[n] = Node(cp.Minimize(unit * cost), adds={t: terms[t.sense] for t in totals})
        if totals[-1].sense == "equals" and len(totals) > 1:
            nodes[n].adds[totals[-1]] = x[0] * (n - 1)
    return nodes, wish, room if seed % 3 == 0 else None


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 72))]
)
def test_any_model_decides_as_a_central_solve_does(seed):
    rng, (nodes, wish, room) = np.random.default_rng(seed), random_model(seed)
    with online(nodes, each_slot=True) as run:
        for _ in range(4):
            wish.value = rng.normal(size=wish.shape)
            if room is not None:
                room.value = rng.uniform(1, 2)
            step = run.step()
            central = distopt.Problem(nx.path_graph(4), nodes).central()
            found = {v: v.value for v in central.variables()}
            assert max(np.max(c.violation()) for c in central.constraints) < 1e-6
            unit = abs(step.cost)
            cp.Problem(central.objective / unit, central.constraints).solve(**TIGHT)
            assert step.cost == pytest.approx(central.objective.value, rel=1e-6)
            for variable, value in found.items():
                np.testing.assert_allclose(value, variable.value, atol=1e-4)


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("cost", [lambda x: 0 * cp.sum(x), lambda x: cp.sum_squares(x - 0.5)])
def test_an_optimum_of_zero_is_no_obstacle(size, cost):
    total, xs = Total("t", equals=np.ones(size)), [cp.Variable(size, bounds=[0, 9]) for _ in "ab"]
    nodes = {n: Node(cp.Minimize(cost(x)), adds={total: x}) for n, x in enumerate(xs)}
    with online(nodes, each_slot=True) as run:
        assert run.step().cost == pytest.approx(0, abs=1e-8)
    np.testing.assert_allclose(xs[0].value + xs[1].value, 1, atol=1e-7)


@pytest.mark.parametrize("goal", [0.0, 21.0])
def test_a_regulator_goes_on_at_its_setpoint(goal):
    plans, nodes = [cp.Variable(6) for _ in range(3)], {}
    for n, plan in enumerate(plans):
        heat, now = cp.Variable(5, bounds=[-1, 1]), distopt.State("now", goal - 1 - n)
        follows = plan[1:] == 0.9 * plan[:-1] + 0.1 * plans[max(n - 1, 0)][:-1] + heat
        cost = cp.sum_squares(plan[1:] - goal) + 0.1 * cp.sum_squares(heat)
        nodes[n] = Node(cp.Minimize(cost), [plan[0] == now, follows], updates={now: plan[1]})
    with online(nodes, each_slot=True) as run:
        steps = [run.step() for _ in range(14)]
    assert [steps[-1].states[n]["now"] for n in nodes] == pytest.approx([goal] * 3, abs=1e-6)


def test_it_may_take_relays_that_nothing_else_does(monkeypatch):
    total, nodes = Total("t", at_most=np.ones(2), each_slot=True), {}
    for n in (2, 4):
        x = cp.Variable(2, bounds=[0, 2])
        nodes[n] = Node(cp.Minimize(cp.sum_squares(x - 2)), adds={total: x})
    problem = distopt.Problem(nx.cycle_graph(5), nodes)
    result, _ = solve_in_groups(monkeypatch, problem, range(5), V=1, max_slots=2)
    assert result.value == pytest.approx(9)


@pytest.mark.parametrize("size", [1, 3])
def test_a_slot_with_no_room_is_named_and_can_be_tried_again(size):
    load, feeder = cp.Parameter(size), Total("feeder", at_most=np.ones(size), each_slot=True)
    xs = [cp.Variable(size, bounds=[0, 1]) for _ in "ab"]
    nodes = {n: Node(cp.Maximize(cp.sum(x)), adds={feeder: x + load}) for n, x in enumerate(xs)}
    with online(nodes) as run:
        run.step({load: np.zeros(size)})
        with pytest.raises(ModelError, match=r"feeder.*slot 1"):
            run.step({load: np.ones(size)})
        step = run.step({load: np.full(size, 0.5)})  # which leaves exactly one choice
        assert (step.slot, step.cost) == (1, pytest.approx(0, abs=1e-6))


def test_a_total_without_it_still_holds_only_on_average():
    now, mean = Total("now", at_most=3, each_slot=True), Total("mean", at_most=2)
    gains, nodes = cp.Parameter(2), {}
    for n in range(2):
        x = cp.Variable(name="x", bounds=[0, 2])
        nodes[n] = Node(cp.Maximize(gains[n] * x), adds={now: x, mean: x})
    rng = np.random.default_rng(0)
    with online(nodes, V=10) as run:
        steps = [run.step({gains: rng.uniform(0, 1, 2)}) for _ in range(300)]
    sums = [step.decisions[0]["x"] + step.decisions[1]["x"] for step in steps]
    assert max(sums) == pytest.approx(3, abs=1e-9) and np.mean(sums) == pytest.approx(2, abs=0.05)


def test_two_deciders_agree_on_what_a_third_reads():
    x, backlog = cp.Variable(name="x", bounds=[0, 9]), distopt.Queue("backlog", 4.0)
    nodes = {n: Node(cp.Minimize((x - n) ** 2)) for n in (0, 1)}
    nodes[2] = Node(cp.Minimize(0), updates={backlog: backlog - x})
    with online(nodes, V=2, each_slot=True) as run:
        step = run.step()
    assert [step.decisions[n]["x"] for n in nodes] == pytest.approx([1.0] * 3, abs=1e-6)
    assert step.states[2]["backlog"] == pytest.approx(3, abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "admm", "ipm"])
def test_a_static_problem_is_solved_as_ever(method):
    total, xs = Total("t", at_most=1, each_slot=True), [cp.Variable(bounds=[0, 3]) for _ in "ab"]
    nodes = {n: Node(cp.Minimize((x - 2) ** 2), adds={total: x}) for n, x in enumerate(xs)}
    result = distopt.Problem(nx.path_graph(2), nodes).solve(method, backend="inprocess")
    assert result.status == "optimal" and result.value == pytest.approx(4.5, rel=1e-4)


def test_integer_decisions_are_refused():
    total = Total("t", at_most=1, each_slot=True)
    xs = [cp.Variable(boolean=True) for _ in "ab"]
    with pytest.raises(ModelError, match=r"node 0 has integer decisions.*'t'"):
        online({n: Node(cp.Maximize(x), adds={total: x}) for n, x in enumerate(xs)})
