"""cvxpy's ids mean nothing outside the process that gave them out."""

import copy
import multiprocessing
import pickle
import warnings
from contextlib import contextmanager

import cvxpy as cp
import networkx as nx
import pytest
from cvxpy.lin_ops.lin_utils import ID_COUNTER

from distopt import ModelError, Node, Problem, Total
from distopt.model import identity
from tests.model.elsewhere import made_elsewhere, private_node, sharing_node
from tests.model.paths import assert_optimal, on_path, solve

pytestmark = pytest.mark.filterwarnings("ignore:.*(fork|share no variable)")


@contextmanager
def another_process(first_id):
    """What a new interpreter would do, without the seconds that it takes to start."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ID_COUNTER, "count", first_id)
        patch.setattr(identity, "_lineage", [(0, identity.uuid.uuid4().int)])
        yield


def remotely(first_id, function, *arguments):
    sent = pickle.dumps(arguments)
    with another_process(first_id):
        reply = pickle.dumps(function(*pickle.loads(sent)))
    return pickle.loads(reply)


@pytest.mark.parametrize("start", ["spawn", "fork"])
def test_lookalikes_from_two_processes_are_refused(start):
    problem = on_path(*(made_elsewhere(start, private_node, target) for target in (0, 20)))
    for use in (problem.central, lambda: solve(problem)):
        with pytest.raises(ModelError, match=r"in node 0 and node 1.*different processes.*build"):
            use()


def test_a_variable_that_forked_processes_inherit_stays_common():
    theta, replies = cp.Variable(name="theta"), multiprocessing.SimpleQueue()
    for n in range(2):
        multiprocessing.get_context("fork").Process(
            target=lambda n=n: replies.put(sharing_node(theta, n, 4.0 * n))
        ).start()
    own = Node(cp.Minimize(cp.square(theta - 2)))
    assert_optimal(solve(on_path(own, replies.get(), replies.get())), 4)
    assert theta.value == pytest.approx(2, abs=1e-2)


@pytest.mark.parametrize("behind", range(4))
def test_copies_are_one_variable_and_all_else_with_their_ids_is_not(behind):
    """The other processes give θ's id to a variable, a Parameter or an atom."""
    theta = cp.Variable(name="theta")
    nodes = {n: remotely(theta.id - behind, sharing_node, theta, n, 2.0 * n) for n in (0, 2)}
    problem = Problem(nx.path_graph(3), nodes)
    assert_optimal(result := solve(problem), 4)
    assert result.common == pytest.approx({"theta": 2}, abs=0.05)
    assert problem.central().solve(cp.CLARABEL) == pytest.approx(4)
    # Under dpp the relay works on a copy of a node's set.
    made_here = Problem(nx.path_graph(3), {n: sharing_node(theta, n, 2.0 * n) for n in (0, 2)})
    runs = [solve(each, V=1, max_slots=9).common["theta"] for each in (problem, made_here)]
    assert runs[0] == runs[1]


def test_parameters_with_one_id_keep_their_own_values_on_ray(cluster):
    theta = cp.Variable(name="theta")
    problem = on_path(*(remotely(theta.id + 1, sharing_node, theta, n, 4.0 * n) for n in range(2)))
    assert_optimal(problem.solve(actors=1), 4)


@pytest.mark.parametrize("ahead", range(1, 30, 4))
def test_an_id_that_this_process_has_yet_to_give_out(ahead):
    def make():
        x = cp.Variable(2)
        return Node(cp.Minimize(cp.norm1(x - 3) + cp.norm(x) / 2))

    assert_optimal(solve(on_path(remotely(ID_COUNTER.count + ahead, make))), 1.5 * 2**0.5)


def test_deep_copies_of_one_template_are_not_taken_for_each_other():
    template = private_node(1.0, "x")
    first_id = ID_COUNTER.count
    problem = on_path(*(remotely(first_id, copy.deepcopy, template) for _ in range(2)))
    with pytest.raises(ModelError, match="different processes"):
        solve(problem)


def test_a_whole_problem_survives_a_pickle():
    theta, total = cp.Variable(), Total("sum", at_most=1)
    nodes = [Node(cp.Minimize(cp.square(theta - n)), adds={total: theta}) for n in (0, 2)]
    problem, theta = pickle.loads(pickle.dumps((on_path(*nodes), theta)))
    assert_optimal(solve(problem), 2.5)
    assert theta.value == pytest.approx(0.5, abs=1e-3)


def test_two_copies_in_one_node_are_refused():
    theta = cp.Variable(name="theta")
    twice = Node(cp.Minimize(cp.square(theta) + cp.square(pickle.loads(pickle.dumps(theta)) - 1)))
    with pytest.raises(ModelError, match="'theta' is in node 0 twice"):
        solve(on_path(twice))


def test_what_build_unpickles_in_an_actor_is_private_unless_two_nodes_hold_it(cluster):
    theta, saved = cp.Variable(name="theta"), []
    for target in (0, 4):
        with another_process(theta.id):
            x = cp.Variable(name="x")
            saved.append(pickle.dumps((x, cp.square(x - cp.Parameter(value=target)))))

    def problem(choices):
        def build(n):
            x, cost = pickle.loads(saved[choices[n]])
            return Node(cp.Minimize(cost + cp.square(x - theta)))

        return Problem(nx.path_graph(2), build)

    assert_optimal(problem([0, 1]).solve(actors=1), 4)
    with pytest.raises(ModelError, match="Nodes 0 and 1 hold copies of variable 'x'"):
        problem([0, 0]).solve(actors=1)
    # Here, what build loads cannot be told from what it closes over.
    with pytest.raises(ModelError, match="different processes"):
        solve(problem([0, 1]))


@pytest.mark.parametrize("keeps_a_node", [True, False])
def test_a_copy_of_a_parameter_that_falls_behind_is_warned_of(keeps_a_node):
    def make(theta, wish, n):
        return Node(cp.Minimize(cp.square(theta - n * wish)))

    theta, wish = cp.Variable(), cp.Parameter(name="wish", value=1.0)
    first = make(theta, wish, 0) if keeps_a_node else remotely(1, make, theta, wish, 0)
    problem = on_path(first, remotely(1, make, theta, wish, 2))
    with warnings.catch_warnings(action="error"):
        assert_optimal(solve(problem), 2)
    wish.value = 3.0
    with pytest.warns(UserWarning, match="Node 1 holds a pickled copy of Parameter 'wish'"):
        solve(problem)


@pytest.mark.parametrize("options", [{"backend": "inprocess"}, {"actors": 2}])
def test_build_may_close_over_a_variable_from_another_process(options, cluster):
    theta = remotely(ID_COUNTER.count + 2, cp.Variable)
    problem = Problem(nx.path_graph(2), lambda n: sharing_node(theta, n, 4.0 * n))
    assert_optimal(problem.solve(**options), 4)
    assert theta.value == pytest.approx(2, abs=1e-2)
