"""Each slot against the objective of the manual, solved by plain cvxpy."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from distopt import ModelError, Node, Queue, State
from tests.control.street import alone


def assert_follows_the_formula(make, draw, V=3.0, slots=20, atol=1e-5):
    """``make`` gives a Node whose decision is unique, and ``draw`` its Parameters by name."""
    twin, rng = make(), np.random.default_rng(0)
    whole = cp.Problem(cp.Minimize(0), twin.constraints)
    parts = [twin.objective, whole, *map(cp.Expression.cast_to_const, twin.updates.values())]
    named = {p.name(): p for part in parts for p in part.parameters()}
    sign = 1 if isinstance(twin.objective, cp.Minimize) else -1
    with alone(make(), V=V) as run:
        for _ in range(slots):
            values = draw(rng)
            step = run.step({(0, name): value for name, value in values.items()})
            for name, value in values.items():
                named[name].value = value
            drift = sum(
                cp.sum(cp.multiply(s.weight * (s.value - s.target), update - s.value))
                for s, update in twin.updates.items()
                if s.target is not None
            )
            slot = cp.Problem(cp.Minimize(V * sign * twin.objective.expr + drift), twin.constraints)
            tight = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12}
            slot.solve(cp.HIGHS, ignore_dpp=True) if slot.is_mixed_integer() else slot.solve(
                cp.CLARABEL, ignore_dpp=True, **tight
            )
            assert step.cost == pytest.approx(twin.objective.value, abs=10 * atol)
            updated = {state: update.value for state, update in twin.updates.items()}
            for state, value in updated.items():
                wanted = np.maximum(value, 0) if isinstance(state, Queue) else value
                np.testing.assert_allclose(step.states[0][state.name()], wanted, atol=atol)
                state.value = step.states[0][state.name()]


def price_and_amount(rng):
    return {"price": rng.uniform(0, 2), "amount": rng.uniform(0.2, 2)}


def battery():
    level, x = State("level", 5.0, target=7.0, weight=0.5), cp.Variable(bounds=[-2, 2])
    cost = cp.Parameter(name="price") * (cp.Parameter(name="amount") + x) + 0.1 * x**2
    return Node(cp.Minimize(cost), [level + x >= 0, level + x <= 6], updates={level: level + x})


def queue_that_empties():
    backlog, x = Queue("backlog", 1.0), cp.Variable(bounds=[1, 3])
    gain = -cp.Parameter(name="price") * x - x**2
    updates = {backlog: backlog + cp.Parameter(name="amount") - x}
    return Node(cp.Maximize(gain), updates=updates)


def fading_channel():
    backlog, power = Queue("backlog", 4.0), cp.Variable(bounds=[0, 5])
    rate = cp.log1p(cp.Parameter(name="price", nonneg=True) * power)
    updates = {backlog: backlog + 0.5 * cp.Parameter(name="amount") - rate}
    return Node(cp.Minimize(power + power**2), updates=updates)


def parameters_in_the_slope():
    level, x = State("level", 1.0, target=0.0), cp.Variable(bounds=[-1, 1])
    price, amount = cp.Parameter(name="price"), cp.Parameter(name="amount")
    return Node(cp.Minimize(x**2), updates={level: 0.9 * level + price * (amount + x / amount)})


def matrices():
    grid = State("grid", np.arange(6.0).reshape(2, 3), target=[1, 2, 3], weight=[[1], [2]])
    X, wish = cp.Variable((3, 2)), np.arange(6).reshape(3, 2) * cp.Parameter(name="price")
    updates = {grid: 0.5 * grid + X.T - cp.Parameter(name="amount")}
    return Node(cp.Minimize(cp.sum_squares(X - wish)), [cp.abs(X) <= 4], updates=updates)


def only_carried():
    last, older, x = State("last", 1.0), State("older", 2.0), cp.Variable()
    cost = (x - cp.Parameter(name="price")) ** 2 + (x - older) ** 2
    updates = {last: cp.exp(-x) * x + cp.Parameter(name="amount"), older: last}
    return Node(cp.Minimize(cost), updates=updates)


def whole_numbers():
    backlog, servers = Queue("backlog"), cp.Variable(integer=True, bounds=[0, 3])
    updates = {backlog: backlog + 2 * cp.Parameter(name="amount") - servers}
    cost = cp.Parameter(name="price") * servers
    return Node(cp.Minimize(cost), [servers <= backlog], updates=updates)


MODELS = [
    battery,
    queue_that_empties,
    fading_channel,
    parameters_in_the_slope,
    matrices,
    only_carried,
    whole_numbers,
]


@pytest.mark.filterwarnings("error:.*compile", "ignore:Solution may be inaccurate")
@pytest.mark.parametrize("make", MODELS)
def test_each_slot_minimises_drift_plus_penalty(make):
    assert_follows_the_formula(make, price_and_amount)


@pytest.mark.parametrize("make", MODELS)
def test_a_step_compiles_nothing(make, monkeypatch):
    rng = np.random.default_rng(0)
    with alone(make(), V=3) as run, monkeypatch.context() as patch:
        for name in ("get_problem_data", "solve"):
            patch.setattr(cp.Problem, name, lambda *_, **__: pytest.fail("it compiled"))
        for _ in range(30):
            run.step({(0, name): value for name, value in price_and_amount(rng).items()})
    assert run.result().slots == 30


def test_solve_runs_the_same_slots_from_events():
    def make():
        backlog, jobs = Queue("backlog"), cp.Parameter()
        served = cp.Variable(name="served", bounds=[0, 2])
        node = Node(
            cp.Minimize(served**2),
            updates={backlog: backlog + jobs - served},
            events=lambda rng, slot: {jobs: rng.poisson(1)},
        )
        return distopt.Problem(nx.empty_graph(1), {0: node})

    options, problem = {"V": 5, "seed": 1, "burn_in": 10, "backend": "inprocess"}, make()
    with make().online(**options) as run:
        steps = [run.step() for _ in range(60)]
    backlogs = [step.states[0]["backlog"] for step in steps]
    for result in (run.result(), *(problem.solve(max_slots=60, **options) for _ in range(2))):
        history = result.states[0]["backlog"]
        assert (history.slots.tolist(), history.values.tolist()) == ([*range(61)], [0, *backlogs])
        assert history.average == pytest.approx(np.mean(backlogs[10:]))
        assert result.value == pytest.approx(np.mean([step.cost for step in steps[10:]]))


def test_a_long_history_is_thinned_evenly():
    clock = State("clock")
    node = Node(cp.Minimize(cp.Variable(bounds=[0, 1])), updates={clock: clock + 1})
    result = distopt.Problem(nx.empty_graph(1), {0: node}).solve(
        max_slots=5001, backend="inprocess"
    )
    history = result.states[0]["clock"]
    assert 250 < len(history.slots) <= 1001 and len(set(np.diff(history.slots[:-1]))) == 1
    assert history.slots[-1] == 5001 and (history.values == history.slots).all()


def test_the_owner_adds_up_the_prices_of_all_whom_it_moves():
    """Node 0 decides, node 1 relays, and node 3 has no decision of its own."""
    x = cp.Variable(2, name="x")
    near, far = State("near", [1.0, 2.0], target=0), State("far", 3.0, target=0, weight=2)
    nodes = {
        0: Node(cp.Minimize(cp.sum_squares(x))),
        2: Node(cp.Minimize(cp.Variable(bounds=[0, 1])), updates={near: near + x}),
        3: Node(cp.Minimize(0), updates={far: far - x[0]}),
    }
    with distopt.Problem(nx.path_graph(4), nodes).online(V=5, backend="inprocess") as run:
        step = run.step()
    wanted = -np.array([1 - 2 * 3, 2]) / 10
    for found in (x.value, *(step.decisions[n]["x"] for n in nodes)):
        np.testing.assert_allclose(found, wanted)
    np.testing.assert_allclose(step.states[2]["near"], wanted + np.array([1, 2]))
    np.testing.assert_allclose(step.states[3]["far"], 3 - wanted[0])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: State(3), "first argument is its name"),
        (lambda: State("s", np.nan), "'s': initial holds NaN"),
        (lambda: State("s", "full"), "'s': initial must be a real"),
        (lambda: State("s", [1, 2], target=[1, 2, 3]), r"target has shape \(3,\)"),
        (lambda: State("s", weight=-1), "negative weight"),
        (lambda: State("s", []), "no entries"),
        (lambda: Queue("q", -1), "'q' cannot start below 0"),
        (lambda: distopt.Total("t", at_most=1, each_slot="yes"), "each_slot must be True or"),
    ],
)
def test_a_bad_declaration_is_refused(make, words):
    with pytest.raises(ModelError, match=words):
        make()


def bad_models():
    x, s, q = cp.Variable(name="x", bounds=[0, 1]), State("s", target=1), Queue("q")
    cost, free = cp.Minimize(x), cp.Minimize(0)
    yield [Node(cost, updates=[s])], "Node 0: updates must be a dict"
    yield [Node(cost, updates={cp.Parameter(): x})], "keys must be States"
    yield [Node(cost, updates={s: x**2})], "State 's'.* must be affine"
    yield [Node(cost, updates={q: cp.sqrt(x)})], "Queue 'q'.* must be convex"
    yield [Node(cost, updates={s: cp.hstack([x, x])})], r"has shape \(2,\)"
    yield [Node(cost, [x <= s])], "Node 0 uses State 's', but does not update it"
    yield [Node(cost, updates={s: s})] * 2, "'s' is updated by nodes 0 and 1"
    yield [Node(cost), Node(cost), Node(free, updates={q: q + x})], "'x' .* has no one owner"
    yield [Node(cost), Node(free, updates={q: q + x**2})], "can send only a price"
    total = distopt.Total("t", at_most=s)
    yield [Node(cost, adds={total: x}, updates={s: s})], "'s' is in a total's bound"


@pytest.mark.parametrize(("nodes", "words"), list(bad_models()))
def test_a_bad_model_is_refused(nodes, words):
    problem = distopt.Problem(nx.path_graph(len(nodes)), dict(enumerate(nodes)))
    with pytest.raises(ModelError, match=words):
        problem.online(backend="inprocess")


def test_copies_that_move_a_state_get_a_warning():
    x, backlog = cp.Variable(name="x", bounds=[0, 1]), Queue("backlog")
    nodes = {0: Node(cp.Minimize(x)), 1: Node(cp.Minimize(x), updates={backlog: backlog + 1 - x})}
    with pytest.warns(UserWarning, match="'x' moves a State.*agree only on average"):
        distopt.Problem(nx.path_graph(2), nodes).solve(max_slots=2, backend="inprocess")


def test_what_needs_one_static_problem_refuses_states():
    problem = distopt.Problem(nx.empty_graph(1), {0: only_carried()})
    with pytest.raises(ModelError, match="Node 0 has States"):
        problem.central()
    with pytest.raises(ModelError, match=r"admm.*an online run"):
        problem.online(method="admm", backend="inprocess")
