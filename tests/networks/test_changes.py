"""Nodes and links that come and go between steps."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from distopt.local.conic import Compiled
from tests.control.street import Street
from tests.networks.market import SUPPLY, J, Market, Z, assert_at_optimum, decided, steps


@pytest.mark.parametrize("leaver", [3, 1], ids=["any node", "the root"])
@pytest.mark.parametrize("is_built", [False, True])
def test_the_others_take_up_a_leavers_part_and_give_a_newcomer_one(leaver, is_built):
    market, staying = Market(), [n for n in range(4) if n != leaver]
    with market.online(is_built) as run:
        found = steps(run, 150)
        assert_at_optimum(found[-1], [0, 1, 2, 3])
        before = run.result()
        run.remove(leaver)
        after = run.result()
        assert J(after) == J(before) > 10 and after.slots == 150
        assert Z(after) == {link: z for link, z in Z(before).items() if leaver not in link}
        found += steps(run, 250)
        assert found[150].prices["supply"] == J(before) / 10, "so no restart from empty queues"
        assert_at_optimum(found[-1], staying)

        run.add(5, market.node if is_built else market.node(5), links=[0, 2])
        found += steps(run, 250)
        assert found[400].prices["supply"] == pytest.approx(found[399].prices["supply"], abs=1e-6)
        assert_at_optimum(found[-1], [*staying, 5])

    result, own = (
        run.result(),
        {n: [s.decisions[n]["x"] for s in found if n in s.decisions] for n in (0, 5)},
    )
    for n, decisions in own.items():
        assert found[-1].states[n]["used"] == pytest.approx(sum(decisions))
        assert result.local[n]["x"] == pytest.approx(np.mean(decisions))
    every_term = np.mean([decided(step, "x").sum() for step in found])
    assert result.totals["supply"].value == pytest.approx(every_term)
    assert J(result) == pytest.approx(650 * (every_term - SUPPLY))
    assert result.value == pytest.approx(np.mean([step.cost for step in found]))
    assert result.violation < 0.05 and list(market.graph) == [0, 1, 2, 3]


def test_a_link_that_is_cut_and_mended_moves_the_trees_and_not_the_answer():
    with Market().online() as run:
        steps(run, 150)
        before = run.result()
        run.cut(1, 0)
        assert J(run.result()) == J(before) and (0, 1) not in run.result().links
        assert_at_optimum(steps(run, 300)[-1], [0, 1, 2, 3])
        run.mend(1, 0)
        assert Z(run.result())[0, 1] == 0
        assert_at_optimum(run.step(), [0, 1, 2, 3])


def test_a_new_route_takes_over_the_queue_of_the_one_that_was_cut():
    market = Market(nx.cycle_graph(5))
    problem = distopt.Problem(market.graph, {n: market.node(n) for n in (0, 4)})
    with problem.online(V=10, backend="inprocess") as run:
        steps(run, 100)
        (queue,) = Z(run.result()).values()
        run.cut(0, 4)
        assert Z(run.result()) == pytest.approx({(n, n + 1): queue for n in range(4)})
        assert_at_optimum(run.step(), [0, 4])


@pytest.mark.parametrize("model", [{"each_slot": False}, {"wear": 0.02}], ids=str)
def test_only_a_newcomer_is_compiled(model, monkeypatch):
    street, compiled, compile_ = Street(4, **model), [], Compiled.__init__
    street.graph.add_edge(0, 3)
    monkeypatch.setattr(
        Compiled, "__init__", lambda *a, **k: compiled.append(1) or compile_(*a, **k)
    )
    with street.online() as run:
        street.steps(run, 5)
        each = len(compiled) / 4
        compiled.clear()
        run.cut(0, 1)
        run.mend(0, 1)
        run.remove(1)
        run.step()
        assert not compiled
        run.add(7, street.home(7), links=[3])
        run.step({(7, "load"): 1.0})
        assert len(compiled) == each > 0


def test_what_holds_in_each_slot_holds_through_changes():
    street = Street(3)
    with street.online() as run:
        run.step({street.price: 0.01, **{(n, "load"): 1.0 for n in range(3)}})
        run.add(3, street.home(3), links=[2])
        for leaver in (0, 1):
            step = run.step({(3, "load"): 1.0})
            assert (1 + decided(step, "charge")).sum() == pytest.approx(street.limit, abs=1e-9)
            run.remove(leaver)


@pytest.mark.parametrize("is_built", [False, True])
def test_another_node_takes_over_a_bound_that_is_measured(is_built):
    limit = cp.Parameter(name="limit")
    market = Market(bound=limit)
    with market.online(is_built) as run:
        run.step({limit: 9.0})
        steps(run, 100)
        run.remove(0)
        assert_at_optimum(steps(run, 300)[-1], [1, 2, 3], supply=9)
        total = run.result().totals["supply"]
        assert total.bound == pytest.approx(9) and total.value == pytest.approx(9, rel=0.02)


def test_a_newcomer_has_the_last_measurement_and_the_others_keep_theirs():
    shared, own = cp.Parameter(name="shared"), {n: cp.Parameter(value=0.0) for n in "abc"}
    theta = cp.Variable(bounds=[0, 1])

    def node(n):
        x = cp.Variable(name="x")
        return distopt.Node(cp.Minimize(cp.square(x - shared - own[n]) + theta))

    problem = distopt.Problem(nx.path_graph("ab"), {n: node(n) for n in "ab"})
    with problem.online(backend="inprocess") as run:
        run.step({shared: 10, own["a"]: 1, own["b"]: 2})
        run.remove("a")
        own["c"].value = 3
        run.add("c", node("c"), links=["b"])
        np.testing.assert_allclose(decided(run.step(), "x"), [12, 13])
        own["c"].value = 4
        np.testing.assert_allclose(decided(run.step({shared: 20}), "x"), [22, 24])
        with pytest.raises(distopt.ModelError, match="which no node uses"):
            run.step({own["a"]: 1})


def test_events_go_on_as_they_were_and_may_still_set_a_leavers_parameter():
    def draws(change):
        wishes, theta = [cp.Parameter() for _ in range(6)], cp.Variable(name="t", bounds=[0, 1])

        def node(n):
            cost = cp.sum_squares(cp.Variable(2, name="x") - cp.hstack([wishes[n], wishes[3 + n]]))
            return distopt.Node(
                cp.Minimize(cost + theta), events=lambda r, _: {wishes[n]: r.random()}
            )

        problem = distopt.Problem(
            nx.cycle_graph(3),
            node,
            events=lambda r, _: dict(zip(wishes[3:], r.random(3), strict=True)),
        )
        with problem.online(seed=0, backend="inprocess") as run:
            first = run.step()
            change(run, node)
            return first, run.step()

    first, second = draws(lambda run, node: run.remove(0))
    np.testing.assert_equal(second.decisions[2], draws(lambda *_: None)[1].decisions[2])
    first, second = draws(lambda run, node: (run.remove(0), run.add(0, node, links=[1])))
    assert second.decisions[0]["x"][0] != first.decisions[0]["x"][0]


def test_a_newcomers_states_begin_when_it_does_in_every_kind_of_output(tmp_path):
    market = Market()
    with market.online(burn_in=5) as run:
        steps(run, 120)
        run.add(4, market.node(4), links=[0])
        assert run.result().states[4]["used"].slots.tolist() == [120]
        levels = [step.states[4]["used"] for step in steps(run, 10)]
    result = run.result()
    new, old = result.states[4]["used"], result.states[0]["used"]
    assert (new.slots[0], old.slots[0]) == (120, 0)
    np.testing.assert_allclose([*new.values, new.average], [0, *levels, np.mean(levels)])
    result.report(tmp_path / "run.html")
    result.save(tmp_path / "run.json")
    np.testing.assert_equal(
        vars(distopt.Result.load(tmp_path / "run.json").states[4]["used"]), vars(new)
    )


def test_the_first_state_and_the_first_total_of_a_run_may_come_late():
    theta, y = cp.Variable(name="theta", bounds=[0, 1]), cp.Variable(name="y")
    problem = distopt.Problem(nx.empty_graph(1), {0: distopt.Node(cp.Minimize(theta))})
    with problem.online(V=1, backend="inprocess") as run:
        steps(run, 200)
        queue, total = distopt.Queue("queue"), distopt.Total("late", equals=2)
        node = distopt.Node(cp.Minimize(y**2 + theta), adds={total: y}, updates={queue: queue + 1})
        run.add(1, node, links=[0])
        steps(run, 20)
        result = run.result()
        assert result.totals["late"].value == pytest.approx(1.8, abs=1e-3)
        assert result.states[1]["queue"].values[-1] == 20
        run.remove(1)
        run.step()
        assert y.value is None and not (run.result().states or run.result().totals)


def test_a_newcomer_with_a_variable_of_its_own_by_a_common_name_gets_a_warning():
    with Market().online() as run, pytest.warns(UserWarning, match="but not to node 9"):
        run.add(9, distopt.Node(cp.Minimize(cp.Variable(name="theta") ** 2)), links=[0])


def raises(label):
    raise OSError("no such file")


CONCAVE = distopt.Node(cp.Minimize(cp.sqrt(cp.Variable())))
UNSOLVABLE = distopt.Node(cp.Minimize(cp.exp(cp.Variable(integer=True))))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda run, _: run.cut(1, 2), "part nodes 0 and 1 from nodes 2 and 3, which share"),
        (lambda run, _: run.remove(1), "part node 0 from nodes 2 and 3, which share"),
        (lambda run, node: run.add(4, node(4)), "part nodes 0, 1, 2 and 3 from node 4"),
        (lambda run, node: run.add(4, node, links=[]), "part nodes 0, 1, 2 and 3 from node 4"),
        (lambda run, _: run.cut(0, 3), "no such link"),
        (lambda run, _: run.mend(1, 0), "there already"),
        (lambda run, _: run.mend(1, 1), "needs two nodes"),
        (lambda run, _: run.remove("1"), "The graph has 1, of type int"),
        (lambda run, _: run.remove([1]), "not in the graph"),
        (lambda run, _: run.remove(0, 1, 2, 3), "No node with a model would be left"),
        (lambda run, node: run.add(1, node(1), links=[0]), "in the graph already"),
        (lambda run, node: run.add(4, node(4), links=[7]), "Node 7 is not in the graph"),
        (lambda run, node: run.add(4, node(4), links=3), r"as in links=\[3\]"),
        (lambda run, node: run.add([4], node(4), links=[3]), "cannot be a node's label"),
        (lambda run, node: run.add(4, node(4), links=[3], pin="north"), 'needs backend="ray"'),
        (lambda run, _: run.add(4, 7, links=[3]), "Node 4"),
        (lambda run, _: run.add(4, CONCAVE, links=[3]), "Node 4.*not convex"),
        (lambda run, _: run.add(4, UNSOLVABLE, links=[3]), "Node 4: HiGHS"),
        (lambda run, _: run.add(4, raises, links=[3]), "Node 4: build raised OSError"),
    ],
)
def test_a_change_that_cannot_be_made_is_named_and_changes_nothing(change, reason):
    market = Market(nx.path_graph(4))
    with market.online() as run, Market(nx.path_graph(4)).online() as untouched:
        steps(run, 5)
        with pytest.raises(distopt.DistoptError, match=f"nothing was changed.*{reason}"):
            change(run, market.node)
        np.testing.assert_equal(vars(run.step()), vars(steps(untouched, 6)[-1]))
        assert run.result().links == untouched.result().links
    with pytest.raises(distopt.ModelError, match="This run is closed"):
        run.remove(0)


def test_a_newcomer_has_no_average_until_it_has_decided(tmp_path):
    market = Market()
    with market.online() as run:
        steps(run, 20)
        run.add(5, market.node(5), links=[0])
        result = run.result()
        assert np.isnan(result.local[5]["x"]) and np.isfinite(result.violation)
        result.save(tmp_path / "run.json")
        result.report(tmp_path / "run.html")
        assert np.isnan(distopt.Result.load(tmp_path / "run.json").local[5]["x"])
        assert run.step().decisions[5]["x"] == run.result().local[5]["x"]
