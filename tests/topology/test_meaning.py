"""What the cells of an edge list become: labels, attributes and notices."""

import math
import warnings

import networkx as nx
import pytest

import distopt


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("5 -1\n-1 900\n", [5, -1, 900]),
        ("007 7\n7 8\n", ["007", "7", "8"]),
        ("from,to\nNA,1\n1,null\n", ["NA", "1", "null"]),
        ("NA EU\nEU nan\n", ["NA", "EU", "nan"]),
        ("1_0 2\n2 ٣\n", ["1_0", "2", "٣"]),
        ("1.0 2.0\n2.0 3.0\n", ["1.0", "2.0", "3.0"]),
        ("C# F#\nF# a#b\n", ["C#", "F#", "a#b"]),
        ("Hall,Room # 4\nHall,Room # B\n", ["Hall", "Room # 4", "Room # B"]),
        ("10.0.0.1 10.0.0.2\n10.0.0.2 ::1\n", ["10.0.0.1", "10.0.0.2", "::1"]),
        ("(0, 0) (0, 1) {}\n(0, 1) (1, 1) {}\n", ["(0, 0)", "(0, 1)", "(1, 1)"]),
        ("node1,node2\nnode2,node3\n", ["node1", "node2", "node3"]),
        ("n1 n2\nn3 n4\n", ["n1", "n2", "n3", "n4"]),
        ("nodeA nodeB\nnodeB nodeC\n", ["nodeA", "nodeB", "nodeC"]),
        ("a b\nc d\n", ["a", "b", "c", "d"]),
        ("s u\nu v\nv t\n", ["s", "u", "v", "t"]),
        ("c p\np a\n", ["c", "p", "a"]),
        ("a b 0,5\na c 1,5\n", ["a", "b", "c"]),
        ("Bus 1 A,Bus 2 B\nBus 1 A,Bus 3 B\n", ["Bus 1 A", "Bus 2 B", "Bus 3 B"]),
        ("Amsterdam\tRome\nRome\t\tOslo\n", ["Amsterdam", "Rome", "Oslo"]),
        ("1 2 5\n2 3 4\n1 3 2\n", [1, 2, 3]),
        ("0 1 1\n1 2 2\n2 3 3\n3 0 1\n", [0, 1, 2, 3]),
        ("1 2\n2 3\n3 1\n", [1, 2, 3]),
        ("3 2\n-1 2\n2 3\n", [3, 2, -1]),
        ("7 8\n", [7, 8]),
        ("9 9\n1 2\n", [9, 1, 2]),
        ("4 3 3\n1 2 8\n1 3 8\n2 3 8\n3 1 8\n", [1, 2, 3]),
        ("0 1\n11 12\n12 13\n", [11, 12, 13]),
        ("0,1\n11,12\n12,13\n", [11, 12, 13]),
        ("0\t1\t2\n11\t12\t5\n12\t13\t5\n", [11, 12, 13]),
        ("0,1,2\n1,2,0.5\n2,3,2.0\n", [1, 2, 3]),
        ("My links\n0,1,2\n1,2,0.5\n2,3,2.0\n", [1, 2, 3]),
        ("0,1\n1,2\n0,1\n", [1, 2, 0]),
        ("0,1\n1,2\n2,3\n", [0, 1, 2, 3]),
        ("0 1 2\n1 2 0.5\n", [0, 1, 2]),
        ("Paris, FR\tLyon, FR\nParis, FR\tNice, FR\n", ["Paris, FR", "Lyon, FR", "Nice, FR"]),
        ('hub "Rome,FR"\nhub "Oslo,FR"\n', ["hub", "Rome,FR", "Oslo,FR"]),
        ('hub "Rome; FR" 3\nhub "Oslo; FR" 4\n', ["hub", "Rome; FR", "Oslo; FR"]),
        ('pipe 5",pipe 6"\npipe 6",pipe 8"\n', ['pipe 5"', 'pipe 6"', 'pipe 8"']),
        ("source target\nArlow,+VL hub\nBrim,+VL hub\n", ["Arlow,+VL", "hub", "Brim,+VL"]),
        ("1,5,2024-01-01 10:00,3,4\n2,6,2024-01-02 10:00,3,4\n", [1, 5, 2, 6]),
        ("from,to\nBus 0,Bus 1\nBus 0,Bus 2\n", ["Bus 0", "Bus 1", "Bus 2"]),
        ("u1,New York,5\nu2,New York,3\n", ["u1", "New York", "u2"]),
        ("# tags\n#py #c {}\nann #c {}\n#ann cy {}\n", ["#py", "#c", "ann"]),
        ("a\tb\t12\tleased\na\tc\t7\n", ["a", "b", "c"]),
    ],
)
def test_labels_in_order_of_appearance(read, text, nodes):
    assert list(read(text).graph) == nodes


