"""``distopt graph``, and the options by which every subcommand takes a graph."""

from __future__ import annotations

import argparse
import json
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import networkx as nx


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("graph", help="describe a graph file")
    parser.add_argument("graph", metavar="GRAPH")
    add_graph_options(parser)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.set_defaults(run=run)


def add_graph_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the graph")
    group.add_argument("--directed", action="store_true", help="keep each link's direction")
    group.add_argument("--source", metavar="COLUMN", help="the column where links start")
    group.add_argument("--target", metavar="COLUMN", help="the column where links end")


def load_graph(spec: str, arguments: argparse.Namespace) -> nx.Graph:
    from distopt.topology.reading import read_graph

    return read_graph(
        spec, directed=arguments.directed, source=arguments.source, target=arguments.target
    )


def run(arguments: argparse.Namespace) -> int:
    import networkx as nx

    graph = load_graph(arguments.graph, arguments)
    components = nx.number_connected_components(graph.to_undirected(as_view=True))
    print(json.dumps({"nodes": len(graph), "links": graph.size(), "components": components}))
    return 0
