import random
from statistics import geometric_mean

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distopt.cluster.placing.partition import partition
from distopt.model.routing import Network


def shuffled(graph):
    """So that the order of the nodes says nothing about who their neighbours are."""
    mixed = nx.empty_graph(random.Random(0).sample(list(graph), len(graph)))
    mixed.add_edges_from(graph.edges)
    return Network(mixed)


def links_cut(network, count):
    size = len(network.labels)
    sizes = [size // count + (k < size % count) for k in range(count)]
    parts = partition(network.neighbours, list(range(size)), sizes)
    where = {node: k for k, part in enumerate(parts) for node in part}
    return sum(where[a] != where[b] for a, b in network.links)


@settings(deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 40), max_size=6), st.floats(0, 0.3), st.integers(0, 99))
def test_the_parts_have_just_the_sizes_asked_for(sizes, density, seed):
    network = Network(nx.gnp_random_graph(sum(sizes) + 5, density, seed=seed))
    nodes = sorted(random.Random(seed).sample(range(sum(sizes) + 5), sum(sizes)))
    parts = partition(network.neighbours, nodes, sizes)
    assert [len(part) for part in parts] == sizes
    assert sorted(node for part in parts for node in part) == nodes
    assert parts == partition(network.neighbours, nodes, sizes)


@pytest.mark.parametrize(
    ("graph", "count", "fewest"),
    [
        (nx.cycle_graph(1000), 32, 32),
        (nx.path_graph(999), 3, 2),
        (nx.ring_of_cliques(16, 8), 8, 8),
        (nx.disjoint_union_all([nx.cycle_graph(50)] * 4), 4, 0),
        (nx.star_graph(2999), 2, 1500),
        (nx.empty_graph(3000), 2, 0),
    ],
)
def test_cuts_whose_optimum_is_known(graph, count, fewest):
    assert links_cut(shuffled(graph), count) == fewest


def test_cuts_are_about_as_small_as_those_of_metis():
    pymetis = pytest.importorskip("pymetis")
    graphs = [
        nx.grid_2d_graph(30, 30),
        nx.grid_graph([10, 10, 10]),
        nx.balanced_tree(3, 6),
        nx.random_geometric_graph(1000, 0.06, seed=0),
        nx.barabasi_albert_graph(1000, 2, seed=0),
        nx.connected_watts_strogatz_graph(1000, 4, 0.05, seed=0),
        nx.random_regular_graph(3, 1000, seed=0),
        nx.les_miserables_graph(),
    ]
    ratios = [
        links_cut(network, count) / pymetis.part_graph(count, network.neighbours, recursive=True)[0]
        for network in map(shuffled, graphs)
        for count in (2, 3, 8, 32)
    ]
    print(f"mean {geometric_mean(ratios):.2f}, worst {max(ratios):.2f}")
    # METIS has the easier task, since its parts may differ in size.
    assert geometric_mean(ratios) < 1.1 and max(ratios) < 1.6