@pytest.mark.parametrize(
    ("text", "first", "second"),
    [
        ("1 2 3\n2 3 4\n", {"weight": 3}, {"weight": 4}),
        ("1 2 3 x\n2 3 .5 y\n", {"weight": 3.0, "column4": "x"}, {"weight": 0.5, "column4": "y"}),
        ("1 2\n2 3 0.5\n", {}, {"weight": 0.5}),
        ("u;v;km\n1;2;1,5\n2;3;1.234,5\n", {"km": 1.5}, {"km": 1234.5}),
        ("u;v;km\n1;2;1,234\n2;3;2,500\n", {"km": 1.234}, {"km": 2.5}),
        ('u,v,km\n1,2,"1,5"\n2,3,2\n', {"km": 1.5}, {"km": 2.0}),
        ('u,v,km\n1,2,"1,234.5"\n2,3,-1e3\n', {"km": 1234.5}, {"km": -1000.0}),
        ("u,v,km,tag\n1,2,NA,NA\n2,3,4,x\n", {"tag": "NA"}, {"km": 4, "tag": "x"}),
        ("u,v,zip\n1,2,01234\n2,3,\n", {"zip": "01234"}, {}),
        (",u,v,Weight\n0,1,2,3\n1,2,3,\n", {"Weight": 3, "weight": 3}, {}),
        ("1 2 {'weight': 3}\n2 3 {}\n", {"weight": 3}, {}),
        ("1 2 {'a': np.float64(0.5)}\n2 3 {'a': inf}\n", {"a": 0.5}, {"a": math.inf}),
    ],
)
def test_attributes(read, text, first, second):
    graph = read(text).graph
    assert repr([graph.edges[1, 2], graph.edges[2, 3]]) == repr([first, second])  # types too


def test_links_do_not_share_attributes(read):
    text = "1 2 {'tags': []}\n2 3 {'tags': []}\n"
    graph = read(text).graph
    graph.edges[1, 2]["tags"].append("changed")
    assert graph.edges[2, 3] == read(text).graph.edges[1, 2] == {"tags": []}


def test_repeats_and_loops_get_one_warning(save):
    path = save("1 2 5\n2 1 6\n1 2 5\n3 3 1\n2 4 1\n")
    with pytest.warns(UserWarning, match="merged 2 repeated links .1 with.* 1 self-loop") as seen:
        graph = distopt.read_graph(path)
    assert [warning.filename for warning in seen] == [__file__]
    assert type(graph) is nx.Graph
    assert list(graph) == [1, 2, 3, 4]
    assert list(graph.edges(data="weight")) == [(1, 2, 5), (2, 4, 1)]


def test_opposite_links_are_distinct_when_directed(save):
    with warnings.catch_warnings(action="error"):
        graph = distopt.read_graph(save("1 2\n2 1\n"), directed=True)
    assert type(graph) is nx.DiGraph
    assert list(graph.edges) == [(1, 2), (2, 1)]


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("1 2\n2 3\n3 l\n3 4\n", "text, because of 'l'"),
        ("Oslo,Rome\nrome,Oslo\n", "'Rome' and 'rome'"),
        ("1,2.0\n2,3.0\n", "'2.0' and '2'"),
        ("1 2 1\n2 3 x\n3 4 1\n1 4 1\n1 3 2\n", "'x' on line 2"),
        ("left right\n1 2\n2 3\n", "line 1, 'left right', is taken as a header"),
        ("Backbone\n1 2\n2 3\n", "line 1, 'Backbone', is skipped"),
        ("0,1\n1,2\n2,3\n", "'0 1', is taken as a link. If pandas"),
        ("0,1\n5,6\n6,7\n", "taken as a header. If it is a link, pass header=False"),
        ("#py ann {}\nann bob {}\n", "is read as a link. Pass comments='#%'"),
        ("ann bob\n#ann cy\n#bob cy\n", "line 2, '#ann cy', is skipped as a comment, with 1 other"),
        ("#py 5\n4 5\n", "is skipped as a comment. Pass comments=''"),
        ("9 2\n1 3 1\n3 4 1\n", "declares 9 nodes, but only 3"),
    ],
)
def test_guesses_and_oddities_are_reported(read, text, notice):
    assert notice in " ".join(read(text).notices)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("#my graph\n# 1 2\n#source target\n0 1\n1 2\n", {}),
        ("# SNAP\n0\t1\n1\t2\n", {}),
        ("0,1\n1,2\n", {"header": False}),
        ("ann bob\n#ann cy\n", {"comments": "#"}),
    ],
)
def test_no_notice_where_nothing_is_in_doubt(read, text, options):
    assert read(text, **options).notices == []


def test_a_link_like_the_header_of_pandas_is_kept(read):
    assert list(read("0,1\n0,1\n1,2\n", header=True).graph.edges) == [(0, 1), (1, 2)]
