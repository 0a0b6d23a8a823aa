"""What reaches the driver from real actors."""

import itertools
import os
import signal

import cloudpickle
import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import ray

import distopt
from tests.runtime.problems import assert_resumed, assert_same_answer, in_pieces, pids_of

pytestmark = pytest.mark.usefixtures("cluster")


def consensus(nodes, size, wish=1.0):
    theta, rng = cp.Variable(size, name="theta", bounds=[-9, 9]), np.random.default_rng(0)
    total = distopt.Total("total", at_most=np.full(size, 0.1))

    def node():
        x = cp.Variable(size, name="x", bounds=[0, 2])
        cost = cp.sum_squares(theta - wish * rng.normal(size=size)) + cp.sum_squares(x - 1)
        return distopt.Node(cp.Minimize(cost), adds={total: x})

    return distopt.Problem(nx.path_graph(nodes), {n: node() for n in range(nodes)})


@pytest.fixture
def replies(monkeypatch):
    """The size in bytes of each reply that the driver has had through Ray."""
    sizes, get = [], ray.get

    def counting_get(*arguments, **named):
        reply = get(*arguments, **named)
        sizes.append(len(cloudpickle.dumps(reply)))
        return reply

    monkeypatch.setattr(ray, "get", counting_get)
    return sizes


def test_what_reaches_the_driver_at_a_check_does_not_grow_with_the_model(replies):
    def widest_replies(problem):
        for method in [{"tol": 1e-6}, {"totals": "tree", "V": 10}]:
            marks = []
            problem.solve(
                actors=2,
                max_restarts=0,
                max_slots=60,
                callback=lambda _, marks=marks: marks.append(len(replies)),
                **method,
            )
            assert len(marks) >= 4
            yield max(replies[marks[0] : marks[-2]])

    with consensus(2, 1) as small, consensus(6, 300) as large:
        for few, many in zip(widest_replies(small), widest_replies(large), strict=True):
            # A pickle spends a byte or two more on a larger count of messages.
            assert many <= few + 8 < 500


def test_with_no_restarts_and_no_checkpoint_the_state_stays_with_the_actors(replies, monkeypatch):
    monkeypatch.setattr("distopt.runtime.coordinator._SNAPSHOT_PAUSE", 0.0)
    wish = cp.Parameter(value=1.0)
    here, there = consensus(3, 150, wish), consensus(3, 150, wish)
    with here, there:
        for wish.value in (1.0, 1.01):
            expected = here.solve(backend="inprocess")
            replies.clear()
            result = there.solve(actors=2, max_restarts=0)
            assert_same_answer(result, expected)
            assert result.stats.snapshot_seconds == 0
            # The answer: each node's θ, x and term, then the agreed values, prices and sums.
            assert sum(size for size in replies if size > 1000) < 1.1 * 8 * 150 * (3 * 3 + 2 * 3)
        assert result.slots < here.solve(backend="inprocess", warm_start=False).slots
    assert_same_answer(
        there.solve(actors=1, max_restarts=0), consensus(3, 150, wish).solve(backend="inprocess")
    )


def after_the_first_piece(neighbours, nodes, sizes):
    return [nodes] if len(sizes) == 1 else [nodes[:3], nodes[3:]]


def test_pieces_on_actors_that_no_link_joins_give_the_same_answer_and_recover(monkeypatch):
    monkeypatch.setattr("distopt.runtime.coordinator._SNAPSHOT_PAUSE", 0.0)
    monkeypatch.setattr("distopt.cluster.placing.placement.partition", after_the_first_piece)
    with in_pieces() as problem:
        result = problem.solve(actors=2)
        assert_same_answer(result, in_pieces().solve(backend="inprocess"))
        pids, checks = pids_of(result), itertools.count()
        assert pids[0] == pids[2] != pids[3] == pids[7]

        def end_the_other_piece(_):
            if next(checks) == 2:
                os.kill(pids[3], signal.SIGKILL)

        options = {"V": 10, "tol": 0, "max_slots": 100}
        result = problem.solve(actors=2, callback=end_the_other_piece, **options)
    assert result.stats.restarts == 1
    assert_resumed(result, in_pieces().solve(backend="inprocess", **options))
