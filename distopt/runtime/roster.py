"""Who is in a run and how they are linked. A change makes another roster, or is refused."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import count
from typing import Any

import numpy as np

from distopt.errors import GraphError, ModelError
from distopt.model.flows import Flows, SavedFlows, to_save, with_present_flows, with_saved_flows
from distopt.model.node import Node
from distopt.model.outline import Outline, outline
from distopt.model.routing import Network
from distopt.model.standard import Kin, StandardNode, reconcile_nodes, standard_form
from distopt.options import Pin
from distopt.runtime.building import Build

_tickets = count()


@dataclass(eq=False)
class Member:
    """A node for as long as it stays, whatever its number. With no model or build, it relays."""

    model: StandardNode | None = None
    build: Build | None = None
    pin: Pin | None = None  # if it came with one
    outline: Outline | None = None  # of the model as given. A built one's is known once it is built
    saved_flows: SavedFlows = field(default_factory=dict)  # from a checkpoint
    ticket: int = field(default_factory=_tickets.__next__)  # its name at the groups


@dataclass(frozen=True)
class Roster:
    network: Network
    members: list[Member]  # by node
    root: Hashable | None = None  # once the graph has changed, the label of node 1
    flows: Flows = field(default_factory=dict)
    # By `text_of` their labels. A checkpoint needs them for a flow whose users have all left.
    leavers_flows: Mapping[str, SavedFlows] = field(default_factory=dict)
    since: int = 0  # the slot from which it has had these nodes

    @classmethod
    def of(cls, network: Network, nodes: Mapping[Hashable, Node] | Build) -> "Roster":
        if isinstance(nodes, Mapping):
            kinds: dict[Hashable, Kin] = {}
            members = [_given(label, nodes.get(label), kinds) for label in network.labels]
        else:
            members = [Member(build=nodes) for _ in network.labels]
        _take_outlines(members)
        return cls(network, members)

    @property
    def has_changed(self) -> bool:
        return self.root is not None

    @property
    def builds_nodes(self) -> bool:
        return any(member.build for member in self.members)

    @property
    def outlines(self) -> dict[int, Outline]:
        return {n: member.outline for n, member in enumerate(self.members) if member.outline}

    @property
    def all_flows(self) -> Flows:
        """With those of a checkpoint, which only an outline can tie to their variables."""
        flows = self.flows
        for member in self.members:
            if member.saved_flows and member.outline:
                flows = with_saved_flows(flows, member.saved_flows, member.outline)
        return flows

    def opened_to_change(self, root: int) -> "Roster":
        """It remembers what holds now, and must still hold after a change."""
        flows = with_present_flows(self.all_flows, self.outlines)
        return replace(self, root=self.network.labels[root], flows=flows)

    def without(self, labels: Sequence[Hashable]) -> "Roster":
        """If node 1 leaves, the nearest that stays takes over."""
        network, gone = self.network, {self._number(label) for label in labels}
        staying = [n for n in range(len(self.members)) if n not in gone]
        if not any(self.members[n].outline for n in staying):
            raise GraphError(
                "No node with a model would be left. Add another first, or close the run."
            )
        near = network.tree(network.number[self.root], set(range(len(self.members))))
        root = next(n for n in [*near, *staying] if n not in gone)
        links = [link for link in network.links if gone.isdisjoint(link)]
        outlines = {text_of(network.labels[n]): self.members[n].outline for n in sorted(gone)}
        flows = {text: to_save(self.flows, own) for text, own in outlines.items() if own}
        return replace(
            self,
            leavers_flows={
                text: own for text, own in {**self.leavers_flows, **flows}.items() if own
            },
            network=network.changed([network.labels[n] for n in staying], network.labelled(links)),
            members=[self.members[n] for n in staying],
            root=network.labels[root],
        )

    def with_node(self, label: Any, source: Any, links: Any, pin: Pin | None) -> "Roster":
        network = self.network
        if label is None or not isinstance(label, Hashable):
            raise GraphError("It cannot be a node's label. Use a number, text or a tuple.")
        if label in network.number:
            raise GraphError("It is in the graph already. Remove it first, or use another label.")
        if isinstance(links, str | bytes) or not isinstance(links, Iterable):
            raise GraphError(f"links must be a list of its neighbours, as in links=[{links!r}].")
        if pin is not None and not isinstance(pin, str | Mapping):
            raise ModelError("pin must be a Ray resource's name or a dict of labels.")
        new = [(network.labels[self._number(other)], label) for other in links]
        members = [
            *self.members,
            Member(build=source) if callable(source) else _given(label, source, {}),
        ]
        leavers_flows = dict(self.leavers_flows)
        members[-1].pin, members[-1].saved_flows = pin, leavers_flows.pop(text_of(label), {})
        _take_outlines(members)
        changed = network.changed([*network.labels, label], network.labelled(network.links) + new)
        return replace(self, network=changed, members=members, leavers_flows=leavers_flows)

    def without_link(self, a: Hashable, b: Hashable) -> "Roster":
        """In a directed graph, in both directions."""
        ends = {self._number(a), self._number(b)}
        links = [link for link in self.network.links if set(link) != ends]
        if len(links) == len(self.network.links):
            raise GraphError("There is no such link.")
        return self._linked(links)

    def with_link(self, a: Hashable, b: Hashable) -> "Roster":
        tail, head = self._number(a), self._number(b)
        if tail == head or head in self.network.neighbours[tail]:
            raise GraphError("A link needs two nodes." if tail == head else "It is there already.")
        link = (tail, head) if self.network.is_directed or tail < head else (head, tail)
        return self._linked([*self.network.links, link])

    def with_links(self, pairs: Any) -> "Roster":
        found = list(pairs) if isinstance(pairs, Iterable) else [pairs]
        if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in found):
            raise GraphError("mend must be a list of pairs of nodes, as in mend=[(0, 2)].")
        return reduce(lambda roster, pair: roster.with_link(*pair), found, self)

    def _linked(self, links: list[tuple[int, int]]) -> "Roster":
        network = self.network
        return replace(self, network=network.changed(network.labels, network.labelled(links)))

    def _number(self, label: Any) -> int:
        if not isinstance(label, Hashable) or label not in self.network.number:
            raise GraphError(f"Node {label!r} is not in the graph. {self.network.hint(label)}")
        return self.network.number[label]


def text_of(label: Hashable) -> str:
    """Its name in a checkpoint."""
    return repr(label.item() if isinstance(label, np.generic) else label)


def _given(label: Hashable, node: Node | None, kinds: dict[Hashable, Kin]) -> Member:
    return Member(None if node is None else standard_form(label, node, kinds))


def _take_outlines(members: list[Member]) -> None:
    reconcile_nodes(member.model for member in members if member.model)
    for member in members:
        if member.model and not member.outline:
            member.outline = outline(member.model)
