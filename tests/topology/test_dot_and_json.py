"""DOT and node-link JSON, where networkx's readers alone would lose or add nodes."""

import json
import warnings

import networkx as nx
import pytest

from distopt import GraphError


@pytest.mark.parametrize(
    ("body", "links"),
    [
        ("a -> b -> c", "ab bc"),
        ("subgraph cluster_0 { a -> b; subgraph { b -> c } } c -> d", "ab bc cd"),
        ("a -> { b c } -> d", "ab ac bd cd"),
        ("a -> { b -> c }", "ab ac bc"),
        ("a, b -> c", "ac bc"),
        ('a:out:ne -> "b":in', "ab"),
        ('a [label="x -> y }"]; a -> b [label=<<b>c -&gt; d</b>>]', "ab"),
        ("a -> b // -> c\n/* b -> d */\n# c -> d\n", "ab"),
        ("rankdir=LR; node [shape=box]; { rank=same; a; b } a -> b", "ab"),
    ],
)
def test_dot_links(read, body, links):
    graph = read(f'/* made up */\nstrict DiGraph "my net"\n{{\n{body}\n}}\n', directed=True).graph
    assert set(graph.edges) == set(map(tuple, links.split()))
    assert set(graph) == set(links) - {" "}


def test_dot_names_and_values(read):
    graph = read(
        'graph { charset="latin1"; "Zürich" -- "a:b"; edge [weight=3]; "a:b" -- "say \\"x\\""\n'
        '"node" [label="007"]; "node" -- -1 [weight=.5, color=red] }'.encode("latin-1"),
        directed=True,
    ).graph
    assert graph.nodes["node"] == {"label": "007"}
    assert graph.edges["a:b", "Zürich"] == {}
    assert graph.edges["a:b", 'say "x"'] == {"weight": 3}
    assert graph.edges["-1", "node"] == {"weight": 0.5, "color": "red"}


@pytest.mark.parametrize("text", ["graph b {}\nb c {}\n", "graph b {'w': 1}\n"])
def test_an_edge_list_from_a_node_called_graph(read, text):
    assert read(text).graph.has_edge("graph", "b")


@pytest.mark.parametrize("key", ["links", "edges"])
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
@pytest.mark.parametrize("names", [(2, 0, 1, 3), ("a", "New York", "7", "é")])
def test_json_that_networkx_writes(read, names, kind, key):
    a, b, c, alone = names
    original = kind([(a, b, {"weight": 1.5}), (c, b, {"weight": 2})])
    original.add_node(alone, load=4)
    with warnings.catch_warnings(action="ignore"):  # about the key's changing default
        data = nx.node_link_data(original)
    data[key] = data.pop("links" if "links" in data else "edges")
    reading = read(json.dumps(data), directed=True)
    assert set(reading.graph.edges(data="weight")) == {*original.to_directed().edges(data="weight")}
    assert dict(reading.graph.nodes(data=True)) == dict(original.nodes(data=True))
    assert reading.notices == []


def node_link(nodes, *links):
    return json.dumps({"nodes": nodes, "links": [{"source": u, "target": v} for u, v in links]})


@pytest.mark.parametrize(
    ("text", "link"),
    [
        (node_link([{"name": "a"}, {"name": "b"}], (1, 0)), ("b", "a")),
        (node_link([{"id": "a"}, {"id": "b"}], (1, 0)), ("b", "a")),
        (node_link([{"id": 10}, {"id": 20}], (1, 0)), (20, 10)),
        (node_link([{"name": "a"}, {"name": "a"}], (1, 0)), (1, 0)),
        (node_link([{"name": "a"}, {"name": "b"}], ("b", "a")), ("b", "a")),
        (node_link([{"id": "5"}, {"id": "6"}], (6, 5)), (6, 5)),
        (node_link([{"id": "a"}, {"id": "b"}], ({"id": "b", "x": 1}, {"id": "a"})), ("b", "a")),
        (node_link([{"id": [0, 0]}, {"id": [0, 1]}], ([0, 1], [0, 0])), ("(0, 1)", "(0, 0)")),
        (node_link(["a", "b"], ("b", "a")), ("b", "a")),
        ('{"edges": [{"from": "b", "to": "a"}]}', ("b", "a")),
        (f'{{"graph": {node_link(["a", "b"], ("b", "a"))}}}', ("b", "a")),
    ],
)
def test_json_ends(read, text, link):
    graph = read(text, directed=True).graph
    assert (list(graph.edges(data=True)), len(graph)) == ([(*link, {})], 2)


@pytest.mark.parametrize("ids", [[2, 0, 1], [1, 2, 3]])
def test_json_ends_that_could_be_ids_or_positions(read, ids):
    reading = read(node_link([{"id": name} for name in ids], (0, 1), (1, 2), (2, 0)))
    assert "could be ids, or positions" in reading.notices[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("graph {\n a --\n}", "line 3.*not valid DOT.*near '}'"),
        ("graph {\n a -> b\n}", "line 2.*near '->'"),
        ("graph {\n a -- b\n", "not valid DOT"),
        ("graph {\n 10.0.0.1 -- 10.0.0.2\n}", "line 2.*quote any name"),
        ('graph { "%a" -- b }', "begins with %"),
        ("graph { a -- b }\ngraph { c -- d }", "a file of its own"),
        ("graph { a -- b }\n c -- d", "Pair up the braces"),
        (node_link(["a", "b"], ("a", "b"), ("a", "c")), "link 2.*ends at 'c'"),
        (node_link(["a", "a"], ("a", "a")), "same 'id'"),
        (node_link([{}, {}], (0, 2)), "has an 'id'"),
        (node_link(["a"], ("a", None)), "link 1.*no 'target'"),
        ('{"nodes": ["a"],\n "links": [', "line 2.*not valid JSON"),
        ('// note\n{"nodes": ["a"], "links": []}', "line 1.*not valid JSON"),
        ('{"type": "FeatureCollection", "features": []}', "not in node-link form"),
        ('{"a": ' + "[" * 200_000, "nested too deeply"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_refusal(read, capfd, text, message):
    with pytest.raises(GraphError, match=message):
        read(text)
    assert capfd.readouterr() == ("", "")
