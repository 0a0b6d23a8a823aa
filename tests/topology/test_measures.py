"""Generated graphs, their figures and their layout."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

from distopt import GraphError
from distopt.topology import measures
from distopt.topology.generated import generate
from distopt.topology.measures import measure
from distopt.topology.positions import layout


@pytest.mark.parametrize(
    ("description", "expected"),
    [
        ("ring:7", nx.cycle_graph(7)),
        ("ring:2", nx.path_graph(2)),
        ("ring:1", nx.path_graph(1)),
        ("path:5", nx.path_graph(5)),
        ("star:6", nx.star_graph(5)),
        ("complete:5", nx.complete_graph(5)),
        ("grid:3x4", nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))),
    ],
)
def test_fixed_graphs(description, expected):
    assert nx.utils.graphs_equal(generate(description), expected)
    assert generate(description, directed=True).size() == expected.size()


@pytest.mark.parametrize(
    ("description", "links"),
    [
        ("tree:30", 29),
        ("random:30,degree=2", 30),
        ("regular:30,degree=2", 30),
        ("regular:30,degree=3", 45),
        ("regular:30,degree=27", 405),
        ("smallworld:30", 60),
        ("scalefree:30", 56),
    ],
)
def test_random_graphs_are_connected_and_follow_their_seed(description, links):
    one, again, other = (generate(f"{description},seed={seed}") for seed in (1, 1, 2))
    assert (list(one), one.size(), nx.is_connected(one)) == (list(range(30)), links, True)
    assert list(one.edges) == list(again.edges) != list(other.edges)


@pytest.mark.parametrize(
    ("description", "message"),
    [
        ("rign:5", "ring:20"),
        ("ring:0", "at least 1"),
        ("grid:5", "grid:5x5"),
        ("ring:5,seed=1", "only a size"),
        ("random:5,p=0.5", "degree=INTEGER"),
        ("random:5,degree=5", "less than"),
        ("regular:5,degree=3", "even"),
        ("scalefree:9,degree=3", "even"),
        ("complete:99999", "smaller"),
    ],
)
def test_bad_descriptions(description, message):
    with pytest.raises(GraphError, match=message):
        generate(description)


@pytest.mark.parametrize("description", ["path:2", "ring:9", "tree:40", "random:60,degree=3"])
def test_exact_figures(description):
    graph = generate(description)
    found = measure(generate(description, directed=True))
    assert found.diameter == (nx.diameter(graph), True)
    assert found.connectivity == (pytest.approx(nx.laplacian_spectrum(graph)[1]), True)
    assert sorted(found.degrees) == sorted(degree for _, degree in graph.degree)


@pytest.mark.parametrize("description", ["path:300", "grid:10x30", "random:300"])
def test_estimates_are_close_bounds(monkeypatch, description):
    graph = generate(description)
    exact = measure(graph)
    monkeypatch.setattr(measures, "_EXACT_CONNECTIVITY_NODES", 0)
    monkeypatch.setattr(measures, "_EXACT_DIAMETER_WORK", 0)
    rough = measure(graph)
    assert not rough.connectivity.is_exact
    assert 1 - 1e-9 <= rough.connectivity.value / exact.connectivity.value <= 1.05
    assert exact.diameter.value - 1 <= rough.diameter.value <= exact.diameter.value


def test_layout_distances_follow_hops():
    graph = generate("grid:6x6")
    position, hops = layout(graph), dict(nx.all_pairs_shortest_path_length(graph))
    pairs = list(itertools.combinations(graph, 2))
    on_page = [math.dist(position[u], position[v]) for u, v in pairs]
    assert np.corrcoef(on_page, [hops[u][v] for u, v in pairs])[0, 1] > 0.95
    assert position == layout(graph)


@pytest.mark.parametrize("large", ["star:30", "complete:5", "tree:700"])
def test_layout_keeps_all_nodes_apart_in_the_unit_square(large):
    graph = nx.disjoint_union_all(map(generate, [large, "path:3", "path:2", "path:1", "path:1"]))
    points = np.array(list(layout(graph).values()))
    assert len(np.unique(points.round(5), axis=0)) == len(graph)
    assert (points.min(), points.max()) == (0, 1)
