"""Formats with a grammar of their own."""

import networkx as nx
import pytest
import scipy.io

import distopt
from distopt import GraphError

MATRIX_MARKET = "%%MatrixMarket matrix coordinate pattern general\n"
GRAPHML = '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{}</graphml>'


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_gexf, nx.write_pajek])
@pytest.mark.parametrize("names", [(4, 1, 9), ("Zürich", "New York", "007")])
def test_files_that_networkx_writes(tmp_path, write, kind, names):
    a, b, c = names
    original = kind([(a, b, {"weight": 1.5}), (c, b, {"weight": 2.0})])
    write(original, tmp_path / "graph")
    graph = distopt.read_graph(tmp_path / "graph", directed=True)
    assert set(graph.edges(data="weight")) == set(original.to_directed().edges(data="weight"))


def test_matrix_market_from_scipy(tmp_path):
    matrix = nx.to_scipy_sparse_array(nx.Graph([(0, 1, {"weight": 0.25}), (1, 2, {"weight": 3})]))
    scipy.io.mmwrite(tmp_path / "graph.mtx", matrix, symmetry="symmetric")
    graph = distopt.read_graph(tmp_path / "graph.mtx", directed=True)
    assert set(graph.edges(data="weight")) == {(1, 2, 0.25), (2, 1, 0.25), (2, 3, 3), (3, 2, 3)}


def test_konect_bipartite_sides_are_separate(read):
    graph = read("% bip unweighted\n% 3 2 2\n1 1\n1 2\n2 1\n").graph
    assert set(graph.edges) == {("L1", "R1"), ("L1", "R2"), ("L2", "R1")}
    assert dict(graph.nodes(data="bipartite")) == {"L1": 0, "L2": 0, "R1": 1, "R2": 1}


def test_konect_that_is_cut_short(read):
    assert "declares 9 links" in read("% sym unweighted\n% 9 3 3\n1 2\n").notices[0]


def test_dimacs_kinds(read):
    assert list(read("p edge 3 4\ne 1 2\ne 2 3\n").graph.edges) == [(1, 2), (2, 3)]
    assert list(read("p tw 3 2\n1 2\n2 3\n").graph.edges) == [(1, 2), (2, 3)]
    assert read("p max 2 1\nn 1 s\nn 2 t\na 1 2 7\n").graph.edges[1, 2] == {"capacity": 7}


def test_zoo_gml_with_repeated_labels_and_edges(read):
    reading = read(
        'Creator "x"\ngraph\n[\n node [ id 0 label "Troy" ]\n node [ id 1 label "Troy" ]\n'
        ' node [ id 5 label "Köln" ]\n edge [ source 0 target 1\n loss 1e-05\n ]\n'
        " edge [ source 1 target 0 ]\n]\n"
    )
    assert dict(reading.graph.nodes(data="label")) == {0: "Troy", 1: "Troy", 5: "Köln"}
    assert list(reading.graph.edges(data="loss")) == [(0, 1, 1e-5)]
    assert "merged 1 repeated link" in reading.notices[0]


def test_graphml_defaults_and_declared_encoding(read):
    text = '<?xml version="1.0" encoding="ISO-8859-2"?>\n<!-- a note -->' + GRAPHML.format(
        '<key id="w" for="edge" attr.name="weight" attr.type="int"><default>4</default></key>'
        '<graph><edge source="Łódź" target="b"/></graph>'
    )
    assert list(read(text.encode("iso-8859-2")).graph.edges(data="weight")) == [("Łódź", "b", 4)]


def test_pajek_sections_and_repeated_names(read):
    text = '*Vertices 4\n1 "Troy"\n2 "Troy"\n3 O\'Hare\n*Arcs\n1 2 5\n*Edgeslist\n3 1 4\n'
    graph = read(text, directed=True).graph
    assert set(graph.edges) == {(1, 2), (3, 1), (1, 3), (3, 4), (4, 3)}
    assert graph.nodes[3]["label"] == "O'Hare"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("%%MatrixMarket matrix array real general\n2 2\n0\n1\n1\n0\n", "dense adjacency matrix"),
        (MATRIX_MARKET + "2 3 1\n1 3\n", "line 2.*2 by 3"),
        (MATRIX_MARKET + "3 3 2\n1 3\n", "line 2.*2 entries are declared, but 1"),
        (MATRIX_MARKET + "3 3 1\n1 4\n", "line 3.*up to 3"),
        (MATRIX_MARKET + "3 3 2\n1 2 3\n1 3\n", "line 4.*2 numbers"),
        (MATRIX_MARKET + "1 2\n", "size line"),
        ("p sp 3 2\na 1 2 5\n", "line 1.*2 links are declared"),
        ("p edge 3 2\ne 1 2\ne 2\n", "line 3.*two node numbers"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3.*declared vertices"),
        ("*Vertices 2\n*Edges\n1\n", "line 3.*two ends"),
        ("*Vertices 2\n*Matrix\n0 1\n1 0\n", "line 2.*adjacency matrix"),
        ("graph [ node [ id 0 ] edge [ source 0 target 1 ] ]", "undefined target"),
        ("graph [ ]", "no nodes"),
        (GRAPHML.format('<graph><edge source="a"/></graph>'), "lacks an end"),
        (GRAPHML.format("<graph></graph>\n<graph></graph>"), "line 2.*second graph"),
        (GRAPHML.format("<graph>"), "not valid GraphML.*line 1"),
        ('<!DOCTYPE g [<!ENTITY a "b">]>' + GRAPHML, "entities"),
    ],
)
def test_refusal(read, text, message):
    with pytest.raises(GraphError, match=message):
        read(text)
