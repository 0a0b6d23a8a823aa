"""Formats whose rows list several neighbours, and so could pass for an edge list."""

import gzip

import networkx as nx
import numpy as np
import pytest

import distopt
from distopt import GraphError


def links(graph):
    return {frozenset(map(str, link)) for link in graph.edges}


def same(graph, other):
    return set(map(str, graph)) == set(map(str, other)) and links(graph) == links(other)


GRAPHS = {
    "path": nx.path_graph(5),
    "star": nx.star_graph(6),
    "petersen": nx.petersen_graph(),
    "with isolated nodes": nx.gnm_random_graph(30, 25, seed=1),
    "directed ring": nx.cycle_graph(6, nx.DiGraph),
    "grid": nx.grid_2d_graph(3, 3),
    "grid with a sink": nx.Graph([*nx.grid_2d_graph(2, 2).edges, ((1, 1), "sink")]),
    "odd names": nx.Graph([("C#", "F#"), ("C#", "Zürich"), ("F#", "a,b"), ("a,b", "C#")]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("delimiter", " ;\t")
@pytest.mark.parametrize("write", [nx.write_adjlist, nx.write_multiline_adjlist])
@pytest.mark.parametrize("name", GRAPHS)
def test_adjacency_lists_that_networkx_writes(tmp_path, name, write, delimiter):
    write(GRAPHS[name], tmp_path / "graph.gz", delimiter=delimiter)
    assert same(distopt.read_graph(tmp_path / "graph.gz"), GRAPHS[name])


@pytest.mark.parametrize("generate", [nx.generate_adjlist, nx.generate_multiline_adjlist])
@pytest.mark.parametrize("size", [10, 9000])
def test_adjacency_lists_with_no_header(read, generate, size):
    graph = nx.gnm_random_graph(size, 2 * size, seed=0)
    assert same(read("\n".join(generate(graph))).graph, graph)


@pytest.mark.parametrize(
    "text",
    [
        "a b c # the hub\nb c\nc\nd\n",
        "a,b,c\nb,a,c\nc,a,b\nd\n",
        "a: b, c\nb: c\nc:\nd:\n",
        '"a" "b" "c"\n"b" "c"\n"c"\n"d"\n',
    ],
)
def test_adjacency_lists_by_hand(read, text):
    reading = read(text)
    assert same(reading.graph, nx.Graph({"a": "bc", "b": "c", "d": ""}))
    assert "format='edgelist'" in reading.notices[0]


@pytest.mark.parametrize(
    "text", ["a b c\nd e\n", "a 2\nb\nc\nd 1\ne\n", "a 2\nb 0.5\nc 3\nd 1\ne 2\n"]
)
def test_the_suffix_vouches_for_an_adjacency_list(save, text):
    graph = distopt.read_graph(save(gzip.compress(text.encode()), "graph.ADJLIST.gz"))
    assert list(graph.edges) == [("a", "b"), ("a", "c"), ("d", "e")]


def test_multiline_names_and_attributes(read):
    graph = nx.Graph([("New York", "Bus 2", {"kind": "leased line", "weight": np.float64(2)})])
    found = read("\n".join(nx.generate_multiline_adjlist(graph)), format="multiline-adjlist").graph
    assert list(found.edges(data=True)) == list(graph.edges(data=True))


def metis(graph, flags, weights):
    """Link u-v weighs u + v, and each of a node's values is ten times its number."""
    size, weighted, link_weights = map(int, flags.zfill(3))
    lines = [f"{len(graph)} {graph.size()} {flags} {weights if weights > 1 else ''}"]
    for u in sorted(graph):
        cells = [10 * u] * (size + weighted * weights)
        cells += [cell for v in graph[u] for cell in [v, u + v][: 1 + link_weights]]
        lines.append(" ".join(map(str, cells)))
    return "% made up\n" + "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("flags", "weights", "first"),
    [
        ("", 1, {}),
        ("0", 1, {}),
        ("1", 1, {}),
        ("10", 1, {"weight": 10}),
        ("011", 2, {"weight1": 10, "weight2": 10}),
        ("111", 1, {"size": 10, "weight": 10}),
    ],
)
@pytest.mark.parametrize("name", ["path", "star", "petersen", "with isolated nodes"])
def test_metis(read, name, flags, weights, first):
    graph = nx.convert_node_labels_to_integers(GRAPHS[name], 1)
    found = read(metis(graph, flags, weights)).graph
    assert same(found, graph)
    assert found.nodes[1] == first
    for u, v, weight in found.edges(data="weight"):
        assert weight == (u + v if flags.endswith("1") else None)


@pytest.mark.parametrize("end", ["", "\n", "\n\n", "\n\n\n\n"])
def test_metis_with_isolated_nodes_first_and_last(read, end):
    graph = read("5 2\n\n3\n% a remark\n2 4\n3" + end, directed=True).graph
    assert list(graph) == [1, 2, 3, 4, 5]
    assert set(graph.edges) == {(2, 3), (3, 2), (3, 4), (4, 3)}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("graph.txt", "a pp b\na pd c d\ne\n"),
        ("graph.txt", "a pp b\na pp c\na pd d\ne\n"),
        ("graph.txt", "a\tinteracts with\tb\tc\td\t\ne\n"),
        ("graph.txt", "a binds b c\na binds c\na binds d\ne\n"),
        ("graph.sif", "a 1 b\na -1 c d\ne\n"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_sif(save, name, text):
    assert same(distopt.read_graph(save(text, name)), nx.Graph({"a": "bcd", "e": ""}))


def test_sif_names_hold_spaces_where_there_are_tabs(save):
    graph = distopt.read_graph(save("gene A\tturns on\tgene B\t5' end\n", "graph.sif"))
    assert list(graph.edges(data="interaction")) == [
        ("gene A", "gene B", "turns on"),
        ("gene A", "5' end", "turns on"),
    ]


@pytest.mark.parametrize(
    ("name", "text", "options"),
    [
        ("graph.sif", "a b\nb c\n", {}),
        ("graph.sif", "a b 0.5\nb c 2\n", {}),
        ("graph.sif", "source\tinteraction\ttarget\na\tpp\tb\nb\tpp\tc\n", {}),
        ("graph.sif", "a pp b 7\nb pp c 8\n", {"source": 1, "target": 3}),
        ("graph.graph", "3 2\na b 1\nb c 1\n", {}),
        ("graph.adjlist", "a b 1\nb c 1\n", {"format": "edgelist"}),
        ("graph.txt", "#old.py\n# GMT Mon\n# \na b 1\nb c 1\n", {}),
    ],
)
def test_an_edge_list_under_another_name_stays_one(save, name, text, options):
    assert list(distopt.read_graph(save(text, name), **options).edges) == [("a", "b"), ("b", "c")]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.graph", "4 3\n2\n1 3\n2 4\n1\n", "line 4.*node 3 lists '4', which does not list it"),
        ("a.graph", "3 2\n1\n0 2\n1\n", "line 2.*node 1 lists itself.*from 1"),
        ("a.graph", "3 3\n2\n1 3\n2\n", "line 1.*3 links are declared, but 2"),
        ("a.graph", "3 2\n2\n\n1 3\n2\n", "line 1.*3 nodes are declared, but 4"),
        ("a.graph", "3 2 1\n2 5\n1 5 3\n2 5\n", "line 3.*lacks a weight"),
        ("a.sif", "a pp b\nb c\n", "line 2.*not SIF.*format='edgelist'"),
        ("a.sif", "a\tpp\tb\nb pp c\n", "line 2.*not SIF.*tabs"),
        ("a.sif", "a pp b 0.9\nb pp c 0.7\n", "line 1.*not SIF"),
        ("a.sif", "a pp b\n#c pp b\n", "line 2.*comments=''"),
        ("a.adjlist", "a b 0.5\nb c 0.5\n", "line 1.*a value.*format='edgelist'"),
        ("a.adjlist", "a b\n#c a b\nb\n", "line 2.*comments=''"),
        ("a.adjlist", "a 3\nb {}\nc {}\n", "line 1.*number of its neighbours"),
        ("a.txt", "#x.py\n# GMT Mon\n# \na b c\nb\n", "file is whole"),
    ],
)
def test_refusal(save, name, text, message):
    with pytest.raises(GraphError, match=message):
        distopt.read_graph(save(text, name))
