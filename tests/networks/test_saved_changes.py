"""Checkpoints of a run whose graph has changed."""

import networkx as nx
import numpy as np
import pytest

import distopt
from distopt.runtime import snapshot
from tests.networks.market import Market, steps


def change(run, market):
    steps(run, 7)
    run.remove(1)
    run.add(6, market.node(6), links=[0, 2])
    steps(run, 7)
    run.add(("hub", 1), None, links=[2, 3])
    run.cut(2, 3)


def carry_on(run):
    found = steps(run, 5)
    run.mend(3, 2)
    found += steps(run, 5)
    result = run.result()
    return [list(map(vars, found)), result.links, result.queues, result.local, result.value]


@pytest.mark.parametrize(
    ("graph", "is_built", "options"),
    [
        (nx.cycle_graph(4), True, {}),
        (nx.Graph([(6, 0), (6, 2), (0, 3)]), False, {}),
        (nx.cycle_graph([0, 1, 2, 3, 6]), False, {"faults": distopt.LinkFaults(0.3, 2, 4)}),
    ],
    ids=["the first problem", "the last", "one with every node"],
)
def test_a_run_resumes_on_the_graph_that_it_had_come_to(graph, is_built, options, tmp_path):
    market, path = Market(), tmp_path / "run.ckpt"
    with market.online(checkpoint=path, **options) as run:
        change(run, market)
        saved, expected = path.read_bytes(), carry_on(run)
    path.write_bytes(saved)
    with Market(graph).online(is_built, checkpoint=path, **options) as run:
        assert run.slots == 14
        np.testing.assert_equal(carry_on(run), expected)
    with Market(graph).online(is_built, checkpoint=path, **options) as run:
        assert list(run.step().decisions) == [0, 2, 3, 6]


@pytest.mark.parametrize(
    ("market", "reason"),
    [
        (Market(), "has node 6, which was added during the run.*put that node in"),
        (Market(nx.cycle_graph([0, 2, 3, 6, 9])), "has no node 9"),
        (Market(nx.cycle_graph([0, 2, 3, 6]), bound=7), "from another problem"),
    ],
)
def test_a_problem_that_does_not_fit_it_is_refused(market, reason, tmp_path):
    first, path = Market(), tmp_path / "run.ckpt"
    with first.online(checkpoint=path) as run:
        change(run, first)
    saved = path.read_bytes()
    with pytest.raises(distopt.ModelError, match=reason):
        market.online(checkpoint=path)
    assert path.read_bytes() == saved


def test_a_change_that_cannot_be_saved_is_not_made(tmp_path):
    (folder := tmp_path / "runs").mkdir()
    with Market().online(checkpoint=folder / "run.ckpt") as run, Market().online() as untouched:
        steps(run, 3)
        folder.rename(tmp_path / "away")
        with pytest.raises(distopt.ModelError, match=r"nothing was changed\. Cannot write"):
            run.remove(1)
        (tmp_path / "away").rename(folder)
        np.testing.assert_equal(vars(run.step()), vars(steps(untouched, 4)[-1]))


def test_a_checkpoint_that_counts_no_slots_by_node_can_be_changed_at_once(tmp_path):
    path = tmp_path / "run.ckpt"
    with Market().online(checkpoint=path) as run:
        steps(run, 20)
        older, identity = snapshot.load(path)
        spaces, expected = run._stepper._finished.stage.team.spaces, run.result()
    for name in ("online_slots", "state_slots"):
        del older.state[f"nodes/{name}"]
    snapshot.save(path, snapshot.among_groups(path, older, spaces), identity)
    with Market().online(checkpoint=path) as run:
        run.cut(0, 1)
        np.testing.assert_equal(run.result().local, expected.local)
