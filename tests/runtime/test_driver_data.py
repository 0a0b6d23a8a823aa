"""What the user's functions read is as fresh in the actors as it is in this process."""

import os

import cvxpy as cp
import networkx as nx
import pytest

from distopt import ModelError, Node, Problem, Total
from tests.model.paths import assert_optimal, on_path, solve

pytestmark = pytest.mark.usefixtures("cluster")


@pytest.mark.parametrize("made", ["for a dict", "outside build", "inside build"])
def test_a_callback_follows_the_data_that_it_reads(made):
    data, x = {"base": 1.0}, cp.Variable()
    outside = cp.CallbackParam(lambda: 2 * data["base"])

    def build(n):
        double = cp.CallbackParam(lambda: 2 * data["base"]) if made == "inside build" else outside
        return Node(cp.Minimize(cp.square(x - n * double)))

    nodes = {n: build(n) for n in range(2)} if made == "for a dict" else build
    with Problem(nx.path_graph(2), nodes) as problem:
        assert_optimal(first := problem.solve(actors=2), 2)
        data["base"] = 5.0
        assert_optimal(second := problem.solve(actors=2), 50)
    assert first.stats.placement == second.stats.placement


def test_a_callback_in_the_bound_of_a_total_that_build_makes():
    x, size = cp.Variable(), cp.Parameter()

    def build(_):
        cap = Total("cap", at_most=cp.CallbackParam(lambda: 2 * size.value))
        return Node(cp.Maximize(x), adds={cap: x})

    with Problem(nx.path_graph(1), build) as problem:
        for size.value in (1.0, 3.0):
            assert_optimal(problem.solve(), 2 * size.value)


def test_a_callback_may_read_what_only_the_driver_has(monkeypatch):
    x, wish = cp.Variable(), cp.CallbackParam(lambda: float(os.environ["DISTOPT_TEST_WISH"]))
    with on_path(Node(cp.Minimize((x - wish) ** 2)), Node(cp.Minimize(x**2))) as problem:
        for value in (2, 4):
            monkeypatch.setenv("DISTOPT_TEST_WISH", str(value))
            assert_optimal(problem.solve(actors=1), value**2 / 2)


@pytest.mark.parametrize("options", [{"backend": "inprocess"}, {"actors": 1}])
def test_events_and_a_callback_of_what_they_draw_follow_their_data(options):
    data, price, x = {"prices": [1.0, 3.0], "tax": 2.0}, cp.Parameter(), cp.Variable()
    taxed = cp.CallbackParam(lambda: price.value * data["tax"])

    def events(rng, slot):
        return {price: data["prices"][slot % 2]}

    node = Node(cp.Minimize(cp.square(x - taxed) + price), events=events)
    with on_path(node) as problem:
        for change, mean in [({}, 4), ({}, 4), ({"tax": 3.0}, 6), ({"prices": [5.0, 7.0]}, 18)]:
            data.update(change)
            problem.solve(V=1, max_slots=4, **options)
            assert x.value == pytest.approx(mean)


def test_actors_keep_their_events_while_nothing_that_those_read_has_changed():
    price, wish, x = cp.Parameter(), cp.Parameter(value=0.0), cp.Variable()
    feed = iter([1.0, 2.0, 3.0])
    cost = cp.Minimize(cp.square(x - price - wish))
    with on_path(Node(cost, events=lambda rng, slot: {price: next(feed)})) as problem:
        for wish.value, expected in [(0.0, 1), (10.0, 12), (20.0, 23)]:
            problem.solve(V=1, max_slots=1, actors=1)
            assert x.value == pytest.approx(expected)


@pytest.mark.parametrize("callback", [lambda: {}["base"], lambda: [1, 2]])
def test_a_callback_that_fails_is_named(callback):
    x, broken = cp.Variable(), cp.CallbackParam(callback, name="broken")
    with pytest.raises(ModelError, match="Node 0: the callback of Parameter 'broken'"):
        solve(on_path(Node(cp.Minimize(cp.square(x - broken)))))
    with pytest.raises(ModelError, match="bound of total 'cap' raised"):
        solve(on_path(Node(cp.Minimize(x**2), adds={Total("cap", at_most=broken): x})))


def test_build_and_events_can_get_what_ray_holds():
    import ray

    @ray.remote(num_cpus=0)
    class Store:
        def weight(self):
            return 3.0

    x, p, store = cp.Variable(), cp.Parameter(), Store.remote()
    held = {"targets": ray.put([0.0, 2.0])}

    def build(n):
        target = ray.get(held["targets"], timeout=20)[n]
        return Node(cp.Minimize(ray.get(store.weight.remote(), timeout=20) * (x - target) ** 2))

    assert_optimal(Problem(nx.path_graph(2), build).solve(actors=2), 6)

    def events(rng, slot):
        return {p: ray.get(held["targets"], timeout=20)[slot]}

    on_path(Node(cp.Minimize((x - p) ** 2), events=events)).solve(V=1, max_slots=2)
    assert x.value == pytest.approx(1)
