"""Nodes of one kind share a check, an outline and a compile, and each must get just its own."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from distopt import ModelError, Node, Problem, Total
from distopt.local.conic import Compiled
from distopt.local.engine import HAS_ENGINE
from distopt.local.molds import Molds
from distopt.local.program import state
from distopt.local.translation import Translation
from distopt.model.blocks import Block
from distopt.model.checks import check_node
from distopt.model.outline import outline
from distopt.model.standard import standard_form
from tests.model.paths import assert_optimal, on_path, solve
from tests.reference import workloads

needs_engine = pytest.mark.skipif(not HAS_ENGINE, reason="cvxpy 1.9 compiles each node alone")

# Each choice has a usual option, the first, and others from which a node differs by just that.
CHOICES = {
    "attribute": [{}, {"nonneg": True}, {"nonpos": True}, {"integer": [(0,)]}, {"integer": [(1,)]}],
    "bounds": ["none", "scalars", "arrays", "one-sided", "holed", "holed elsewhere", "expression"],
    "structure": [
        {},
        {"symmetric": True},
        {"PSD": True},
        {"diag": True},
        {"sparsity": ([0, 1], [1, 2])},
        {"sparsity": ([0, 1], [2, 2])},
        {"bounds": [-np.arange(9.0).reshape(3, 3), 4]},
    ],
    "index": [slice(0, 2), slice(1, 3), slice(0, 3, 2), [1, 0], [0, 1], [True, True, False]],
    "sign": [1, -1, 0],
    "shift": [1, -1, 0],
    "zeros": [None, (0, 0), (1, 2), (slice(None), 1), (slice(None), slice(1, None))],
    "power": [2, 4, 1.5],
    "norm": [2, 1, "inf", 3],
    "axis": [0, 1],
    "order": ["F", "C"],
    "k": [1, 2],
    "limit": [5.0, np.inf],
    "sense": ["at_most", "at_least", "equals"],
    "second": ["another", "the same"],
    "twice": ["other data", "the same data"],
}

COSTS = {
    "least squares": lambda m: m.weight() * cp.sum_squares(m.A @ m.x - m.vector()),
    "a sign under a square": lambda m: cp.square(m.shift + cp.norm1(m.x - m.vector())),
    "a sign on a curve": lambda m: m.sign * m.weight() * cp.sum(cp.exp(m.x / m.weight())),
    "hinge": lambda m: cp.sum(cp.pos(1 - cp.multiply(m.vector(), m.A @ m.x + m.y[0]))),
    "logistic": lambda m: cp.sum(cp.logistic(m.A @ m.x)) - m.vector() @ (m.A @ m.x),
    "power": lambda m: m.weights() @ cp.power(cp.abs(m.x - m.vector()), m.power),
    "squares": lambda m: m.weights() @ cp.square(m.x) + m.vector() @ m.y + m.weight(),
    "norm": lambda m: cp.norm(m.x[m.index] - m.vector()[:2], m.norm),
    "huber": lambda m: cp.sum(cp.huber(m.x @ m.A.T - m.y, m.power)),
    "largest": lambda m: cp.sum_largest(cp.cumsum(m.weight() * m.x + m.vector()), m.k),
    "axis": lambda m: m.weights() @ cp.max(cp.multiply(m.A, m.X) - m.matrix(), axis=m.axis),
    "order": lambda m: cp.norm1(cp.vec(m.X @ m.A, order=m.order) - m.matrix().ravel()),
    "quad_form": lambda m: cp.quad_form(m.x - m.vector(), np.diag([1.0, m.k, 3])),
    "quad_over_lin": lambda m: cp.quad_over_lin(m.x - m.vector(), m.k + m.weight() * m.y[0]),
    "a datum below": lambda m: cp.quad_over_lin(m.x - m.vector(), m.weight()),
    "twice": lambda m: cp.norm(m.x - m.first) + cp.norm(m.x - m.again),
    "maximum": lambda m: cp.sum(cp.square(cp.maximum(cp.abs(m.x), m.shift * m.weights()))),
    "entropy": lambda m: cp.sum(cp.kl_div(m.x, m.weights()) - cp.entr(m.weight() * m.y)),
    "geo_mean": lambda m: -cp.geo_mean(m.x + m.vector(), [1, m.k, 0]),
    "log_sum_exp": lambda m: cp.log_sum_exp(cp.hstack([m.A @ m.x, m.vector()])),
    "eigenvalue": lambda m: cp.sigma_max(m.X - m.matrix()) + cp.trace(m.A @ m.X),
    "kron": lambda m: cp.sum_squares(cp.kron(m.A, m.X - m.matrix())),
    "convolve": lambda m: cp.norm1(cp.convolve(np.array([1.0, m.k]), m.x - m.matrix()[0])),
    "dotsort": lambda m: cp.dotsort(m.x - m.vector(), np.array([1.0, m.k, 2])),
    "sparse": lambda m: cp.norm1(sp.eye_array(3, k=m.axis) @ m.x - m.vector()),
    "data of data": lambda m: cp.exp(m.vector()) @ m.x + cp.abs(m.weight() * m.weights()) @ m.y,
    "broadcast": lambda m: cp.sum(cp.abs(m.X - m.vector())) + cp.norm(cp.vstack([m.y, m.first])),
    "no variable": lambda m: cp.Constant(1.0) * m.weight(),
    "two-sided": lambda m: cp.abs(m.vector() @ cp.Variable((3, 3)) @ m.vector()),
}
MISSED_BY_THE_ENGINE = {"two-sided"}


def random_node(cost, choices, rng, parameters=None):
    """Given a list for ``parameters``, its data are Parameters, and go there with their draws."""
    m = SimpleNamespace(**{name: choices.get(name, own[0]) for name, own in CHOICES.items()})

    def datum(draw, **signs):
        if parameters is None:
            return draw()
        parameters.append((cp.Parameter(np.shape(value := draw()), value=value, **signs), draw))
        return parameters[-1][0]

    m.weight = lambda: datum(lambda: rng.uniform(0.5, 2), nonneg=True)
    m.weights = lambda: datum(lambda: rng.uniform(0.5, 2, 3), nonneg=True)
    m.vector = lambda: datum(lambda: rng.uniform(0.5, 2, 3) * [1, -1, 1])
    m.matrix = lambda: rng.normal(size=(3, 3))
    m.A, m.first = m.matrix(), m.vector()
    m.again = m.first if m.twice == "the same data" else m.vector()
    if m.zeros:
        m.A[m.zeros] = 0.0
    low, high = -rng.uniform(1, 2, 3), rng.uniform(1, 2, 3)
    bounds = {
        "none": lambda: None,
        "scalars": lambda: [low[0], high[0]],
        "arrays": lambda: [low, high],
        "one-sided": lambda: [None, high],
        "holed": lambda: [low * [1, np.inf, 1], high],
        "holed elsewhere": lambda: [low * [np.inf, 1, 1], high],
        "expression": lambda: [-cp.Constant(1.0) * m.weight(), cp.Constant(2.0) * m.weights()],
    }[m.bounds]()
    m.x, m.X = cp.Variable(3, bounds=bounds, **m.attribute), cp.Variable((3, 3), **m.structure)
    m.y = m.x if m.second == "the same" else cp.Variable(3)
    constraints = [
        m.A @ m.y == m.vector(),
        m.weight() * m.x[m.index] <= m.limit,
        cp.SOC(m.y[0] + m.weight(), m.x - m.vector()),
    ]
    total = Total("total", **{m.sense: 1})
    term = cp.square(m.x[0] - m.weight()) if choices.get("is_curved") else m.vector() @ m.x
    queued = [cp.sum_squares(m.x) <= m.weight()]
    return Node(cp.Minimize(COSTS[cost](m)), constraints, queued=queued, adds={total: term})


def nodes_apart_by_one(cost, rng, parameters=None, count=14):
    """The first twice, with other numbers, and then others that each differ from it by a choice."""
    every = [(name, option) for name, own in CHOICES.items() for option in own]
    while True:
        first = dict(every[k] for k in rng.choice(len(every), 3)) | {
            "is_curved": rng.random() < 0.3
        }
        with suppress(ValueError):
            if is_valid(random_node(cost, first, rng)):
                break
    used = [pair for pair in every if pair[0] in COSTS[cost].__code__.co_names]
    changes = [*used, *(every[k] for k in rng.choice(len(every), count))]
    for choices in [first, first, *(first | dict([change]) for change in changes)]:
        with suppress(ValueError):  # cvxpy refuses some mixtures
            yield random_node(cost, choices, rng, parameters)


def program_of(node, with_slack):
    model = standard_form(0, node)
    block = Block(0, model.cost, model.constraints, dict(enumerate(model.variables)))
    return state(replace(block, rows={-1 - k: r for k, r in enumerate(model.rows)}), with_slack)


def assert_same_matrices(cast, own):
    ours, theirs = cast.form, own.form
    for name in ("A", "P"):
        given = getattr(theirs, name).toarray()
        assert_allclose(getattr(ours, name).toarray(), given, rtol=1e-13, atol=1e-14)
    for name in ("b", "q", "d"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-13, atol=1e-14)
    for name in ("equalities", "inequalities", "column", "sign", "integer", "boolean"):
        assert_array_equal(getattr(ours, name), getattr(theirs, name))
    assert list(map(repr, ours.other_cones)) == list(map(repr, theirs.other_cones))
    z = np.arange(1.0, len(ours.b) + 1)
    np.testing.assert_equal(cast.duals(z), own.duals(z))


def is_valid(node):
    try:
        check_node(0, node)
    except ModelError:
        return False
    return True


def check_matrices(cost, seed):
    rng, molds = np.random.default_rng(seed), Molds()
    with_slack = bool(rng.integers(2))
    for node in filter(is_valid, nodes_apart_by_one(cost, rng)):
        program = program_of(node, with_slack)
        cast = Compiled(program, 3, molds=molds)
        assert_same_matrices(cast, own := Compiled(program, 3))
        assert cast.form.A.nnz == own.form.A.nnz
    assert molds._molds or not HAS_ENGINE or cost in MISSED_BY_THE_ENGINE


def check_parameters(cost, seed):
    rng, molds, parameters = np.random.default_rng(seed), Molds(), []
    nodes = filter(is_valid, nodes_apart_by_one(cost, rng, parameters, count=4))
    programs = [program_of(node, with_slack=True) for node in nodes]
    casts = [Compiled(program, 3, molds=molds) for program in programs]
    for parameter, draw in parameters:
        parameter.value = draw()
    for program, cast in zip(programs, casts, strict=True):
        cast.update()
        assert_same_matrices(cast, Compiled(program, 3))


def check_outlines(cost, seed):
    rng, kinds = np.random.default_rng(seed), {}
    for parameters in (None, []):
        for node in nodes_apart_by_one(cost, rng, parameters):
            if not is_valid(node):
                with pytest.raises(ModelError, match="convex"):
                    standard_form(0, node, kinds)
                continue
            model = standard_form(0, node, kinds)
            alone = model.with_its_leaves()
            assert alone.kin is None
            for name in ("variables", "parameters"):
                assert list(map(id, getattr(model, name))) == list(map(id, getattr(alone, name)))
            assert repr(outline(model)) == repr(outline(alone))


@pytest.mark.parametrize("check", [check_matrices, check_parameters, check_outlines])
@pytest.mark.parametrize("cost", COSTS)
def test_each_node_gets_what_it_would_alone(cost, check):
    check(cost, seed=list(COSTS).index(cost))


@pytest.mark.slow
@pytest.mark.parametrize("check", [check_matrices, check_parameters, check_outlines])
@pytest.mark.parametrize("cost", COSTS)
def test_the_same_on_further_seeds(cost, check):
    for seed in range(100, 102):
        check(cost, seed + 3 * list(COSTS).index(cost))


def random_affine(shapes, numbers, variables, depth):
    """A matrix expression. ``shapes`` draws its structure, and ``numbers`` its data."""
    if not depth:
        return variables[shapes.integers(len(variables))]
    e = random_affine(shapes, numbers, variables, depth - 1)
    (rows, columns), other = e.shape, int(shapes.integers(1, 4))

    def data(*shape):
        return numbers.normal(size=shape) * (shapes.random(shape) < shapes.choice([0.6, 1, 1]))

    def another():
        return cp.sum(random_affine(shapes, numbers, variables, depth // 2))

    steps = [
        lambda: data(other, rows) @ e,
        lambda: e @ data(columns, other),
        lambda: cp.reshape(data(rows) @ e, (1, columns), order="F"),
        lambda: cp.reshape(e @ data(columns), (rows, 1), order="F"),
        lambda: data(other, columns) @ e[0] + np.zeros((1, other)),
        lambda: cp.multiply(data(rows, columns), e),
        lambda: cp.multiply(e, data(columns)),
        lambda: data() * e,
        lambda: e / numbers.uniform(1, 2, e.shape),
        lambda: data(rows, columns) - e,
        lambda: e + data(),
        lambda: e.T,
        lambda: e[::-1, -1:],
        lambda: e + another(),
        lambda: e + data(rows, rows) @ e,
        lambda: cp.hstack([e, data(rows, 1), e]),
        lambda: cp.vstack([data(1, columns), e]),
        lambda: cp.sum(e, axis=0, keepdims=True),
        lambda: cp.cumsum(e, axis=1),
        lambda: cp.diag(e[0]),
    ]
    return steps[shapes.integers(len(steps))]()


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2, 3))])
def test_any_products_of_data_give_the_matrices_of_another_backend(seed, monkeypatch):
    numbers = np.random.default_rng(seed)
    for structure in range(60 * seed, 60 * seed + 60):
        molds = Molds()
        for _ in range(3):
            shapes = np.random.default_rng(structure)
            variables = [cp.Variable((3, 2)), cp.Variable((1, 3)), cp.Variable((1, 1))]
            cost, linear, row = (random_affine(shapes, numbers, variables, k) for k in (3, 2, 5))
            node = Node(cp.Minimize(cp.sum_squares(cost) + cp.sum(linear)), [row <= 1])
            cast = Compiled(program := program_of(node, True), 1, molds=molds)
            with monkeypatch.context() as patch:
                patch.setenv("CVXPY_DEFAULT_CANON_BACKEND", "SCIPY")
                assert_same_matrices(cast, Compiled(program, 1))


def random_arithmetic(rng, variables, parameter, depth):
    if not depth:
        return variables[rng.integers(len(variables))]
    e, other = (random_arithmetic(rng, variables, parameter, depth // k) for k in (2, 3))
    number = rng.choice([-2.0, 0.0, 1.0, rng.normal()])
    ways = [e + other, e - other, number * e, e * number, -e, e / (number or 3), number - e]
    return [*ways, e + parameter + number, e + cp.abs(other)][rng.integers(len(ways) + 2)]


@pytest.mark.parametrize("seed", range(2))
def test_scalar_arithmetic_is_checked_and_compiled_as_it_would_be_alone(seed):
    rng, molds, kinds, refused = np.random.default_rng(seed), Molds(), {}, 0
    for _ in range(100):
        variables = [cp.Variable(nonneg=True), cp.Variable(), cp.Variable(bounds=[-1, 2])]
        parameter = cp.Parameter(value=rng.normal())
        a, b, c, d = (random_arithmetic(rng, variables, parameter, k) for k in (2, 1, 1, 5))
        costs = [cp.square(a), cp.abs(b) + a, cp.square(cp.maximum(a, -cp.Constant(1.0)))]
        node = Node(cp.Minimize(costs[rng.integers(3)]), [cp.abs(c) <= 1, d <= 3])
        if not is_valid(node):
            refused += 1
            with pytest.raises(ModelError, match="convex"):
                standard_form(0, node, kinds)
            continue
        model = standard_form(0, node, kinds)
        assert repr(outline(model)) == repr(outline(model.with_its_leaves()))
        program = program_of(node, True)
        assert_same_matrices(Compiled(program, 2, molds=molds), Compiled(program, 2))
    assert 0 < refused < 70


@pytest.fixture
def compiles(monkeypatch):
    found, translate = [], Translation.__init__
    monkeypatch.setattr(
        Translation, "__init__", lambda *a, **k: found.append(1) or translate(*a, **k)
    )
    return found


@needs_engine
@pytest.mark.parametrize("cost", ["least squares", "hinge", "logistic", "squares", "largest"])
@pytest.mark.parametrize("bounds", ["none", "arrays", "expression"])
@pytest.mark.parametrize("has_parameters", [False, True])
def test_nodes_that_differ_only_in_numbers_take_one_compile(cost, bounds, has_parameters, compiles):
    rng, molds, parameters = np.random.default_rng(0), Molds(), [] if has_parameters else None
    nodes = [random_node(cost, {"bounds": bounds}, rng, parameters) for _ in range(4)]
    forms = [Compiled(program_of(node, True), molds=molds).form for node in nodes]
    assert len(compiles) == 1 and len({form.b.tobytes() for form in forms}) == 4


@needs_engine
def test_a_whole_solve_compiles_each_kind_once(compiles):
    assert solve(workloads.ev_charging(30).problem()).status == "optimal"
    assert len(compiles) == 1


@needs_engine
def test_a_balance_is_of_one_kind_however_its_lines_run(compiles):
    rng, molds = np.random.default_rng(0), Molds()
    for _ in range(8):
        own, *others = angles = [cp.Variable() for _ in range(4)]
        flows = [rng.normal() * (own - b if rng.random() < 0.5 else b - own) for b in others]
        balance = sum(flows[k] if rng.random() < 0.5 else -flows[k] for k in rng.permutation(3))
        node = Node(cp.Minimize(cp.sum_squares(cp.hstack(angles))), [balance == rng.normal()])
        Compiled(program_of(node, True), molds=molds)
    assert len(compiles) == 1


def test_no_bit_depends_on_which_node_came_first():
    rng, molds = np.random.default_rng(0), Molds()
    programs = [program_of(random_node("hinge", {}, rng), True) for _ in range(3)]
    shared = [Compiled(program, molds=molds).form for program in programs]
    for program, form in zip(programs, shared, strict=True):
        alone = Compiled(pickle.loads(pickle.dumps(program)), molds=Molds()).form
        for ours, theirs in [(form.A.data, alone.A.data), (form.b, alone.b), (form.q, alone.q)]:
            assert_array_equal(ours, theirs)


@pytest.mark.parametrize("has_molds", [True, False])
def test_new_values_reach_the_matrices_from_any_thread(has_molds):
    """As in an actor, whose calls each come in one of several threads."""
    rng, parameters = np.random.default_rng(0), []
    program = program_of(random_node("least squares", {}, rng, parameters), True)
    compiled = Compiled(program, molds=Molds() if has_molds else None)
    for _ in range(4):
        for parameter, draw in parameters:
            parameter.value = draw()
        with ThreadPoolExecutor(1) as pool:
            pool.submit(compiled.update).result()
        assert_same_matrices(compiled, Compiled(program))


@pytest.mark.parametrize(
    ("datum", "message"),
    [(np.nan, "holds NaN"), (np.inf, "holds an infinite"), (-1.0, "is not convex")],
)
def test_a_fault_in_the_last_of_a_kind_is_named(datum, message):
    x, weights = cp.Variable(2), [np.array([1.0, w]) for w in (1.0, 2.0, datum)]
    nodes = {n: Node(cp.Minimize(w @ cp.square(x - n))) for n, w in enumerate(weights)}
    with pytest.raises(ModelError, match=f"Node 2: the objective.*{message}"):
        solve(Problem(nx.path_graph(3), nodes))


def test_an_infinite_parameter_that_meets_a_zero_is_no_limit():
    x, top = cp.Variable(2), cp.Parameter(2, value=np.array([1.0, 2.0]))
    picks = np.array([[1.0, 0.0], [0.0, 2.0]])
    node = Node(cp.Minimize(cp.sum_squares(x - 3)), [picks @ (x - top) <= 0])
    cast = Compiled(program := program_of(node, True), molds=Molds())
    for top.value in ([1.0, np.inf], [2.0, 3.0]):
        cast.update()
        assert cast.form.is_finite()
        assert_same_matrices(cast, Compiled(program))


def solve_alone(cost, limits=(), **options):
    return solve(on_path(Node(cp.Minimize(cost), list(limits))), **options)


@pytest.mark.parametrize(
    "atom",
    [cp.lambda_max, lambda A: -cp.lambda_min(A), lambda A: cp.matrix_frac(np.ones(3), A)],
)
def test_data_that_are_symmetric_only_up_to_rounding(atom):
    rng, x = np.random.default_rng(0), cp.Variable(2)
    A, B, C = (np.corrcoef(rng.normal(size=(3, 9))) + 1e-16 * np.tri(3, k=-1) for _ in range(3))
    cost = atom(A + x[0] * B - x[1] * C) + 0.01 * cp.sum_squares(x)
    assert_optimal(solve_alone(cost, method="ipm"), cp.Problem(cp.Minimize(cost)).solve("CLARABEL"))


@pytest.mark.parametrize("atom", [cp.inv_pos, lambda p: cp.power(p, 3)])
def test_a_parameter_outside_the_domain_that_made_the_model_convex(atom):
    y, p = cp.Variable(bounds=[-1, 2]), cp.Parameter(value=1.0)
    with on_path(Node(cp.Minimize(atom(p) * cp.square(y) + 2 * y))) as problem:
        assert_optimal(solve(problem), -1)
        p.value = -1.0
        with pytest.raises(ModelError, match="nonnegative"):
            solve(problem)
    with pytest.raises(ModelError, match="nonnegative"):
        solve(problem)


@pytest.mark.skipif(not HAS_ENGINE, reason="cvxpy 1.9 does not notice, and no status is reached")
def test_a_division_by_zero_is_refused():
    x, p = cp.Variable(2), cp.Parameter(2, value=[1.0, 0.0])
    with pytest.raises(ModelError, match="zero"):
        solve_alone(cp.sum_squares(x - 3), [(x - 1) / p <= 1])


def test_a_shift_under_xexp_is_checked_at_each_node():
    x = cp.Variable(nonneg=True)
    with pytest.raises(ModelError, match=r"Node 1.*convex"):
        solve(on_path(*(Node(cp.Minimize(cp.xexp(x + shift))) for shift in (1, -5))))


@pytest.mark.parametrize("options", [{}, {"solver": "SCS"}])
@pytest.mark.parametrize("is_cast", [True, False])
def test_a_stack_of_diagonals(is_cast, options, monkeypatch):
    if not is_cast:
        monkeypatch.setattr(Molds, "cast", lambda *_: None)
    X, t, picks = cp.Variable((2, 2)), cp.Variable(), cp.Parameter((2, 2), value=np.eye(2, k=1))
    picked = cp.sum(cp.multiply(picks, cp.vstack([cp.diag(X), cp.diag(X)])))
    assert_optimal(solve_alone(t, [np.diag([5.0, 1.0]) == X, picked <= t], **options), 1)
