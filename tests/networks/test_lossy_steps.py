"""Real decisions over links that lose messages: whatever is sent is counted, once."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from distopt import LinkFaults
from tests.networks.market import SUPPLY, J, Market, backlog, decided, line_of_queues, served, steps
from tests.runtime.threads import solve_in_groups

HARSH = LinkFaults(loss=0.3, delay=5, burst=20)
LOSSY = {"faults": HARSH, "seed": 1, "backend": "inprocess"}


def deliver_all(run):
    """A change of graph does so, and the step after it loses nothing."""
    run.add("passer-by", None)
    return run.step()


def test_J_counts_every_term_that_was_decided():
    with Market(nx.path_graph(5)).online(faults=HARSH, V=100) as run:
        found = [*steps(run, 400), deliver_all(run)]
        excess = sum(decided(step, "x").sum() - SUPPLY for step in found)
        assert J(run.result()) == pytest.approx(excess, abs=1e-8)
        assert run.result().stats.lost_messages > 500


def test_no_packet_is_lost_or_made():
    graph = nx.path_graph(4)
    with distopt.Problem(graph, line_of_queues(graph)).online(V=2, **LOSSY) as run:
        found = steps(run, 300)
        sent, taken = (np.cumsum([step.decisions[n]["1>2"] for step in found]) for n in (1, 2))
        assert (taken <= sent + 1e-9).all() and (sent - taken).max() > 10
        found.append(deliver_all(run))
    assert backlog(found[-1]) + served(found) == pytest.approx(301, abs=1e-6)
    assert served(found) > 200


def dealt_flows():
    """One large variable, each of whose entries has its own owner."""
    flow, nodes = cp.Variable(3, name="flow", nonneg=True), {}
    for n in range(3):
        own = distopt.Queue("backlog")
        nodes[n] = distopt.Node(
            cp.Minimize(cp.square(flow[n])),
            [flow[n] <= own],
            updates={own: own + (flow[n - 1] if n else 1) - flow[n]},
        )
    return flow, distopt.Problem(nx.path_graph(3), nodes)


def test_an_owner_of_some_entries_knows_its_own_at_once():
    flow, problem = dealt_flows()
    with problem.online(V=2, **LOSSY) as run:
        left, before = 0.0, np.zeros(3)
        for slot in range(200):
            step = run.step() if slot < 199 else deliver_all(run)
            own = np.diag(decided(step, "flow"))
            assert (own <= before + 1e-7).all() and (flow.value == own).all()
            left, before = left + own[2], np.array([at["backlog"] for at in step.states.values()])
    assert backlog(step) + left == pytest.approx(200, abs=1e-6)


def test_a_state_that_only_records_a_neighbours_decision_has_the_last_that_it_heard():
    wish, x = cp.Parameter(), cp.Variable(name="x")
    seen, total = distopt.State("seen"), distopt.State("total")
    nodes = {
        0: distopt.Node(cp.Minimize(cp.square(x - wish))),
        1: distopt.Node(cp.Minimize(0), updates={seen: x}),
        2: distopt.Node(cp.Minimize(0), updates={total: total + x}),
    }
    with distopt.Problem(nx.star_graph(2), nodes).online(**LOSSY) as run:
        heard = np.array([run.step({wish: slot}).states[1]["seen"] for slot in range(150)])
        last = deliver_all(run)
    np.testing.assert_allclose(heard, np.round(heard), atol=1e-6)
    assert (np.diff(heard) > -1e-6).all() and 5 < (np.arange(150) - heard).max() < 100
    assert (heard <= np.arange(150) + 1e-6).all()
    assert last.states[2]["total"] == pytest.approx(sum(range(150)) + 149)


@pytest.mark.parametrize("is_dealt", [False, True])
def test_flows_are_the_same_in_any_grouping_and_in_steps(is_dealt, monkeypatch):
    graph = nx.path_graph(3)
    problem = dealt_flows()[1] if is_dealt else distopt.Problem(graph, line_of_queues(graph))
    options = {"V": 2, "faults": HARSH, "seed": 1}
    split, _ = solve_in_groups(monkeypatch, problem, [2, 0, 1], max_slots=60, **options)
    with problem.online(backend="inprocess", **options) as run:
        steps(run, 60)
    for name in ("local", "value"):
        np.testing.assert_equal(getattr(split, name), getattr(run.result(), name))


def test_a_step_that_fails_takes_its_messages_back(tmp_path):
    def fail_once(node, slot, values):
        if slot == 30 and not failures:
            failures.append(slot)
            raise KeyboardInterrupt

    failures, path = [], tmp_path / "run.ckpt"
    with Market().online(faults=HARSH, on_decision=fail_once, checkpoint=path) as run:
        steps(run, 30)
        with pytest.raises(KeyboardInterrupt):
            run.step()
        steps(run, 10)
    with (
        Market().online(faults=HARSH, checkpoint=path) as run,
        Market().online(faults=HARSH) as one,
    ):
        np.testing.assert_equal(vars(steps(run, 20)[-1]), vars(steps(one, 60)[-1]))
