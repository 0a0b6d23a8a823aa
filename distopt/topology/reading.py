"""Read a graph file."""

import os

import networkx as nx


def read_graph(
    path: str | os.PathLike[str],
    *,
    directed: bool = False,
    source: str | int | None = None,
    target: str | int | None = None,
) -> nx.Graph:
    """Read a plain edge list of integer labels."""
    kind = nx.DiGraph if directed else nx.Graph
    return nx.read_edgelist(path, nodetype=int, create_using=kind)
