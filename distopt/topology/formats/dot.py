"""Graphviz's DOT, through Graphviz's own parser and networkx.

networkx's other reader, on pydot, drops every subgraph and takes `a:port` for a node.
"""

import os
import re
import tempfile
from contextlib import suppress
from typing import Any

import networkx as nx

from distopt.errors import GraphError
from distopt.topology.formats.markup import through_networkx
from distopt.topology.listing import Listing
from distopt.topology.messages import line_error, relayed
from distopt.topology.values import plain_value

_END = "distopt_reached_the_end"
_STDERR = 2


def parse_dot(text: str) -> Listing:
    return through_networkx("DOT", lambda: _graph(text))


def _graph(text: str) -> nx.Graph:
    text = re.sub(r'\bcharset(?="?\s*=)', "encoding", text)  # it has been decoded already
    parsed = _parse(text)
    try:
        graph = nx.nx_agraph.from_agraph(parsed)
    except TypeError:  # Graphviz takes such a node for one with no name
        raise GraphError("a name in this DOT file is empty or begins with %. Rename it.") from None
    # Graphviz stops at the brace that closes the first graph, and says nothing of the rest.
    body, brace, rest = text.rpartition("}")
    marked = _parse(f"{body} graph [{_END}=1] {brace}")
    if _END not in dict(marked.graph_attr) or re.search(r"(?m)^[^#/\n]*\w.*-[->]", rest):
        raise GraphError(
            "more follows the brace that closes this DOT graph. "
            "Pair up the braces, and save each graph in a file of its own."
        )
    for kind, items in (("node", graph.nodes(data=True)), ("edge", graph.edges(data=True))):
        for *_, data in items:
            given = graph.graph.get(kind, {}) | data  # networkx leaves out what equals a default
            data.clear()
            data |= {
                key: plain_value(cell) for key, cell in given.items() if cell not in ("", r"\N")
            }
    return graph


def _parse(text: str) -> Any:
    """Graphviz tells of a fault only on standard error, and reads on past some."""
    import pygraphviz

    graph = None
    with tempfile.TemporaryFile() as log:
        stderr = os.dup(_STDERR)
        os.dup2(log.fileno(), _STDERR)
        try:
            with suppress(pygraphviz.DotError):
                graph = pygraphviz.AGraph(string=text)
        finally:
            os.dup2(stderr, _STDERR)
            os.close(stderr)
        log.seek(0)
        said = log.read().decode(errors="replace")
    if fault := re.search(r"(syntax .*) in line (\d+)(?: of input)?(.*)", said):
        raise line_error(
            int(fault[2]),
            f"this is not valid DOT: {relayed(fault[1] + fault[3])}. Correct it, "
            "and quote any name that is neither a plain word nor a number.",
        )
    if graph is None:
        raise ValueError(said.strip() or "Graphviz finds no graph in it")
    return graph
