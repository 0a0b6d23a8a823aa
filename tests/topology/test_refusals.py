"""A file that cannot be read with certainty names its line, and the remedy works."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pytest

import distopt
from distopt import GraphError
from distopt.topology import decoding, unpacking

BY_NUMBER = {"source": 1, "target": 2}


@pytest.mark.parametrize(
    ("text", "line", "options", "link"),
    [
        ("4 3\n1 2\n2 3\n2 4\n", 1, {"header": False}, (4, 3)),
        ("4 3\n1 2\n2 3\n2 4\n", 1, {"header": True}, (1, 2)),
        ("3 9\n1 2 1\n2 3 1\n", 1, {"header": True}, (1, 2)),
        ("Person,Friend\nAnn,Bob\nBob,Cy\n", 1, {"header": True}, ("Ann", "Bob")),
        ("Dee,Eve\nAnn,Bob\nBob,Cy\n", 1, {"header": False}, ("Dee", "Eve")),
        ("u v\nv w\nw u\n", 1, {"header": False}, ("u", "v")),
        ("year,owner,peer\n2020,a,b\n2020,b,c\n", 1, {"source": "Owner", "target": "peer"}, "ab"),
        ("u,v,from,to\n1,2,a,b\n2,3,b,c\n", 1, {"source": "from", "target": "to"}, "ab"),
        ("id,label\n1,Ann\n2,Bob\n", 1, {"source": "id", "target": "label"}, ("1", "Ann")),
        ("0,1,2\n1,2,3\n2,3,1\n3,1,4\n4,4,2\n", 1, {"source": 2, "target": 3}, (1, 2)),
        ("e 1 2\ne 2 3\n", 1, {"source": "2", "target": "3"}, (1, 2)),
        ("a knows b\nb knows c\n", 1, {"source": 1, "target": 3}, "ab"),
        ("Ann Lee Bob Ray\nAnn Lee Cy Fox\n", 1, BY_NUMBER, ("Ann", "Lee")),
        ("1 2\n2 3 4\n3 5\n", 2, BY_NUMBER, (1, 2)),
        ("0.5 1 2\n0.7 2 3\n", 1, {"source": 2, "target": 3}, (1, 2)),
        ("a,b;c,d\na,b;e,f\n", 1, {"separator": "semicolon"}, ("a,b", "c,d")),
        ("from,to\n#py,#c\n#c,ann\nann,#py\n", 2, {"comments": ""}, ("#py", "#c")),
        ("from,to\n#py,#c\nann,bob\n", 2, {"comments": "#"}, ("ann", "bob")),
        ("#py #c\n#c #go\nann bob\n", 1, {"comments": ""}, ("#py", "#c")),
        ("#py bob 2\nann bob 1\n", 1, {"comments": ""}, ("#py", "bob")),
        ("%py\tbob\t2\t\nann\tbob\t1\tx\n", 1, {"comments": ""}, ("%py", "bob")),
        ("a,x b,y\na,x c,z\n", 1, {"separator": "space"}, ("a,x", "b,y")),
        ("a,x hub 0.5\nb,y hub 1.5\n", 1, {"separator": "space"}, ("a,x", "hub")),
        ("0,0,0 0,0,1\n0,0,0 0,1,0\n", 1, {"separator": "space"}, ("0,0,0", "0,0,1")),
        ("4 5 0\n1 2 7\n1 3 7\n2 3 7\n2 4 7\n3 4 7\n", 1, {"header": True}, (1, 2)),
        ("3 4 4\n1 2 7\n1 3 7\n3 4 9\n", 1, {"header": True}, (1, 2)),
        ("9 5 5\n1 2 7\n1 3 7\n3 4 9\n4 5 9\n", 1, {"header": True}, (1, 2)),
        ("5 5\n2 5\n1 3\n2 4\n3 5\n4 1\n", 1, {"format": "metis"}, (1, 2)),
        ("5 5\n2 5\n1 3\n2 4\n3 5\n4 1\n", 1, {"format": "edgelist"}, (2, 5)),
        ("1 2 4\n2 1 3\n3 2 4\n4 3 1\n", 1, {"format": "adjlist"}, (1, 2)),
        (
            "1 2 3 4\n2 3 4 5\n3 4 5 6\n4 5 6 1\n5 6 1 2\n6 1 3 2\n",
            1,
            {"format": "adjlist"},
            (1, 2),
        ),
        ("a b c\nd e\n", 1, {"format": "adjlist"}, "ab"),
        ("1,2,3,4\n2,3,,\n3,5,6,\n", 2, {"format": "adjlist"}, (1, 2)),
        ('u,v,km\n1,2,"1,234"\n', 2, {"decimal": "."}, (1, 2)),
        ("u;v;a;b\n1;2;0,5;1.234\n", 2, {"decimal": ","}, (1, 2)),
    ],
)
def test_an_option_settles_an_ambiguous_file(read, text, line, options, link):
    with pytest.raises(GraphError, match=f"graph.txt, line {line}: .*{next(iter(options))}="):
        read(text)
    assert next(iter(read(text, directed=True, **options).graph.edges)) == tuple(link)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("\n \n# nothing\n", "empty"),
        ("source,target\n", "no links"),
        ("1 2\n3\n2 4\n", "line 2.*lacks one end"),
        ("# c\n\na,b\nb,\nb,c\n", "line 4.*lacks one end"),
        ("1,2,5\n,3,5\n2,3,5\n", "line 2.*lacks one end"),
        ("1\t2\t5\n2\t\t5\n2\t3\t5\n", "line 2.*lacks one end"),
        ("Ann Lee,Bob Ray\nBob Ray\nBob Ray,Cy Fox\n", "line 2.*lacks one end"),
        ("Ann Lee\tBob\nBob Ray\nBob\tCy\n", "line 2.*lacks one end"),
        ("Ann\nAnn,Bob\nBob,Cy\n", "line 1.*lacks one end"),
        ("1 2 0.5\n2 0.5\n2 3 0.5\n", "line 2.*Is an end missing"),
        ("1 2 7\n2 7\n2 3 7\n", "line 2.*has 2 cells"),
        ("from to w\n1 2 7\n2 7\n", "line 3.*has 2 cells"),
        ("from,to\nAnn,Bob\nLee, Ann,Bob\nBob,Cy\n", "line 3.*quote any name"),
        ("Oslo Rome\nRome New York\nOslo Bern\n", "line 2.*quote any name"),
        ("Bus 1 Bus 2 {}\nBus 2 Bus 3 {}\n", "line 1"),
        ('a,b\nb,"c\nc,d\n', "line 2.*quotes"),
        ('a,b\nb,"c\nc,d"\n', "line 2.*Close the quote"),
        ("1 2 {'a': open('x')}\n", "line 1.*plain Python values"),
        ("from,to\n1,2\n2,3\nTotal,2\n", "line 4.*a total"),
        ("1 2\n2 3\nthe end\n", "line 3.*a remark"),
        ("id,from,to\n1,1,2\n2,2,3\nTotal,3,5\n", "line 4.*a total"),
        ("from,to,km\nbus,bus,km\n1,2,5\n2,3,5\n", "line 2.*a heading"),
        ("from,to\n-,-\n1,2\n", "line 2.*lacks one end"),
        ("from,to\na,b\n\nId,Label\na,Ann\n", "line 4.*a heading"),
        ("Id,Label\na,Ann\n\nfrom,to\na,b\n", "line 4.*looks like a header"),
        ("a,b,c\nb,c,d\nc,d,a\n", "line 1.*columns 1 and 3"),
        ("1 2 {}\n {}\n", "line 2.*lacks one end"),
        ("5 8\n1 2\n2 3\n3 4\n4 5\n", "line 1.*8 links, but 4 rows"),
        ("(1, 2)\n(2, 3)\n", "line 1.*brackets"),
        ("1: 2\n2: 3\n", "line 1.*punctuation"),
        ("0 1 1\n1 0 0\n1 0 0\n", "adjacency matrix"),
        ("0,2.5,0\n2.5,0,1\n0,1,0\n", "adjacency matrix"),
        ("3\n0 4 9\n4 0 2\n9 2 0\n", "adjacency matrix"),
        ("2 -1 -1\n-1 1 0\n-1 0 1\n", "adjacency matrix"),
        (",a,b,c\na,0,1,1\nb,1,0,\nc,1,,0\n", "adjacency matrix"),
        ("a b c\na 0 1 1\nb 1 0 0\nc 1 0 0\n", "adjacency matrix"),
        ("a,b,c\n0,1,1\n1,0,0\n1,0,0\n", "adjacency matrix"),
        ("1 0 1 1\n2 1 0 0\n3 1 0 0\n", "adjacency matrix"),
        ("0 1 " * 600, "adjacency matrix"),
        ("1 2 4\n2 1 3\n3 2 4\n4 3 1\n", "adjacency list"),
        ("4 4\n2 4\n1 3\n2 4\n3 1\n", "METIS"),
        ('{"nodes": [], "links": []}', "JSON"),
        ("[[1, 2], [2, 3]]", "JSON"),
        ("<!DOCTYPE html>\n<html>", "web page"),
        ("version https://git-lfs.example/spec/v1\noid sha256:0\nsize 1\n", "Git LFS"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "binary file"),
        (bytes(range(256)), "binary file"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "workbook.*CSV"),
        (gzip.compress(b"1 2\n" * 99, mtime=0)[:-9], "cut short"),
        ("é,a\n".encode() + "é,b\n".encode("cp1252"), "line 2.*not UTF-8"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_refusal(read, text, message):
    with pytest.raises(GraphError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "Port Arlow Brimsey\nBrimsey Upper Corvath\nBrimsey Dunmere\n",
        "Oslo Rome 5\nRome New York 7\n",
        "Bus 1 Bus 2\nBus 2 Bus 3\n",
        "Ann Lee Bob Ray\nAnn Lee Cy Fox\n",
        "from to\nOslo Rome\nNew York Oslo\n",
        "from to\nNew York San Jose\nLas Vegas New York\n",
        "from to\nNew York Oslo\nSan Jose Oslo\n",
        "New York Oslo {}\nOslo Rome {}\n",
        "#x.py\n# GMT Mon\n# \nNew York Oslo\nOslo San Jose\nSan Jose\n",
    ],
)
def test_names_with_spaces_are_named_as_the_cause(read, text):
    with pytest.raises(GraphError, match=r"(?i)spaces in them|spaces inside a name"):
        read(text)


@pytest.mark.parametrize(
    ("member", "message"), [("xl/workbook.xml", "workbook.*CSV"), ("links.csv", "zip.*Unpack")]
)
def test_zip_files(read, member, message):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr(member, "1,2\n")
    with pytest.raises(GraphError, match=message):
        read(data.getvalue())


def test_compressed_tar(read, save):
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w:bz2") as archive:
        archive.add(save("1 2\n"), "out.network")
    with pytest.raises(GraphError, match="tar archive"):
        read(data.getvalue())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "from"}, "both source and target"),
        ({"source": "x", "target": "to"}, "no column 'x'.*'from', 'to'"),
        ({"source": 0, "target": 1}, "from 1 to 2"),
        ({"source": "to", "target": 2}, "same column"),
        ({"separator": "::"}, "one character"),
        ({"encoding": "zlib"}, "no encoding"),
        ({"decimal": "comma"}, "decimal mark"),
        ({"header": "infer"}, "True or False"),
        ({"format": "csv"}, "one of edgelist, adjlist"),
        ({"format": "sif", "source": 1, "target": 3}, "no columns"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(GraphError, match=message):
        read("from,to\n1,2\n", **options)


def test_bad_paths(tmp_path, save):
    for path, message in [
        (tmp_path / "absent", "no such file"),
        (tmp_path, "folder"),
        (3, "not a"),
        (save("1 2\n2 3\n", "graph.lgl"), "adjacency list"),
    ]:
        with pytest.raises(GraphError, match=message):
            distopt.read_graph(path)


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_the_size_limit_counts_decompressed_bytes(read, monkeypatch, compress):
    monkeypatch.setattr(unpacking, "MAX_BYTES", 10_000)
    with pytest.raises(GraphError, match=r"limit of 0\.01 MB"):
        read(compress(b"1 2\n" * 2_501))


def test_wide_rows_are_refused_whatever_the_last_line(read):
    with pytest.raises(GraphError, match=r"line 1.*over 1,000 cells"):
        read(("10 " * 2000 + "\n") * 5 + "1 2\n")


@pytest.mark.parametrize("options", [{}, {"separator": "space"}, {"format": "adjlist"}])
def test_the_cell_limit(read, monkeypatch, options):
    monkeypatch.setattr(decoding, "MAX_CELLS", 100)
    assert len(read("1000     2000\n" * 50, **options).graph) == 2
    with pytest.raises(GraphError, match="limit of 100 cells"):
        read("10 " * 101, **options)


def test_too_little_memory(read, monkeypatch):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr("distopt.topology.reading.assemble", exhaust)
    with pytest.raises(GraphError, match="not enough memory"):
        read("1 2\n")


def test_the_line_limit(read):
    with pytest.raises(GraphError, match="limit of 5,000,000 lines"):
        read("\n" * (decoding.MAX_LINES + 1))
