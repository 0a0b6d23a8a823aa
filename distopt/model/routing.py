"""Which links carry a quantity that only some nodes share."""

import copy
from collections import deque
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # actors import this file, and start sooner without networkx
    import networkx as nx

Link = tuple[Hashable, Hashable]
MOST_NAMED = 6  # nodes in one message


def name_nodes(first: Sequence[str], count: int) -> str:
    """For messages: "node 3", or "nodes 1, 2, 3 and 40 more". ``first`` need not list them all."""
    return f"node{'s' * (count > 1)} {name_some(first, count)}"


def name_some(first: Sequence[str], count: int) -> str:
    if count == 1:
        return first[0]
    last = f"{count - MOST_NAMED + 1} more" if count > MOST_NAMED else first[-1]
    return f"{', '.join(first[: min(MOST_NAMED, count) - 1])} and {last}"


class Network:
    """The graph with its nodes numbered, without self-loops or repeated links."""

    def __init__(self, graph: "nx.Graph") -> None:
        self.is_directed: bool = graph.is_directed()
        self._take(list(graph), graph.edges())

    def changed(self, labels: list[Hashable], links: Iterable[Link]) -> "Network":
        network = copy.copy(self)
        network._take(labels, links)
        return network

    def labelled(self, links: Iterable[tuple[int, int]]) -> list[Link]:
        return [(self.labels[a], self.labels[b]) for a, b in links]

    def _take(self, labels: list[Hashable], links: Iterable[Link]) -> None:
        self.labels = labels
        self.number = {label: k for k, label in enumerate(self.labels)}
        pairs = ((self.number[a], self.number[b]) for a, b in links)
        self.links = list(dict.fromkeys(pair for pair in pairs if pair[0] != pair[1]))
        self._heads: list[list[int]] = [[] for _ in self.labels]
        either_way: list[set[int]] = [set() for _ in self.labels]
        for tail, head in self.links:
            self._heads[tail].append(head)
            either_way[tail].add(head)
            either_way[head].add(tail)
        self.neighbours = [sorted(nodes) for nodes in either_way]
        self.component: dict[int, int] = {}
        everyone = set(range(len(self.labels)))
        for node in range(len(self.labels)):
            if node not in self.component:
                self.component |= dict.fromkeys(self.tree(node, everyone), node)

    def difference_from(self, graph: "nx.Graph") -> str | None:
        """A node or link that only one of the two has, if there is any."""
        for label in (*self.labels, *graph):
            if label not in graph or label not in self.number:
                return f"node {label!r}"
        pairs = {(self.number[a], self.number[b]) for a, b in graph.edges()}
        changed = pairs.symmetric_difference(self.links)
        for a, b in sorted(changed):
            # An undirected link is listed the other way if its first node was removed and put back.
            is_turned = (b, a) in changed
            if a != b and (graph.is_directed() or not is_turned):
                return f"the link from {self.labels[a]!r} to {self.labels[b]!r}"
        return None

    def names(self, nodes: Iterable[int]) -> str:
        labels = [repr(self.labels[node]) for node in nodes]
        return name_nodes(labels, len(labels))

    def hint(self, missing: Hashable) -> str:
        """Advice for a label that is not in the graph, which is most often 1 for "1"."""
        for label in self.labels:
            if str(label) == str(missing):
                return f"The graph has {label!r}, of type {type(label).__name__}: use that."
        more = ", ..." if len(self.labels) > 5 else ""
        return f"Use one of its labels: {', '.join(map(repr, self.labels[:5]))}{more}"

    def connect(self, terminals: Iterable[int]) -> set[int]:
        """The terminals, which lie in one component, and few enough relays to join them.

        The fewest is NP-hard to find. This joins the nearest terminal next, by a shortest path,
        and then drops every relay that the others make needless.
        """
        wanted = set(terminals)
        members = set(self.tree(min(wanted), wanted))
        while not wanted <= members:
            path = self._path_to_nearest(members, wanted)
            members.update(path, self.tree(path[0], wanted - members))
        for relay in sorted(members - wanted):
            if len(self.tree(min(wanted), members - {relay})) == len(members) - 1:
                members.remove(relay)
        return members

    def links_among(self, members: set[int]) -> list[tuple[int, int]]:
        return [(a, b) for a in sorted(members) for b in self._heads[a] if b in members]

    def tree(self, root: int, members: set[int]) -> dict[int, tuple[int, int]]:
        """Each reachable member's (parent, depth) in a breadth-first tree, the shallowest."""
        found = {root: (-1, 0)}
        frontier = deque([root])
        while frontier:
            node = frontier.popleft()
            for neighbour in self.neighbours[node]:
                if neighbour in members and neighbour not in found:
                    found[neighbour] = (node, found[node][1] + 1)
                    frontier.append(neighbour)
        return found

    def _path_to_nearest(self, sources: set[int], targets: set[int]) -> list[int]:
        """From the nearest target outside ``sources``, back to the last node before them."""
        previous = dict.fromkeys(sorted(sources), -1)
        frontier = deque(previous)
        while (node := frontier.popleft()) in sources or node not in targets:
            for neighbour in self.neighbours[node]:
                if neighbour not in previous:
                    previous[neighbour] = node
                    frontier.append(neighbour)
        path = [node]
        while previous[path[-1]] not in sources:
            path.append(previous[path[-1]])
        return path
