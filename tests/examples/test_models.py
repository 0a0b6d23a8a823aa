"""The examples that take any graph, each against an answer found in one place."""

from itertools import pairwise
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.optimize

import distopt

ABILENE = distopt.read_graph(Path(__file__).parents[2] / "graphs/abilene.edges")
ODD_GRAPHS = {
    "text labels": nx.Graph([("São Paulo", "b c"), ("b c", "$d$"), ("$d$", "São Paulo")]),
    "mixed labels, both ways": nx.DiGraph([("a", 7), (7, "a"), (7, -1), (40, -1)]),
}


def solved(problem, **options):
    result = problem.solve(backend="inprocess", **options)
    assert result.status == "optimal"
    return result


def solved_centrally(problem):
    central = problem.central()
    central.solve(solver=cp.CLARABEL)
    assert central.status == "optimal"
    return central


@pytest.mark.parametrize("graph", ODD_GRAPHS)
@pytest.mark.parametrize(
    "name", ["ev_charging", "economic_dispatch", "fair_bandwidth", "network_lasso", "section_vi"]
)
def test_any_edge_list_will_do(example, name, graph):
    problem = example(name).build(ODD_GRAPHS[graph])
    assert solved(problem).value == pytest.approx(solved_centrally(problem).value, rel=3e-4)


def test_vehicles_fill_the_feeder_in_the_cheap_hours_at_the_central_prices(example):
    problem = example("ev_charging").build(ABILENE, kw_each=2.5)
    result, central = solved(problem, tol=1e-6), solved_centrally(problem)
    assert result.value == pytest.approx(central.value, rel=1e-5)
    load = sum(result.local[n]["kw"] for n in ABILENE)
    assert load.max() == pytest.approx(2.5 * len(ABILENE), rel=1e-5)
    surcharge = central.constraints[-1].dual_value
    assert surcharge.max() > 0.01
    assert result.prices["feeder"] == pytest.approx(surcharge, abs=1e-4)


def test_the_table_holds_the_published_biopsies(example):
    features, labels = example("logistic_regression").read_biopsies()
    assert features.shape == (569, 10)
    assert ((labels == 1).sum(), (labels == -1).sum()) == (212, 357)


@pytest.mark.parametrize("graph", ODD_GRAPHS)
def test_hospitals_reach_the_fit_of_the_pooled_table(example, graph):
    model = example("logistic_regression")
    features, labels = (column[::12] for column in model.read_biopsies())  # to be quick
    model.read_biopsies = lambda: (features, labels)

    def loss(fit):
        margins = labels * (features @ fit[1:] + fit[0])
        return np.logaddexp(0, -margins).sum() + fit[1:] @ fit[1:] / 2

    pooled = scipy.optimize.minimize(loss, np.zeros(11))
    result = solved(model.build(ODD_GRAPHS[graph]))
    assert result.value == pytest.approx(pooled.fun, rel=1e-4)
    fit = np.r_[result.common["intercept"], result.common["weights"]]
    assert fit == pytest.approx(pooled.x, abs=5e-3)


def test_rates_are_proportionally_fair_and_the_prices_explain_them(example):
    model = example("fair_bandwidth")
    paths = model.choose_paths(ABILENE, flows_each=3, seed=0)
    flows = [set(map(frozenset, pairwise(path))) for own in paths.values() for path in own]
    uses = np.array([[frozenset(link) in flow for flow in flows] for link in ABILENE.edges], float)
    fair = cp.Variable(len(flows))
    optimum = cp.Problem(cp.Maximize(cp.sum(cp.log(fair))), [uses @ fair <= 10]).solve(cp.CLARABEL)

    result = solved(model.build(ABILENE))
    rates = np.concatenate([result.local[router]["rate"] for router in paths])
    prices = np.array([result.prices.get(f"link {u} to {v}", 0) for u, v in ABILENE.edges])
    assert result.value == pytest.approx(optimum, rel=2e-4)
    assert rates == pytest.approx(fair.value, rel=5e-3)
    assert prices @ uses == pytest.approx(1 / fair.value, rel=5e-3)


def test_network_lasso_finds_the_central_models(example):
    problem = example("network_lasso").build(ABILENE)
    result, central = solved(problem), solved_centrally(problem)
    assert result.value == pytest.approx(central.value, rel=1e-4)
    found = result.common | {k: v for own in result.local.values() for k, v in own.items()}
    assert len(central.variables()) == len(ABILENE)
    for model in central.variables():
        assert found[model.name()] == pytest.approx(model.value, abs=2e-3)
