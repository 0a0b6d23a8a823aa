"""What every format's parser returns, and how that becomes a networkx graph."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, repeat
from typing import Any

import networkx as nx

from distopt.topology.messages import counted, listed, quoted

Attributes = dict[str, Any]

is_plain_integer = re.compile(r"0|-?[1-9][0-9]{0,99}").fullmatch
_STRAY_NAMES = 2  # more names than this among numbers are meant


@dataclass
class Listing:
    """The links of a file as it lists them: names still text, repeats and self-loops still in."""

    form: list[str]
    """How the file was read, in phrases for a person."""
    sources: Sequence[str]
    targets: Sequence[str]
    attributes: Iterable[Attributes] | None = None
    two_way: Iterable[bool] | None = None
    """For each link, whether the format says that it has no direction."""
    nodes: dict[str, Attributes] = field(default_factory=dict)
    """Nodes that the file lists in their own right, linked or not."""
    declared_nodes: int = 0
    notices: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, form: str, links: Iterable[tuple[str, str, Attributes]], **rest: Any) -> "Listing":
        """For a format that is read a link at a time, and not by columns."""
        sources, targets, attributes = list(zip(*links, strict=True)) or ((), (), ())
        return cls([form], sources, targets, attributes, **rest)

    @cached_property
    def names(self) -> list[str]:
        """Every node, in order of appearance."""
        ends = chain.from_iterable(zip(self.sources, self.targets, strict=True))
        return list(dict.fromkeys(chain(self.nodes, ends)))

    def use_labels_if_unique(self) -> None:
        """Call nodes by their `label` attribute, unless that would merge or lose any."""
        labels = {name: str(data.get("label", "")) for name, data in self.nodes.items()}
        is_whole = labels.keys() >= {*self.sources, *self.targets}
        if not is_whole or len(set(labels.values()) - {""}) < len(labels):
            self.form.append("nodes by id, as labels are repeated or missing")
            return
        self.form.append("nodes by label")
        self.sources = [labels[name] for name in self.sources]
        self.targets = [labels[name] for name in self.targets]
        self.nodes = {labels[name]: data for name, data in self.nodes.items()}


def assemble(listing: Listing, directed: bool) -> tuple[nx.Graph, list[str]]:
    """The simple graph of `listing`, and notices of whatever it leaves out or finds odd."""
    names, notices = listing.names, list(listing.notices)
    labels: dict[str, Hashable]
    if all(map(is_plain_integer, names)):
        labels = {name: int(name) for name in names}
    else:
        labels = {name: name for name in names}
        notices += _stray_text(names) + _lookalikes(names)
    if listing.declared_nodes > len(names):
        notices.append(
            f"the file declares {listing.declared_nodes:,} nodes, but only {len(names):,} have "
            "a link. The others are left out."
        )

    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(labels.values())
    graph.add_nodes_from((labels[name], data) for name, data in listing.nodes.items())
    return graph, notices + _add_links(graph, listing, labels)


def _add_links(graph: nx.Graph, listing: Listing, labels: dict[str, Hashable]) -> list[str]:
    loops = repeats = disagreements = 0
    has_link = graph.has_edge

    def new_links() -> Iterable[tuple[Any, ...]]:
        nonlocal loops, repeats, disagreements
        for u, v, data, two_way in zip(
            map(labels.get, listing.sources),
            map(labels.get, listing.targets),
            listing.attributes or repeat({}),
            (graph.is_directed() and listing.two_way) or repeat(False),
            strict=False,
        ):
            if u == v:
                loops += 1
                continue
            if has_link(u, v):
                repeats += 1
                disagreements += graph.get_edge_data(u, v) != data
            else:
                yield (u, v, data) if data else (u, v)
            if two_way and not has_link(v, u):
                yield v, u, data

    graph.add_edges_from(new_links())
    changes = []
    if repeats:
        kept = f" ({disagreements:,} with other attributes; the first listing's are kept)"
        changes.append(f"merged {counted(repeats, 'repeated link')}{kept if disagreements else ''}")
    if loops:
        changes.append(f"dropped {counted(loops, 'self-loop')}")
    return [" and ".join(changes) + "."] if changes else []


def _stray_text(names: list[str]) -> list[str]:
    """A name or two among numbers is often a typing slip, or a marker for a missing end."""
    text = [name for name in names if not is_plain_integer(name)]
    if len(text) > _STRAY_NAMES or len(text) >= len(names) - len(text):
        return []
    return [f"every label is text, because of {listed(text)}; all the others are integers."]


def _lookalikes(names: list[str]) -> list[str]:
    """Two spellings of one name would split its node in two."""
    seen: dict[str, str] = {}
    for name in names:
        key = name
        if not name.isascii():
            key = unicodedata.normalize("NFKC", name).replace("\u200b", "")
        key = " ".join(key.casefold().split()).removesuffix(".0")
        if (other := seen.setdefault(key, name)) != name:
            return [
                f"{quoted(other)} and {quoted(name)} are read as two nodes. "
                "If they are one, spell them alike."
            ]
    return []
