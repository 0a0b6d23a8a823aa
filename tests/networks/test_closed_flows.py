"""What passed between two nodes stops while one of them is away."""

import cvxpy as cp
import networkx as nx
import pytest

import distopt
from tests.networks.market import backlog, line_of_queues, served, steps

DIAMOND = nx.Graph([(0, 1), (0, 2), (1, 3), (2, 3)])


def one_matrix(graph):
    flow, nodes = cp.Variable((4, 4), name="flow", nonneg=True), {}
    for n in graph:
        own, out = distopt.Queue("backlog"), [flow[n, m] for m in graph[n]]
        out += [cp.Variable(name="served", nonneg=True)] * (n == 3)
        change = sum(flow[m, n] for m in graph[n]) + (n == 0) - sum(out)
        cost = cp.Minimize(sum(map(cp.square, out)))
        nodes[n] = distopt.Node(cost, [sum(out) <= own], updates={own: own + change})
    return nodes


def online(nodes, is_built=False, **options):
    problem = distopt.Problem(DIAMOND, nodes.get if is_built else nodes)
    return problem.online(V=2, backend="inprocess", **options)


def assert_conserves(run, held):
    """One job comes in each slot. Returns the last step."""
    found = steps(run, 150)
    assert backlog(found[-1]) + served(found) == pytest.approx(held + 150, abs=1e-4)
    assert served(found[-10:]) == pytest.approx(10, rel=0.05)
    return found[-1]


@pytest.mark.parametrize("is_built", [False, True])
@pytest.mark.parametrize("model", [line_of_queues, one_matrix])
def test_traffic_goes_round_a_router_that_has_left_and_through_it_once_it_is_back(model, is_built):
    nodes = model(DIAMOND)
    with online(nodes, is_built) as run:
        step = assert_conserves(run, 0)
        run.remove(1)
        step = assert_conserves(run, backlog(step) - step.states[1]["backlog"])
        run.add(1, nodes[1], links=[0, 3])
        step = assert_conserves(run, backlog(step))
        assert step.states[1]["backlog"] == pytest.approx(step.states[2]["backlog"], rel=0.01)


def test_a_flow_stays_closed_when_both_ends_leave_and_one_comes_back():
    nodes = line_of_queues(DIAMOND)
    with online(nodes) as run:
        run.remove(0, 1)
        run.add(0, nodes[0], links=[2])
        assert assert_conserves(run, 0).decisions[0]["0>1"] == 0


@pytest.mark.parametrize("model", [line_of_queues, one_matrix])
def test_a_checkpoint_knows_which_are_closed(model, tmp_path):
    with online(model(DIAMOND), checkpoint=tmp_path / "run.ckpt") as run:
        run.remove(1)
    with online(nodes := model(DIAMOND), checkpoint=tmp_path / "run.ckpt") as run:
        step = assert_conserves(run, 0)
        run.add(1, nodes[1], links=[0, 3])
        assert assert_conserves(run, backlog(step)).states[1]["backlog"] > 1


def test_a_reader_does_not_come_to_decide_what_a_leaver_sent():
    store, level = distopt.Queue("store", 100.0), distopt.State("level", target=50.0)
    gift = cp.Variable(name="gift", bounds=[0, store])
    nodes = {
        0: distopt.Node(cp.Minimize(gift**2), updates={store: store - gift}),
        1: distopt.Node(cp.Minimize(0), updates={level: level + gift}),
    }
    with distopt.Problem(nx.path_graph(2), nodes).online(V=50, backend="inprocess") as run:
        had = run.step().states[1]["level"]
        run.remove(0)
        assert steps(run, 3)[-1].states[1]["level"] == had > 0


def test_a_decision_that_a_leaver_only_watched_goes_on_with_a_warning():
    level, meter = distopt.State("level", target=50.0), distopt.State("meter")
    charge = cp.Variable(name="charge", bounds=[0, 1])
    nodes = {
        0: distopt.Node(cp.Minimize(charge), updates={level: level + charge}),
        1: distopt.Node(cp.Minimize(0), updates={meter: meter + charge}),
    }
    with distopt.Problem(nx.path_graph(2), nodes).online(backend="inprocess") as run:
        with pytest.warns(UserWarning, match="No node reads variable 'charge' any more"):
            run.remove(1)
        assert run.step().decisions[0]["charge"] == 1


@pytest.mark.parametrize("is_built", [False, True])
def test_a_checkpoint_knows_of_a_flow_whose_ends_have_both_left(is_built, tmp_path):
    with online(line_of_queues(DIAMOND), is_built, checkpoint=tmp_path / "run.ckpt") as run:
        run.remove(0, 1)
    nodes = line_of_queues(DIAMOND)
    with online(nodes, is_built, checkpoint=tmp_path / "run.ckpt") as run:
        run.add(0, nodes[0], links=[2])
        assert assert_conserves(run, 0).decisions[0]["0>1"] == 0


def test_another_model_under_a_leavers_label_has_no_closed_flows():
    with online(line_of_queues(DIAMOND)) as run:
        run.remove(1)
        own, out = distopt.Queue("backlog"), cp.Variable(name="out", bounds=[1, 2])
        run.add(1, distopt.Node(cp.Minimize(out), updates={own: own + 1 - out}))
        assert run.step().decisions[1]["out"] == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_what_a_leaver_sent_arrives_though_its_messages_were_lost(seed):
    flow, share = cp.Variable(2, name="flow", bounds=[1, 1]), cp.Parameter()
    own, got, draws = distopt.Queue("own"), distopt.State("got"), distopt.State("draws")
    noise = cp.Parameter()
    nodes = {
        0: distopt.Node(cp.Minimize(cp.sum(flow)), updates={own: own + 2 - cp.sum(flow)}),
        1: distopt.Node(
            cp.Minimize(0),
            updates={got: got + share * flow[0] + flow[1], draws: draws + noise},
            events=lambda rng, slot: {share: 0.5, noise: rng.normal()},
        ),
    }
    with online(nodes, faults=distopt.LinkFaults(0.5, 5, 20), seed=seed) as run:
        assert steps(run, 60)[-1].states[1]["got"] < 89
        run.remove(0)
        found = steps(run, 3)[-1].states[1]
    with online(nodes, seed=seed) as untouched:
        assert found == {"got": 90, "draws": steps(untouched, 63)[-1].states[1]["draws"]}


def two_queues(least):
    flow, out = cp.Variable(name="flow", bounds=[least, 2]), cp.Variable(bounds=[0, 2])
    a, b = distopt.Queue("a", 1), distopt.Queue("b")
    return {
        0: distopt.Node(cp.Minimize(flow**2), [flow <= a], updates={a: a + 1 - flow}),
        1: distopt.Node(cp.Minimize(out**2), [out <= b], updates={b: b + flow - out}),
    }


def test_a_flow_that_cannot_be_0_is_named():
    with online(two_queues(least=0.5)) as run:
        run.remove(1)
        with pytest.raises(distopt.ModelError, match="hold 'flow' at 0 towards a node that has l"):
            run.step()


def test_the_load_is_judged_by_the_nodes_that_now_carry_it(tmp_path):
    with online(two_queues(least=0), checkpoint=tmp_path / "run.ckpt") as run:
        steps(run, 200)
        run.remove(1)
        steps(run, 60)
        assert "filling" not in run.result().message
    with online(two_queues(least=0), checkpoint=tmp_path / "run.ckpt") as run:
        steps(run, 60)
        assert "'a' at node 0 grows without end, by 1 a slot" in run.result().message
