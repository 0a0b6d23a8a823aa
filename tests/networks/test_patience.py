"""Groups that are silent or late, to a script. test_on_actors.py has real ones."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from tests.networks.market import (
    SUPPLY,
    J,
    Market,
    Z,
    assert_at_optimum,
    backlog,
    decided,
    line_of_queues,
    served,
    steps,
)
from tests.runtime.threads import Threads, Wire


class Scripted(Threads):
    """The ``silent`` are not called. The ``late`` take part, and their replies are lost."""

    silent = late = frozenset()
    turn = None

    def connect(self, peers):
        super().connect(peers)
        for g, worker in enumerate(self._workers):
            worker.wire = PatientWire(self, g)

    def unavailable(self, seconds):
        return set(self.silent)

    def regroup(self, network, earlier, pins):
        """For changes in which no node is added."""
        self._workers, self.group_of = [self._workers[n] for n in earlier], np.arange(len(earlier))
        self.silent = {earlier.index(g) for g in self.silent if g in earlier}

    def call_in_time(self, calls, turn, pacing):
        self.turn = set(calls)
        replies, self.turn = self.call(calls), None
        return {g: reply for g, reply in replies.items() if g not in self.late}


class PatientWire(Wire):
    def send(self, peer, values, topic):
        if self._crew.turn is None or peer in self._crew.turn:
            super().send(peer, values)

    def receive(self, peer, topic):
        return super().receive(peer) if self._crew.turn is None or peer in self._crew.turn else None


@pytest.fixture
def start(monkeypatch):
    """Starts a run with a group for each node, and returns it with its crew."""

    def start(problem, **options):
        crews = []

        def hire(worker, count):
            crews.append(Scripted(worker, range(count)))
            return crews[0]

        with monkeypatch.context() as patch:
            patch.setattr("distopt.runtime.session.InProcess", hire)
            options = {"V": 10, "seed": 0, "patience": 0.05, "backend": "inprocess"} | options
            return problem.online(**options), crews[0]

    return start


def with_a_silence(run, crew, silent, count=60):
    """It begins with a slot in which the group's messages go out, and its reply never comes."""
    found = steps(run, 100)
    crew.late = {silent}
    found.append(run.step())
    crew.late, crew.silent = (), {silent}
    found += steps(run, count - 1)
    crew.silent = ()
    return found


@pytest.mark.parametrize("V", [10, None])
def test_while_all_answer_it_is_the_run_without_patience(start, V):
    run, _ = start(Market().problem(), V=V)
    with run, Market().online(V=V) as plain:
        np.testing.assert_equal(list(map(vars, steps(run, 60))), list(map(vars, steps(plain, 60))))
    np.testing.assert_equal(run.result().queues, plain.result().queues)
    assert run.result().stats.lost_messages == run.result().stats.missed_slots == 0


@pytest.mark.parametrize("silent", [3, 2, 1], ids=["a leaf", "a relay too", "the root"])
@pytest.mark.parametrize("is_measured", [False, True])
def test_the_others_go_on_and_the_queues_count_what_was_decided(start, silent, is_measured):
    bound = cp.Parameter(value=SUPPLY) if is_measured else SUPPLY
    graph = nx.path_graph(
        [2, 1, 0, 3] if is_measured and silent == 2 else 4
    )  # the first carries it
    market = Market(graph, bound=bound)
    run, crew = start(market.problem())
    with run:
        found = with_a_silence(run, crew, list(graph).index(silent))
        for step in found[100:]:
            assert step.missing == [silent] and set(step.decisions) == {0, 1, 2, 3} - {silent}
            assert step.states[silent] == found[99].states[silent]
            assert np.abs(decided(step, "x").sum() - SUPPLY) < 8 and market.theta.value is not None
        meanwhile = run.result()
        found += steps(run, 400)
    result, terms = run.result(), np.array([decided(step, "x").sum() for step in found])
    assert (
        not found[160].missing and meanwhile.stats.missed_slots == result.stats.missed_slots == 60
    )
    assert_at_optimum(found[-1], list(graph))
    assert J(result) == pytest.approx((terms - SUPPLY).sum(), abs=1e-8)
    assert result.totals["supply"].value == pytest.approx(terms.mean())
    assert result.totals["supply"].bound == pytest.approx(SUPPLY)
    with Market(graph).online() as undisturbed:
        steps(undisturbed, 560)
    assert result.violation < 1.1 * undisturbed.result().violation
    for (a, b), queue in Z(result).items():
        assert queue == pytest.approx(560 * (result.local[a]["theta"] - result.local[b]["theta"]))
    own = [step.decisions[silent]["x"] for step in found if not step.missing]
    assert result.local[silent]["x"] == pytest.approx(np.mean(own))
    assert found[-1].states[silent]["used"] == pytest.approx(sum(own))


def test_packets_for_a_silent_node_reach_it_when_it_is_back(start):
    graph = nx.path_graph(4)
    run, crew = start(distopt.Problem(graph, line_of_queues(graph)), V=2)
    with run:
        found = with_a_silence(run, crew, 2) + steps(run, 1)
    assert found[-1].decisions[2]["1>2"] > 30
    assert backlog(found[-1]) + served(found) == pytest.approx(161, abs=1e-6)


