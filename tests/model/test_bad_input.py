"""Each fault gets a message that names where it is and what to do."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from distopt import GraphError, ModelError, Node, Problem, Total
from tests.reference.workloads import ev_charging

x = cp.Variable(2, name="x")
theta = cp.Variable(name="theta", bounds=[-1, 1])
power = Total("power", at_most=1)
GOOD = Node(cp.Minimize(cp.square(theta)), adds={power: theta})
SMALL = cp.Minimize(cp.sum_squares(x) + theta)
nan = cp.Parameter(name="gap")
nan.save_value(np.array(np.nan))

FAULTY_NODES = {
    "is not convex. Rewrite": Node(cp.Minimize(-cp.sum_squares(x))),
    "is not concave": Node(cp.Maximize(cp.sum_squares(x))),
    r"constraints\[1\].* is not convex": Node(SMALL, [x >= 0, cp.norm(x) >= 1]),
    r"queued\[0\].* is not convex": Node(SMALL, queued=[cp.square(x) == 1]),
    r"queued\[0\] is not a <=": Node(SMALL, queued=[cp.SOC(theta, x)]),
    "total 'power'.* must be convex": Node(SMALL, adds={power: cp.sqrt(theta)}),
    "objective holds NaN. Fill": Node(cp.Minimize(cp.sum_squares(x - np.array([1, np.nan])))),
    r"constraints\[0\] holds NaN": Node(SMALL, [x <= np.nan]),
    "infinite number": Node(cp.Minimize(np.inf * theta)),
    "Parameter 'price' has no value. Set": Node(cp.Minimize(cp.Parameter(name="price") * theta)),
    "Parameter 'gap' holds NaN": Node(cp.Minimize(nan * theta)),
    r"shapes \(\) and \(2,\)": Node(SMALL, adds={power: x}),
    "Two totals are named 'power'.*Rename": Node(SMALL, adds={Total("power", at_most=1): theta}),
    "has Maximize. Negate": Node(cp.Maximize(theta)),
    "Wrap the cost in cp.Minimize": Node(cp.sum_squares(x)),
    "not a cvxpy constraint": Node(SMALL, [[x >= 0]]),
    "keys must be distopt.Total": Node(SMALL, adds={"power": theta}),
    "Give a distopt.Node": SMALL,
    "set is empty.*Loosen": Node(SMALL, [x >= 1, cp.sum(x) <= 0]),
    "is False": Node(SMALL, [False]),
}


@pytest.mark.parametrize("method", ["admm", "dpp"])
@pytest.mark.parametrize("message", FAULTY_NODES)
def test_a_faulty_node_is_named(message, method):
    nodes = {"good": GOOD, "bad": FAULTY_NODES[message]}
    with pytest.raises(ModelError, match=message) as caught:
        Problem(nx.path_graph(nodes), nodes).solve(method, backend="inprocess")
    assert "'bad'" in str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"V": 0}, "V must be a number above 0"),
        ({"V": -1}, "V must be a number above 0"),
        ({"V": np.nan}, "V must be"),
        ({"epsilon": 0}, "epsilon must be"),
        ({"V": 1, "epsilon": 1}, "not both"),
        ({"tol": -1}, "tol must be"),
        ({"max_slots": 0}, "max_slots must be"),
        ({"max_slots": 2.5}, "whole number"),
        ({"method": "sgd"}, '"auto" or "dpp" or "admm"'),
        ({"method": "admm", "V": 1}, "V belongs to"),
        ({"max_iters": 1}, "Did you mean .*max_slots"),
        ({"root": "0"}, "The graph has 0, of type int"),
        ({"solver": "NONE"}, "not installed"),
        ({"burn_in": 5, "max_slots": 5}, "leaves none"),
    ],
)
def test_a_bad_option_is_refused_before_ray_starts(options, message, monkeypatch):
    monkeypatch.delattr("distopt.runtime.cluster.connected")
    with pytest.raises(ModelError, match=message):
        Problem(nx.path_graph(2), {0: GOOD, 1: GOOD}).solve(**options)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({}, "exactly one"),
        ({"at_most": 1, "at_least": 0}, "exactly one"),
        ({"equals": np.nan}, "NaN"),
        ({"equals": "three"}, "real number"),
        ({"at_most": cp.square(theta)}, "must be real and concave"),
    ],
)
def test_a_bad_total_is_refused(bounds, message):
    with pytest.raises(ModelError, match=f"'fuel'.*{message}"):
        Total("fuel", **bounds)


def test_a_bound_of_the_wrong_shape():
    nodes = {0: Node(SMALL, adds={Total("fuel", at_most=np.ones(3)): x})}
    with pytest.raises(ModelError, match=r"'fuel' has a bound of shape \(3,\).*\(2,\)"):
        Problem(nx.path_graph(1), nodes).solve(backend="inprocess")


def test_a_label_that_is_not_in_the_graph():
    with pytest.raises(
        ModelError, match=r"Node 7 is not in the graph. Use one of its labels: 0, 1"
    ):
        Problem(nx.path_graph(2), {7: GOOD})


def test_sharers_that_the_graph_does_not_connect():
    with pytest.raises(
        GraphError, match=r"nodes 0 and 3, which share variable 'theta'.*Add a link"
    ):
        Problem(nx.Graph([(0, 1), (2, 3)]), {0: GOOD, 3: GOOD}).solve(backend="inprocess")


def test_dpp_names_the_variable_to_bound():
    free, boxed = cp.Variable(name="free"), cp.Variable(name="boxed", bounds=[0, 1])
    nodes = {0: GOOD, 1: Node(cp.Minimize(theta + boxed + free))}
    with pytest.raises(
        ModelError, match=r"Node 1.*unbounded along variable 'free'.*compact.*bound it"
    ):
        Problem(nx.path_graph(2), nodes).solve("dpp", backend="inprocess")


def test_dpp_names_a_common_variable_that_a_relay_cannot_bound():
    free = cp.Variable(name="free")
    nodes = {n: Node(cp.Minimize(cp.square(free - n))) for n in (0, 2)}
    with pytest.raises(ModelError, match=r"Node 1.*'free'.*bound it"):
        Problem(nx.path_graph(3), nodes).solve(V=10, backend="inprocess")


def test_replication_that_is_too_large_is_refused_before_ray_starts(monkeypatch):
    monkeypatch.delattr("distopt.runtime.cluster.connected")
    with pytest.raises(ModelError, match='Use totals="tree"'):
        ev_charging(120).problem().solve("dpp")


def test_a_solver_that_cannot_take_the_model():
    nodes = {0: Node(cp.Minimize(cp.exp(theta)))}
    with pytest.raises(ModelError, match="Node 0: The solver OSQP cannot"):
        Problem(nx.path_graph(1), nodes).solve(solver="OSQP", backend="inprocess")


def test_build_that_raises_names_the_node_and_the_line():
    with pytest.raises(ModelError, match=r"Node 1: build raised KeyError.*test_bad_input.py, line"):
        Problem(nx.path_graph(2), lambda n: {0: GOOD}[n]).solve(backend="inprocess")


def test_build_may_not_make_a_common_variable():
    made = {}

    def build(_):
        return Node(cp.Minimize(cp.square(made.setdefault("v", cp.Variable(name="v")))))

    with pytest.raises(ModelError, match="'v', which build made for another node"):
        Problem(nx.path_graph(2), build).solve(backend="inprocess")


def test_every_error_is_a_distopt_error():
    assert all(
        issubclass(e, distopt.DistoptError) for e in (ModelError, GraphError, distopt.ClusterError)
    )
