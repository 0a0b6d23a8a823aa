"""In any grouping it takes the same steps, and each group keeps to its own rows and links."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

from distopt import Node, Problem
from distopt.methods.ipm.program import Program
from tests.model.paths import solve
from tests.reference.random_problems import random_problem
from tests.runtime.problems import assert_same_answer, in_pieces, ring
from tests.runtime.test_groupings import groupings, unbounded
from tests.runtime.threads import solve_in_groups

CASES = {
    "a ring": (lambda: ring(5), {}),
    "cones": (lambda: random_problem(2, "soc").problem(), {"root": 2}),
    "pieces": (in_pieces, {}),
    "a total unmet": (lambda: random_problem(4, "qp", fault="total").problem(), {}),
    "a ray through relays": (unbounded, {}),
}


def assert_close(result, expected):
    assert (result.status, result.slots) == (expected.status, expected.slots)
    assert result.message == expected.message
    if expected.status == "optimal":
        assert result.value == pytest.approx(expected.value, rel=1e-9)
        for label, values in expected.local.items():
            for name, value in values.items():
                assert result.local[label][name] == pytest.approx(value, abs=1e-6)
        for name, price in expected.prices.items():
            assert result.prices[name] == pytest.approx(price, abs=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_the_answer_is_the_same_and_every_message_follows_a_link(name, monkeypatch):
    make, options = CASES[name]
    expected, graph = solve(make(), method="ipm", **options), make().graph
    assert expected.status != "slot_limit"
    for group_of in groupings(len(graph)):
        result, crew = solve_in_groups(monkeypatch, make(), group_of, method="ipm", **options)
        assert_close(result, expected)
        group = dict(zip(graph, group_of.tolist(), strict=True))
        links = {frozenset([group[a], group[b]]) for a, b in graph.edges}
        relayed = {frozenset([g, p]) for g, own in crew.peers.items() for p in own.relayed}
        assert {frozenset(message[:2]) for message in crew.messages} - relayed <= links
        assert crew.messages and (not relayed or name == "pieces")


def test_neither_a_groups_matrix_nor_a_message_grows_with_the_other_groups(monkeypatch):
    shapes, load = [], Program.load

    def record(self, *given):
        load(self, *given)
        shapes.append(self.data.A.shape)

    def sizes(count, private):
        level, nodes = [cp.Variable(2) for _ in range(count + 1)], {}
        for n in range(count):
            x = cp.Variable(private if n else 3, bounds=[0, 1])
            cost = cp.sum_squares(level[n + 1] - level[n] - 1) + cp.sum_squares(x - level[n][0])
            nodes[n] = Node(cp.Minimize(cost + cp.norm1(level[n])))
        shapes.clear()
        problem = Problem(nx.path_graph(count), nodes)
        result, crew = solve_in_groups(monkeypatch, problem, range(count), method="ipm")
        assert result.status == "optimal"
        return min(shapes), max(size for _, _, size in crew.messages)

    monkeypatch.setattr(Program, "load", record)
    assert sizes(3, private=30) == sizes(6, private=300)


def test_a_checkpoint_fits_any_grouping(monkeypatch, tmp_path):
    whole, file = solve(in_pieces(), method="ipm"), tmp_path / "run"
    for slots, group_of in zip((2, 4, None), groupings(8), strict=True):
        settings = {"method": "ipm", "max_slots": slots, "checkpoint": file}
        result, _ = solve_in_groups(monkeypatch, in_pieces(), group_of, **settings)
    assert_close(result, whole)
    assert_same_answer(solve_in_groups(monkeypatch, in_pieces(), group_of, **settings)[0], result)


def test_a_smaller_tol_continues_a_finished_checkpoint(tmp_path):
    rough = solve(ring(), method="ipm", tol=1e-3, checkpoint=tmp_path / "run")
    fine = solve(ring(), method="ipm", checkpoint=tmp_path / "run")
    assert rough.status == "optimal" and rough.slots < fine.slots
    assert_close(fine, solve(ring(), method="ipm"))


def test_short_solves_in_a_row_carry_on_from_each_other(monkeypatch):
    whole, problem = solve(ring(), method="ipm"), ring()
    solve_in_groups(monkeypatch, problem, np.arange(4), method="ipm", max_slots=4)
    result = solve(problem, method="ipm", root=3)
    assert (result.status, result.slots) == ("optimal", whole.slots - 4)
    assert result.value == pytest.approx(whole.value, rel=1e-9)
