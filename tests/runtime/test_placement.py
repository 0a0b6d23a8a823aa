from collections import Counter

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distopt
from distopt.cli.solve import _pins
from distopt.cluster.placing.placement import Host, Post, place, post_to_share
from distopt.model.routing import Network


def host(name, cpus, labels=None, **resources):
    return Host(name, name, (name, 0), {"CPU": cpus, **resources}, labels or {})


def hosts_of(posts):
    return {node: post.host.name for post in posts for node in post.nodes}


@given(st.integers(1, 40), st.integers(1, 50), st.lists(st.integers(1, 8), min_size=1, max_size=5))
def test_every_node_has_one_actor_and_actors_follow_the_cpus(size, actors, cpus):
    hosts = [host("head", 0), *(host(f"worker {k}", count) for k, count in enumerate(cpus))]
    posts = place(Network(nx.gnp_random_graph(size, 0.2, seed=size)), hosts, actors, {})
    assert sorted(node for post in posts for node in post.nodes) == list(range(size))
    sizes = [len(post.nodes) for post in posts]
    assert len(posts) == min(actors, size) and max(sizes) - min(sizes) <= 1
    counts = Counter(post.host.name for post in posts)
    busiest = max(counts[h.name] / h.cpus for h in hosts[1:])
    # No actor would be better off on another host.
    assert not counts["head"] and all((counts[h.name] + 1) / h.cpus >= busiest for h in hosts[1:])


def test_free_nodes_avoid_a_host_that_pinned_ones_fill():
    hosts = [host("a", 1, north=1), host("b", 1)]
    assert hosts_of(place(Network(nx.path_graph(2)), hosts, 2, {1: "north"})) == {0: "b", 1: "a"}


def test_neighbours_are_kept_together():
    graph = nx.Graph()
    graph.add_nodes_from([k // 2 + 8 * (k % 2) for k in range(16)])  # the cliques interleaved
    graph.update(nx.barbell_graph(8, 0))
    network = Network(graph)
    where = hosts_of(place(network, [host("a", 2), host("b", 2)], None, {}))
    assert sum(where[a] != where[b] for a, b in network.links) == 1


def test_a_large_graph_gets_an_actor_for_each_cpu():
    hosts = [host("a", 4), host("b", 2)]
    assert len(place(Network(nx.cycle_graph(32)), hosts, None, {})) == 32
    assert len(place(Network(nx.cycle_graph(33)), hosts, None, {})) == 6


def test_pins_by_resource_and_by_label():
    hosts = [host("a", 8), host("b", 0, north=1), host("c", 0, {"site": "south", "rack": "2"})]
    network, pins = Network(nx.path_graph(4)), {0: "north", 3: {"site": "south"}}
    assert hosts_of(place(network, hosts, 3, pins)) == {0: "b", 1: "a", 2: "a", 3: "c"}
    with pytest.raises(distopt.ModelError, match="pin needs at least 3 actors"):
        place(network, hosts, 2, pins)
    with pytest.raises(distopt.ClusterError, match="No working host offers CPUs, so node 1"):
        place(network, hosts[1:], 3, pins)


def test_pin_flags():
    graph = nx.path_graph(2)
    given = ["0=node:192.0.2.7", "1=site=south", "1=rack=2"]
    assert _pins(graph, given) == {0: "node:192.0.2.7", 1: {"site": "south", "rack": "2"}}
    for extra in ("0=north", "0=site=south", "1=north", "1=site=north"):
        with pytest.raises(distopt.ModelError, match="two places"):
            _pins(graph, [*given, extra])


GB = 2**30


@pytest.mark.parametrize(
    ("size", "cpus", "memory", "actors"),
    [(30, 2, 3 * GB, 2), (11, 4, GB, 4), (30, 64, GB, 8), (500, 64, 2 * GB, 17), (2, 8, GB / 8, 1)],
)
def test_a_default_shrinks_to_fit_and_says_so(caplog, size, cpus, memory, actors):
    posts = place(Network(nx.cycle_graph(size)), [host("a", cpus, memory=memory)], None, {})
    assert len(posts) == actors and len(hosts_of(posts)) == size
    (notice,) = caplog.messages
    assert f"Using {actors} actor" in notice and "memory" in notice


def test_a_host_with_little_memory_passes_actors_on_in_silence(caplog):
    hosts = [host("small", 8, memory=GB / 4), host("large", 1, memory=8 * GB)]
    for actors in (None, 20):
        posts = place(Network(nx.cycle_graph(20)), hosts, actors, {})
        assert Counter(post.host.name for post in posts) == {"small": 2, "large": 18}
    assert not caplog.messages


@given(st.integers(3, 80), st.lists(st.tuples(st.integers(1, 40), st.integers(2, 30)), min_size=1))
def test_a_default_fits_wherever_an_actor_for_each_pin_does(size, machines):
    hosts = [
        host(f"h{k}", cpus, memory=room * 120 * 2**20, **{f"r{k}": 1})
        for k, (cpus, room) in enumerate(machines)
    ]
    pins = dict.fromkeys(range(size // 2), "r0")
    posts = place(Network(nx.cycle_graph(size)), hosts, None, pins)
    counts = Counter(post.host.name for post in posts)
    assert all(counts[f"h{k}"] <= room for k, (_, room) in enumerate(machines))
    assert {hosts_of(posts)[node] for node in pins} == {"h0"}


@pytest.mark.parametrize(
    ("memory", "actors", "pins", "message"),
    [
        (3 * GB, 30, {}, r"30 actors need about 3\.5 GB, and host a has 3\.0 GB free.* here 4"),
        (GB / 4, 30, {}, "Lower actors=.*, or leave it out"),
        (GB / 20, None, {}, "An actor needs about 0.12 GB.* more memory"),
        (GB / 8, None, {0: "north"}, "2 actors need .* different pins"),
    ],
)
def test_what_cannot_fit_is_refused_with_advice_that_works(memory, actors, pins, message):
    with pytest.raises(distopt.ModelError, match=message):
        place(Network(nx.cycle_graph(30)), [host("a", 4, memory=memory, north=1)], actors, pins)


def test_a_newcomer_joins_the_smallest_actor_with_its_pin_and_best_a_neighbours():
    here = host("a", 4, north=1)
    groups = [([0], "north"), ([1, 2, 3], None), ([4, 5], None), ([6, 7], None)]
    posts = [Post(nodes, pin, here) for nodes, pin in groups]
    assert post_to_share(posts, None, neighbours=[0, 1, 7]).nodes == [6, 7]
    assert post_to_share(posts, "north", neighbours=[7]).nodes == [0]
    assert post_to_share(posts, "south", neighbours=[0]) is None
