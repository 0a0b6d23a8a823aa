"""One small graph, saved in every way that people save it."""

import bz2
import gzip
import io
import lzma

import pytest

import distopt

LINKS = [(1, 2), (2, 3), (3, 1), (3, 10), (10, 7)]
NAMES = {1: "Zürich", 2: "New York", 3: "Smith, J.", 10: "Room #4", 7: "L'Haÿ"}


def rows(pattern, names=None):
    """Each link through `pattern`, which may use its ends, index i or i1, and weight w."""
    name = (names or {}).get
    return "".join(
        pattern.format(u=name(u, u), v=name(v, v), i=i, i1=i + 1, w=20 + i) + "\n"
        for i, (u, v) in enumerate(LINKS)
    )


NUMBERED = {
    "spaces": rows("{u} {v}"),
    "padded spaces": rows("  {u:>4} {v:>4}  "),
    "tabs": rows("{u}\t{v}"),
    "double tabs": rows("{u}\t\t{v}"),
    "tabs and spaces": "1\t2\n2 3\n3 \t 1\n3\t10\n10 7\n",
    "tab then space": rows("{u}\t{v} 0.5"),
    "commas": rows("{u},{v}"),
    "commas and spaces": rows("{u} , {v}"),
    "semicolons": rows("{u};{v};"),
    "pipes": rows("{u}|{v}"),
    "arrows": rows("{u} -> {v}"),
    "quoted": rows('"{u}","{v}"'),
    "quoted and padded": rows('"{u}" , "{v}" '),
    "single quotes": rows("'{u}','{v}'"),
    "no final newline": rows("{u} {v}").strip(),
    "comments": "# a, b; c\n% d e\n" + rows("{u} {v}\n  # more") + "#4 5\n",
    "trailing comments": rows("{u} {v} # it's a \"link"),
    "trailing comments after commas": rows("{u},{v} # spare"),
    "blank rows": "\n\nsource,target\n,\n" + rows("{u},{v}\n \n,"),
    "title": "Links from east to west\n\nsource,target\n" + rows("{u},{v}"),
    "title with cells": "Table 1,,\nExported,2024-01-01,\n,,\nfrom,to,w\n" + rows("{u},{v},{w}"),
    "title above spaces": "Links from east to west\nfrom to\n" + rows("{u} {v}"),
    "title and no header": "My small test network\n" + rows("{u} {v}"),
    "table in column B": ",source,target\n" + rows(",{u},{v}"),
    "bare table in column B": rows(",{u},{v}"),
    "excel separator line": "sep=;\nfrom;to\n" + rows("{u};{v}"),
    "markdown": "| from | to |\n|---|---|\n" + rows("| {u} | {v} |"),
    "fenced": "```csv\n" + rows("{u},{v}") + "```\n",
    "repeated header": "source,target\n" + rows("{u},{v}\nsource,target"),
    "reversed columns": "weight,TARGET,Source\n" + rows("{w},{v},{u}"),
    "gephi": "Id,Source,Target,Type\n" + rows("{i},{u},{v},Undirected"),
    "gephi with times": "Source,Target,Start,End\n" + rows("{u},{v},{i},{w}"),
    "pandas index": ",source,target\n" + rows("{i},{u},{v}"),
    "pandas without names": ",0,1\n" + rows("{i},{u},{v}"),
    "pandas read twice": "Unnamed: 0,u,v,key\n" + rows("{i},{u},{v},0"),
    "R write.csv": '"","V1","V2"\n' + rows('"{i1}",{u},{v}'),
    "R write.table": '"from" "to"\n' + rows('"{i1}" {u} {v}'),
    "R write.table unquoted": "from to\n" + rows("{i1} {u} {v}"),
    "unnamed weight": "source,target\n" + rows("{u},{v},0.5"),
    "pypsa": "name,bus0,bus1,x\n" + rows("L{i},{u},{v},0.1"),
    "unknown header": "left,right\n" + rows("{u},{v}"),
    "unknown header with id": "id,left,right,cost\n" + rows("{i},{u},{v},{w}"),
    "commented header": "# id from to\n" + rows("{w} {u} {v}"),
    "snap": "# Nodes: 5 Edges: 9\n# FromNodeId\tToNodeId\n" + rows("{u}\t{v}"),
    "networkx": rows("{u} {v} {{'weight': {w}, 'kind': 'a, b # c'}}"),
    "networkx with commas": rows("{u},{v},{{'weight': {w}, 'x': 1}}"),
    "decimal commas": rows("{u};{v};0,5"),
    "decimal commas between spaces": rows("{u} {v} 0,5"),
    "counts": "10 5\n" + rows("{u} {v} {w}"),
    "counts as wide as the rows": "5 5\n" + rows("{u} {v}"),
    "counts on two lines": "10\n5\n" + rows("{u} {v}"),
    "count of nodes": "5\n" + rows("{u} {v}"),
    "matrix size line": "10 10 5\n" + rows("{u} {v}"),
    "counts of links, nodes and nodes": "5 5 5\n" + rows("{u} {v} {w}"),
    "counts and a flag": "10 5 0\n" + rows("{u} {v}"),
    "counts, a source and a sink": "10 5 1 7\n" + rows("{u} {v} {w}"),
    "counts between spaces above tabs": "10 5\n" + rows("{u}\t{v}\t{w}"),
    "pandas without names or index": "0,1,2\n" + rows("{u},{v},{w}.0"),
    "empty last cells": "1\t2\t5\t\n2\t3\t5\t6\n3\t1\t\t\n3\t10\t5\t\n10\t7\t5\t6\n",
    "empty last cells after commas": "1,2,\n2,3,x\n3,1,\n3,10,y\n10,7,\n",
    "konect": "% asym positive\n% 5 10 10\n" + rows("{u} {v} {w} 1700000000"),
    "matrix market": "%%MatrixMarket matrix coordinate real general\n%\n10 10 5\n"
    + rows("{u} {v} 1e-3"),
    "dimacs arcs": "c roads\np sp 10 5\nc more\n" + rows("a {u} {v} {w}"),
    "pajek": "*Vertices 10\n*Arcs\n" + rows("{u} {v} 1"),
}
for header in (
    "from,to", "u,v", "SRC,DST", "node1,node2", "Node A,Node B", "from_bus,to_bus", "fbus,tbus",
    "F_BUS,T_BUS", "source_id,target_id", "Origin,Destination", "startNode,endNode", "i,j",
):  # fmt: skip
    NUMBERED[header] = f"id,{header},length\n" + rows("{i},{u},{v},{w}")

