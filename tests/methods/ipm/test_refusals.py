"""What ipm cannot take, it refuses at once, with the cause and a remedy."""

import cvxpy as cp
import networkx as nx
import pytest

from distopt import ModelError, Node, Problem, Total
from distopt.local.translation import Translation
from distopt.methods.ipm.limits import MOST_DENSE_ROWS
from tests.model.paths import assert_optimal, on_path, solve
from tests.runtime.problems import noisy, ring
from tests.runtime.threads import solve_in_groups

WIDE = MOST_DENSE_ROWS + 1


def wide_variable():
    x, y = cp.Variable(WIDE, name="weights"), cp.Variable(name="offset")
    return on_path(*(Node(cp.Minimize(cp.sum_squares(x - n) + cp.square(y))) for n in (0, 2)))


def wide_total():
    load, xs = Total("load", equals=[2] * WIDE), [cp.Variable(WIDE), cp.Variable(WIDE)]
    return on_path(*(Node(cp.Minimize(cp.sum_squares(x)), adds={load: x}) for x in xs))


@pytest.mark.parametrize(("make", "name"), [(wide_variable, "'weights'"), (wide_total, "'load'")])
def test_a_complement_past_the_limit_is_refused_before_compiling(make, name, monkeypatch):
    assert_optimal(solve(make(), method="ipm"), 2 * WIDE)  # one group has none
    monkeypatch.delattr(Translation, "_read")
    with pytest.raises(ModelError, match=rf'limit is 4,000.*{name}, with 4,001 entries.*"admm"'):
        solve_in_groups(monkeypatch, make(), [0, 1], method="ipm")


def test_what_only_passes_through_an_actor_counts_too(monkeypatch):
    shared = [cp.Variable(MOST_DENSE_ROWS // 2 + k, name=f"x{k}") for k in (1, 2)]
    nodes = {n: Node(cp.Minimize(cp.sum_squares(shared[n % 2] - n))) for n in (1, 2, 3, 4)}
    with pytest.raises(ModelError, match=r"actor of node 0 .* 2 variables .* largest is .*'x2'"):
        solve_in_groups(monkeypatch, Problem(nx.star_graph(4), nodes), range(5), method="ipm")


def test_a_semidefinite_cone_past_the_limit_is_refused():
    X = cp.Variable((90, 90), PSD=True, name="covariance")
    with pytest.raises(ModelError, match=r"4,095 rows.*Node 0 has a semidefinite.*'covariance'"):
        solve(on_path(Node(cp.Minimize(cp.trace(X)))), method="ipm")


def test_integers_and_events_are_sent_to_dpp():
    switch = on_path(Node(cp.Minimize(cp.Variable(boolean=True))))
    for problem, cause in [(switch, "integer"), (noisy(), "events")]:
        with pytest.raises(ModelError, match=rf'"ipm" cannot take .*{cause}.*Use method="dpp"'):
            solve(problem, method="ipm")


@pytest.mark.parametrize("option", [{"solver": "SCS"}, {"V": 10}, {"totals": "tree"}])
def test_an_option_of_another_method_is_refused(option):
    with pytest.raises(ModelError, match=next(iter(option))):
        solve(ring(), method="ipm", **option)
