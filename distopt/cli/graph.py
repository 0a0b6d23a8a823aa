"""``distopt graph``, and the options by which every subcommand takes a graph."""

from __future__ import annotations

import argparse
import json
import os
import sys
from dataclasses import fields
from typing import TYPE_CHECKING

from distopt.errors import GraphError
from distopt.topology.hints import FORMATS, Hints

if TYPE_CHECKING:
    import networkx as nx

    from distopt.topology.reading import LoadedGraph

GRAPH_HELP = (
    "a graph file, - for standard input, or a generated graph: ring:20, path:20, star:20, "
    "grid:5x5, complete:8, random:50,degree=4,seed=1"
)


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "graph",
        help="describe or draw a graph",
        description="Say how a graph file is read, and how well its nodes are connected.",
    )
    parser.add_argument("graph", metavar="GRAPH", help=GRAPH_HELP)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument("--draw", metavar="FILE", help="save a picture: .png, .svg or .pdf")
    add_graph_options(parser)
    parser.set_defaults(run=run)


def add_graph_options(parser: argparse.ArgumentParser) -> None:
    """The flags that `load_graph` reads."""
    add = parser.add_argument_group("reading the graph").add_argument
    add("--directed", action="store_true", help="keep each link's direction")
    add("--largest-component", action="store_true", help="leave out all other components")
    add("--source", metavar="COLUMN", help="where links start: a name, or a number from 1")
    add("--target", metavar="COLUMN", help="where links end")
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the first row is a header or counts, and so not a link",
    )
    add("--separator", metavar="CHAR", help="the character between cells, or tab or space")
    add("--comments", metavar="CHARS", help="what begins a comment (default #%%; '' for nothing)")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1250")
    add("--format", metavar="NAME", help=f"for rows that could be several: {', '.join(FORMATS)}")


def load_graph(spec: str, arguments: argparse.Namespace) -> nx.Graph:
    """The graph that `spec` names. Notices go to standard error."""
    from distopt.topology.components import components, describe_components
    from distopt.topology.overview import DISCONNECTED

    graph = _read(spec, arguments).graph
    if len(parts := components(graph)) > 1:
        heading = f"the graph has {len(parts):,} components."
        _notify("\n  ".join([heading, *describe_components(parts), DISCONNECTED]))
    return graph


def run(arguments: argparse.Namespace) -> int:
    from distopt.topology.measures import measure
    from distopt.topology.overview import summary_text, summary_values

    reading = _read(arguments.graph, arguments)
    if arguments.draw is not None:
        from distopt.topology.drawing import draw

        draw(reading.graph, arguments.draw, title=os.path.basename(arguments.graph))
    measures = measure(reading.graph)
    if arguments.json:
        print(json.dumps(summary_values(reading, measures), indent=2))
    else:
        encoding = sys.stdout.encoding or "utf-8"  # a name may not fit the terminal's
        print(summary_text(reading, measures).encode(encoding, "backslashreplace").decode(encoding))
    return 0


def _read(spec: str, arguments: argparse.Namespace) -> LoadedGraph:
    from distopt.topology.components import keep_largest_component
    from distopt.topology.generated import generate, is_description
    from distopt.topology.reading import LoadedGraph, read_file

    options = Hints(**{field.name: getattr(arguments, field.name) for field in fields(Hints)})
    if is_description(spec) and not os.path.exists(spec):
        reading = LoadedGraph(generate(spec, options.directed), f"generated from {spec}", [])
        if options != Hints(options.directed):
            raise GraphError("A generated graph has no file to read. Leave out the file options.")
    else:
        reading = read_file(spec, options)
    if arguments.largest_component and (notice := keep_largest_component(reading.graph)):
        reading.notices.append(notice)
    for notice in reading.notices:
        _notify(notice)
    return reading


def _notify(notice: str) -> None:
    print(f"distopt: {notice}", file=sys.stderr)
