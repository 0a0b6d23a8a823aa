"""Seeded properties: what is written is read back, and no input crashes the reader."""

import csv
import gzip
import io
import random

import networkx as nx
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from distopt import GraphError

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
numbers = st.integers(-5, 40)
names = st.text("abXé東 #%,;|'\"07.", max_size=6).map(lambda rest: f"n{rest}".strip())
weights = st.floats(allow_nan=False, allow_infinity=False)


def weighted_links(labels):
    pairs = st.tuples(labels, labels).filter(lambda pair: pair[0] != pair[1])
    return st.dictionaries(pairs, weights, min_size=1, max_size=12)


def links_of(graph):
    return {(u, v): weight for u, v, weight in graph.edges(data="weight")}


@seeded
@given(
    links=weighted_links(numbers) | weighted_links(names),
    ends=st.sampled_from([("source", "target"), ("From", "To"), ("bus0", "bus1")]),
    order=st.permutations(range(4)),
    separator=st.sampled_from(",;|\t"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_a_table_with_a_header_is_read_exactly(
    read, links, ends, order, separator, quoting, line_end, encoding, pack
):
    rows = [("id", *ends, "weight")] + [(i, *link, links[link]) for i, link in enumerate(links)]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=line_end)
    writer.writerows([row[column] for column in order] for row in rows)
    assert links_of(read(pack(text.getvalue().encode(encoding)), directed=True).graph) == links


@seeded
@given(links=weighted_links(numbers), separator=st.sampled_from(" ,;\t"))
def test_networkx_edge_lists_are_read_exactly(read, links, separator):
    graph = nx.DiGraph((u, v, {"weight": weight}) for (u, v), weight in links.items())
    text = "\n".join(nx.generate_edgelist(graph, separator))
    assert links_of(read(text, directed=True).graph) == links


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("pattern", ["{}", "r{}", "Bus {}"])
def test_a_bare_list_is_read_exactly_or_rarely_refused(read, pattern, weighted):
    generator, refused = random.Random(0), 0
    for _ in range(200):
        n, first = generator.randint(5, 20), generator.randint(0, 1)
        graph = nx.connected_watts_strogatz_graph(n, generator.choice([2, 4]), 0.5, seed=generator)
        links = [[pattern.format(end + first) for end in link] for link in graph.edges]
        generator.shuffle(links)
        separator = generator.choice(",;\t" if " " in pattern else " ,;\t")
        rows = [link + [str(generator.randint(1, 9))] * weighted for link in links]
        try:
            found = read("\n".join(map(separator.join, rows)), directed=True).graph
        except GraphError:
            refused += 1
        else:
            assert sorted([str(u), str(v)] for u, v in found.edges) == sorted(links)
    assert refused <= 4


FRAGMENTS = [
    *"0123 \t,;|#%\"'{}()\n\n\n", "1 2\n", "a,b\n", "source", "target", "0,5", "->", "{'a': 1}",
    "*Vertices 3\n", "*Edges\n", "p edge 3 1\n", "e ", "% bip\n", "graph [", "]", "sep=;\n",
    "%%MatrixMarket matrix coordinate\n", "3 3 1\n", "é", "²", "[PIPES]\n", "[JUNCTIONS]\n",
    "<NUMBER OF LINKS> 1\n", "~", "mpc.bus = [", "mpc.branch = [", "NODES (\n", "LINKS (\n",
    "a pp b\n", "graph {", "--", '{"links": [', '{"source": 1, "target": 2}',
]  # fmt: skip


@pytest.mark.parametrize("options", [{}, {"header": True}, {"source": 1, "target": 2}])
def test_any_text_gives_a_simple_graph_or_a_graph_error(read, options):
    generator, graphs = random.Random(1), 0
    for _ in range(1500):
        text = "".join(generator.choices(FRAGMENTS, k=generator.randint(0, 12)))
        try:
            graph = read(text, **options).graph
        except GraphError as error:
            assert str(error).isprintable()
        else:
            graphs += 1
            assert "" not in graph
            assert nx.number_of_selfloops(graph) == 0
    assert graphs > 10
