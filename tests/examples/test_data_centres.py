"""The example with random events, against the linear program that knows the odds."""

from collections import defaultdict

import networkx as nx
import numpy as np
import pytest

GRAPH = nx.path_graph(["a", 7, "c"])


@pytest.mark.slow
def test_centres_that_know_no_odds_come_close_to_the_scenario_program(example):
    model, burn_in, decisions = example("data_centres"), 300, defaultdict(list)
    result = model.build(GRAPH).solve(
        backend="inprocess",
        V=40,
        max_slots=1200,
        burn_in=burn_in,
        seed=0,
        on_decision=lambda node, slot, values: decisions[node].append(values),
    )
    optimum, carbon_price = model.least_cost(GRAPH)
    # Chance alone moves a mean over 900 slots by about 3%, and this V costs about as much.
    assert result.value == pytest.approx(optimum, rel=0.08)
    assert result.prices["carbon"] == pytest.approx(carbon_price, rel=0.15)
    assert result.totals["carbon"].value == pytest.approx(0.8 * len(GRAPH), rel=0.02)
    assert result.violation < 0.02
    assert result.status == "slot_limit"  # a run of random events proves no optimum

    for node in GRAPH:
        on, done = np.array([[d["on"], d["done"]] for d in decisions[node]]).T
        assert set(on) == {0, 1}
        assert (done <= model.CAPACITY * on + 1e-9).all()
        assert result.local[node]["done"] == pytest.approx(done[burn_in:].mean())


def test_the_budget_and_the_links_both_matter_by_more_than_that_margin(example):
    least_cost = example("data_centres").least_cost
    optimum, _ = least_cost(GRAPH)
    assert least_cost(GRAPH, carbon_each=100)[0] < 0.92 * optimum
    assert least_cost(nx.empty_graph(GRAPH.nodes))[0] > 1.08 * optimum


def test_jobs_move_only_along_a_directed_link(example):
    problem = example("data_centres").build(nx.DiGraph([("a", "b"), ("b", "a")]))
    moved = problem.solve(backend="inprocess", V=2, max_slots=50, seed=0).common
    assert moved["moved a to b"] > moved["moved b to a"] >= 0  # energy is cheaper at b