def test_packets_of_a_late_decision_reach_no_one(start):
    """They could be served, and then there would be no taking them back."""
    flow, out = cp.Variable(name="flow", nonneg=True), cp.Variable(name="served", nonneg=True)
    most, a, b = cp.Parameter(value=0.0), distopt.Queue("backlog", 10), distopt.Queue("backlog")
    nodes = {
        0: distopt.Node(cp.Maximize(flow), [flow <= a, flow <= most], updates={a: a - flow}),
        1: distopt.Node(cp.Maximize(out), [out <= b], updates={b: b + flow - out}),
    }
    run, crew = start(distopt.Problem(nx.path_graph(2), nodes))
    with run:
        crew.late = {0}
        found = [run.step({most: 10}), *steps(run, 2)]
        crew.late = ()
        found += [run.step({most: 0}), *steps(run, 2)]
    assert backlog(found[-1]) == pytest.approx(10) and served(found) == pytest.approx(0, abs=1e-6)


def test_a_node_that_is_always_late_is_named(start, caplog):
    run, crew = start(Market().problem())
    with run:
        crew.late = {2}
        steps(run, 30)
    (line,) = caplog.messages
    assert "The last 10 decisions of node 2 all came too late" in line


def test_one_that_misses_the_first_step_after_a_change_is_taken_to_be_as_it_was(start):
    run, crew = start(Market().problem())
    with run:
        before = steps(run, 400)[-1]
        run.cut(2, 3)
        run.mend(2, 3)
        crew.silent = {3}
        after = steps(run, 100)[-1]
    for name in ("x", "theta"):
        np.testing.assert_allclose(decided(after, name), decided(before, name)[:3], atol=0.02)


@pytest.mark.parametrize("takes_over", [False, True])
def test_a_bound_counts_though_its_carrier_has_never_decided_with_it(start, takes_over):
    bound = cp.Parameter(value=2 if takes_over else SUPPLY)
    run, crew = start(Market(bound=bound).problem())
    with run:
        found = [run.step({bound: SUPPLY})] if takes_over else []
        if takes_over:
            run.remove(0)
        crew.silent = {0}
        found += steps(run, 20)
        crew.silent = ()
        found += steps(run, 5)
    owed = sum(decided(step, "x").sum() - SUPPLY for step in found)
    assert J(run.result()) == pytest.approx(owed)
    assert run.result().totals["supply"].bound == pytest.approx(SUPPLY)


def test_measurements_wait_for_a_missing_node(start, tmp_path):
    wish, theta = cp.Parameter(value=0.0), cp.Variable(bounds=[0, 1])
    levels, xs = [distopt.State("level") for _ in range(4)], cp.Variable(name="x")
    nodes = {
        n: distopt.Node(cp.Minimize(theta), updates={own: own + 1}) for n, own in enumerate(levels)
    }
    nodes[3].objective = cp.Minimize(theta + cp.square(xs - wish))
    problem, path = distopt.Problem(nx.path_graph(4), nodes), tmp_path / "run.ckpt"
    run, crew = start(problem, checkpoint=path)
    with run:
        run.step()
        crew.silent = {3}
        run.step({wish: 5, levels[3]: 70})
        assert run.step().states[3]["level"] == 1 and xs.value is None
        crew.silent, saved = (), path.read_bytes()
        assert run.step().states[3]["level"] == 71 and xs.value == pytest.approx(5)
        assert run.step().states[3]["level"] == 72
    path.write_bytes(saved)
    with start(problem, checkpoint=path)[0] as run:
        assert [step.states[3]["level"] for step in steps(run, 2)] == [71, 72]


def test_a_checkpoint_from_a_silence_resumes_with_all_that_was_owed(start, tmp_path):
    path = tmp_path / "run.ckpt"
    run, crew = start(Market(nx.path_graph(4)).problem(), checkpoint=path, burn_in=110)
    with run:
        with_a_silence(run, crew, 2, count=20)
        saved, expected = path.read_bytes(), [list(map(vars, steps(run, 5))), run.result().local]
    path.write_bytes(saved)
    with pytest.raises(distopt.ModelError, match=r"made with patience=0\.05, not None"):
        Market(nx.path_graph(4)).online(checkpoint=path, burn_in=110)
    with Market(nx.path_graph(4)).online(checkpoint=path, burn_in=110, patience=2) as run:
        np.testing.assert_equal([list(map(vars, steps(run, 5))), run.result().local], expected)


def test_all_may_be_missing_from_the_first_step_with_simulated_faults_too(start):
    run, crew = start(Market().problem(), V=100, faults=distopt.LinkFaults(0.2, 2, 3))
    with run:
        crew.silent = {0, 1, 2, 3}
        assert all(step.missing == [0, 1, 2, 3] and not step.decisions for step in steps(run, 3))
        crew.silent = ()
        assert_at_optimum(steps(run, 700)[-1], [0, 1, 2, 3], tolerance=0.01)


def test_a_change_needs_every_node_that_stays(start):
    run, crew = start(Market().problem(), hang_timeout=0.3)
    with run:
        crew.silent = {2}
        with pytest.raises(
            distopt.ClusterError, match=r"nothing was changed.*node 2 did not answer"
        ):
            run.cut(0, 1)
        assert run.step().missing == [2]


def test_a_silent_node_that_holds_the_graph_together_can_be_given_up(start):
    run, crew = start(Market(nx.path_graph(4)).problem())
    with run:
        run.remove(*run.step().missing)
        crew.silent = {1}
        missing = run.step().missing
        with pytest.raises(distopt.GraphError, match="It would part"):
            run.remove(*missing)
        with pytest.raises(distopt.GraphError, match="mend must be a list of pairs"):
            run.remove(*missing, mend=(0, 2))
        run.remove(*missing, mend=[(0, 2)])
        assert_at_optimum(steps(run, 400)[-1], [0, 2, 3])