NAMED = {
    "commas": rows('"{u}","{v}"', NAMES),
    "header": "Source,Target\n" + rows('"{u}","{v}"', NAMES),
    "tabs": rows("{u}\t{v}", NAMES),
    "semicolons": rows("{u};{v}", NAMES),
    "pipes": rows("{u} | {v} | {w}", NAMES),
    "quoted between spaces": rows('"{u}" "{v}" {w} # a comment', NAMES),
    "aligned with spaces": rows("{u:12}{v:12}{w}", NAMES),
    "decimal commas": "from;to;km\n" + rows("{u};{v};{w},5", NAMES),
    "networkx": rows("{u};{v};{{'weight': 1, 'x': 2}}", NAMES),
    "pandas without names": "0,1\n" + rows('"{u}","{v}"', NAMES),
    "counts": "5\t5\n" + rows("{u}\t{v}", NAMES),
    "a note over two lines": "from,to,note\n" + rows('"{u}","{v}","one\ntwo"', NAMES),
}
NAMED_LINKS = {(NAMES[u], NAMES[v]) for u, v in LINKS}


@pytest.mark.parametrize("form", NUMBERED)
def test_numbered_nodes(read, form):
    graph = read(NUMBERED[form], directed=True).graph
    assert set(graph.edges) == set(LINKS)
    assert set(graph) == set(NAMES)


@pytest.mark.parametrize("form", NAMED)
def test_named_nodes(read, form):
    assert set(read(NAMED[form], directed=True).graph.edges) == NAMED_LINKS


@pytest.mark.parametrize("separator", " \t")
@pytest.mark.parametrize("tail", [[], ["2.5"], ["3"], ["{{}}"]])
@pytest.mark.parametrize("header", ["", "# routers\n", "5 5\n"])
@pytest.mark.parametrize(
    "names",
    [
        ["Arlow,+VL1", "Arlow,+VL2", "New+Brim,+VL3", "Corvath,+Isles4", "Arlow,+VL5"],
        ["Arlow,+VL1", "Eskby2", "New+Brim,+VL3", "Dunmere4", "Arlow,+VL5"],
        ["0,0,1", "0,1,1", "1,0,1", "1,1,0", "1,1,1"],
        ["gi|1|a", "gi|2|a", "gi|3|b", "gi|4|b", "x;y"],
    ],
)
def test_punctuation_inside_names(read, names, header, tail, separator):
    named = dict(zip(NAMES, names, strict=True))
    graph = read(header + rows(separator.join(["{u}", "{v}", *tail]), named), directed=True).graph
    assert set(graph.edges) == {(named[u], named[v]) for u, v in LINKS}


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(read, encoding, line_end):
    reading = read(NAMED["header"].replace("\n", line_end).encode(encoding), directed=True)
    assert set(reading.graph.edges) == NAMED_LINKS
    assert len(reading.notices) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Москва", "Санкт-Петербург", "Новосибирск", "Екатеринбург"]),
        ("cp1250", ["Łódź", "Wrocław", "Białystok", "Gdańsk"]),
        ("cp932", ["東京", "大阪", "さいたま", "つくば"]),
    ],
)
def test_other_code_pages(read, encoding, names):
    data = "".join(f"{names[0]};{name}\n" for name in names[1:]).encode(encoding)
    guessed = read(data)
    assert list(guessed.graph) == names
    assert "--encoding" in guessed.notices[0]
    assert read(data, encoding=encoding).notices == []


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compression_is_told_from_the_content(read, compress):
    graph = read(compress(NAMED["tabs"].encode("utf-16")), directed=True).graph
    assert set(graph.edges) == NAMED_LINKS


def test_standard_input(monkeypatch):
    piped = io.TextIOWrapper(io.BytesIO(gzip.compress(NUMBERED["commas"].encode())))
    monkeypatch.setattr("sys.stdin", piped)
    assert set(distopt.read_graph("-", directed=True).edges) == set(LINKS)
