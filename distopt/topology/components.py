"""The connected parts of a graph. Messages cross a link both ways, so direction plays no part."""

from collections.abc import Hashable

import networkx as nx

from distopt.topology.messages import counted, listed

_SHOWN = 5


def components(graph: nx.Graph) -> list[list[Hashable]]:
    """Largest first; ties, and the nodes within each, keep the graph's own order."""
    find = nx.weakly_connected_components if graph.is_directed() else nx.connected_components
    place = {node: index for index, node in enumerate(graph)}
    parts = [sorted(part, key=place.__getitem__) for part in find(graph)]
    return sorted(parts, key=len, reverse=True)


def keep_largest_component(graph: nx.Graph) -> str | None:
    """Remove every other component from `graph`, and say what went if anything did."""
    _, *others = components(graph)
    if not others:
        return None
    before = len(graph)
    graph.remove_nodes_from(node for part in others for node in part)
    return (
        f"kept the largest component, {len(graph):,} of {before:,} nodes, "
        f"and left out {counted(len(others), 'other')}."
    )


def describe_components(parts: list[list[Hashable]]) -> list[str]:
    """A line for each of the largest components, with a few of its nodes to know it by."""
    lines = [f"{counted(len(part), 'node')}: {listed(part, _SHOWN)}" for part in parts[:_SHOWN]]
    if rest := parts[_SHOWN:]:
        lines.append(f"and {len(rest):,} more, of at most {counted(len(rest[0]), 'node')}")
    return lines
