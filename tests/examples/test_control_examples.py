"""The examples that run slot by slot, each against a central solve."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import distopt

SMALL = nx.path_graph(["a", 7, "c"])
ABILENE = distopt.read_graph(Path(__file__).parents[2] / "graphs/abilene.edges")


@pytest.mark.slow
def test_backpressure_nears_the_least_cost_as_one_over_V(example):
    model, graph, Vs = example("backpressure"), nx.cycle_graph(4), np.array([2, 4, 8])
    traffic = model.draw_traffic(graph, load=0.6, commodities=2)
    results = [model.simulate(graph, traffic, V, slots=2000) for V in Vs]
    excesses = np.array([model.excess_cost(graph, traffic, result) for result in results])
    assert (excesses > 0).all() and (Vs * excesses <= Vs[0] * excesses[0]).all()
    assert results[-1].value == pytest.approx(model.least_cost(graph, traffic), rel=0.08)
    delays = np.array([model.delay(result, traffic) for result in results])
    assert delays[1:] / delays[:-1] == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize(
    ("graph", "count"), [(SMALL, 100), pytest.param(ABILENE, 2000, marks=pytest.mark.slow)]
)
def test_batteries_keep_every_limit_and_earn(example, graph, count):
    model = example("home_batteries")
    hours = model.draw_hours(np.random.default_rng(0), np.arange(count), len(graph))
    charges, levels, profit = model.control(graph, hours, backend="inprocess")
    np.testing.assert_allclose(levels, model.FIRST_LEVEL + charges.cumsum(axis=0), atol=1e-9)
    assert levels.min() >= -1e-9 and levels.max() <= model.CAPACITY + 1e-9
    peak = np.abs((hours.loads + charges).sum(axis=1)).max()
    assert peak == pytest.approx(model.FEEDER_EACH * len(graph), abs=1e-6)
    assert 0.5 < profit / model.with_hindsight(hours) < 1


@pytest.mark.parametrize(
    ("graph", "hours"), [(SMALL, 18), pytest.param(ABILENE, 48, marks=pytest.mark.slow)]
)
def test_receding_horizon_decides_as_a_central_controller_does(example, graph, hours):
    model = example("receding_horizon")
    powers, _ = model.distributed(graph, hours, backend="inprocess")
    np.testing.assert_allclose(powers, model.central(graph, hours), rtol=0, atol=1e-4)
    assert powers.sum(axis=1).max() == pytest.approx(model.SUPPLY_EACH * len(graph), abs=1e-6)
