"""The quantities of a whole problem: each variable, queued constraint and total, listed once."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import cvxpy as cp
import numpy as np

from distopt.arrays import Floats, Ints
from distopt.errors import ModelError
from distopt.model.identity import Origin
from distopt.model.node import Total
from distopt.model.outline import Outline, RowOutline, Shape, VariableOutline
from distopt.model.owners import deal_entries, deciders
from distopt.model.pieces import Holding, cut_up, packed_order
from distopt.model.routing import MOST_NAMED, Network, name_some


class Kind(IntEnum):
    VARIABLE = 0
    QUEUED = 1
    TOTAL = 2


@dataclass
class Channel:
    kind: Kind
    name: str
    shape: Shape
    users: list[int] = field(default_factory=list)  # the nodes whose own models hold it
    equality: bool = True
    leaf: cp.Variable | None = None
    total: Total | None = None
    # Of a piece of a common variable.
    whole: "Channel | None" = None
    entries: Ints | None = None
    readers: list[int] = field(default_factory=list)  # they have it only in their updates
    # By node, if entries have different owners. The first is then the user, and the rest readers.
    dealt: dict[int, Ints] = field(default_factory=dict)
    moves_a_state: bool = False
    is_carried: bool = False  # whether a total's bound is in a node's term

    @property
    def is_common(self) -> bool:
        return self.kind == Kind.VARIABLE and len(self.users) > 1

    @property
    def sign(self) -> float:
        """A total with at_least= is held negated, so that every inequality is an upper limit."""
        return -1.0 if self.total and self.total.sense == "at_least" else 1.0

    def is_decided_at(self, node: int) -> bool:
        """Of a node that has this variable."""
        return node in self.dealt or node not in self.readers

    def bound(self) -> Floats:
        if self.total is None or self.is_carried:
            return np.zeros(self.shape.size)
        value = self.total._bound_value()
        self.total._check_shape(value.shape, self.shape.dimensions)
        full = np.broadcast_to(value.item() if value.size == 1 else value, self.shape.dimensions)
        return self.sign * full.ravel(order="F")

    def name_entries(self, first: list[int], count: int) -> str:
        """As the user would index them. ``first`` are the first few of ``count`` real numbers."""
        size = self.shape.size // (1 + self.shape.is_complex)
        entries = np.unique(np.array(first) % size)
        count = len(entries) if len(first) == count else count
        numbers = entries if self.entries is None else self.entries[entries]
        return name_entries(numbers, count, (self.whole or self).shape.dimensions)

    def __str__(self) -> str:
        kind = ("variable", "queued constraint", "total")[self.kind]
        return f"{kind} {self.name!r}"


class Channels:
    """``all`` lists them. ``variables[node]`` and ``rows[node]`` index it, in the node's order.

    A variable that is cut up has a channel for each piece, and ``declared`` has it whole.
    """

    def __init__(self, network: Network, outlines: Mapping[int, Outline], each_slot: bool) -> None:
        self.all: list[Channel] = []
        self.variables: dict[int, list[int]] = {}
        self.rows: dict[int, list[int]] = {}
        self._labels = network.labels
        self._uses: dict[int, dict[int, VariableOutline]] = defaultdict(dict)  # by channel, node
        self._by_id: dict[int, int] = {}
        self._by_origin: dict[Origin, int] = {}
        self._by_name: dict[str, int] = {}
        for node, outline in sorted(outlines.items()):
            self.variables[node] = [self._variable(node, v) for v in outline.variables]
            self.rows[node] = [self._row(node, k, row) for k, row in enumerate(outline.rows)]
        for index, uses in self._uses.items():
            dealt = self.all[index].dealt = deal_entries(uses)
            self._assign(index, uses, [min(dealt)] if dealt else deciders(network, uses, each_slot))
        self._make_names_distinct()
        self.declared, self._outlines = list(self.all), outlines
        self.cut: dict[int, list[int]] = {}  # by the index of such a variable, those of its pieces
        self.holdings: dict[int, dict[int, Holding]] = {node: {} for node in outlines}

    def cut_variables(self) -> None:
        """Those that are common, and of which some user leaves out some entries."""
        positions: dict[int, dict[int, int]] = defaultdict(dict)  # by channel, and then node
        for node, indices in self.variables.items():
            for position, index in enumerate(indices):
                if self.all[index].is_common:
                    positions[index][node] = position
        for index, own in sorted(positions.items()):
            used = {node: self._outlines[node].variables[k].entries for node, k in own.items()}
            if any(entries is not None for entries in used.values()):
                self._cut(index, used)

    def _cut(self, index: int, used: Mapping[int, Ints | None]) -> None:
        whole = self.all[index]
        assert whole.leaf is not None
        everything, is_complex = np.arange(whole.leaf.size), whole.shape.is_complex
        is_mirrored = whole.leaf.attributes["symmetric"]
        if is_mirrored and any(entries is None for entries in used.values()):
            return  # that node has each number twice, and the two must stay in one channel
        in_full = {node: everything if own is None else own for node, own in used.items()}
        held: dict[int, dict[int, Ints]] = {node: {} for node in used}  # by node, and then channel
        for entries, users in cut_up(len(everything), in_full):
            shape = Shape((len(entries),), len(entries) * (1 + is_complex), is_complex)
            piece = Channel(Kind.VARIABLE, whole.name, shape, users, whole=whole, entries=entries)
            if is_first := self.all[index] is whole:
                self.all[index] = piece
            number = index if is_first else self._new(piece)
            self.cut.setdefault(index, []).append(number)
            for node in users:
                held[node][number] = entries
        for node, pieces in held.items():
            order = packed_order(list(pieces.values()), is_complex)
            self.holdings[node][index] = Holding(used[node], list(pieces), order)

    def _new(self, channel: Channel) -> int:
        self.all.append(channel)
        return len(self.all) - 1

    def _variable(self, node: int, variable: VariableOutline) -> int:
        leaf = variable.leaf
        if leaf is None or leaf.id not in self._by_id:
            index = self._new(Channel(Kind.VARIABLE, variable.name, variable.shape, leaf=leaf))
            if leaf is not None:
                self._by_id[leaf.id] = index
        else:
            index = self._by_id[leaf.id]
        if (other := self._by_origin.setdefault(variable.origin, index)) != index:
            raise ModelError(
                f"Nodes {self._pair(other, node)} hold copies of variable {variable.name!r}, and "
                "build loaded one of them from a pickle. Make common variables outside build, so "
                "that it closes over them."
            )
        self.all[index].users.append(node)
        self._uses[index][node] = variable
        return index

    def _assign(self, index: int, uses: Mapping[int, VariableOutline], users: list[int]) -> None:
        channel = self.all[index]
        channel.users, channel.readers = users, sorted(uses.keys() - users)
        channel.moves_a_state = any(use.moves_a_state for use in uses.values())
        if channel.is_common and uses[users[0]].is_integer:
            raise ModelError(
                f"Variable {channel.name!r} is integer and common to nodes "
                f"{self._pair(index, users[1])}. Only private variables may be integer."
            )

    def _row(self, node: int, position: int, row: RowOutline) -> int:
        total = row.total
        if total is None:
            name = f"queued[{position}]"
            return self._new(Channel(Kind.QUEUED, name, row.shape, [node], row.equality))
        if total.name not in self._by_name:
            channel = Channel(Kind.TOTAL, total.name, row.shape, [], row.equality, total=total)
            self._by_name[total.name] = self._new(channel)
        index = self._by_name[total.name]
        channel = self.all[index]
        assert channel.total is not None
        if channel.total._identity != total._identity:
            raise ModelError(
                f"Two totals are named {total.name!r}, at nodes {self._pair(index, node)}. "
                "Rename one or, if they are the same sum, make the Total once and share it."
            )
        if channel.shape != row.shape and not channel.shape.size == row.shape.size == 1:
            raise ModelError(
                f"The terms of total {total.name!r} at nodes {self._pair(index, node)} have shapes "
                f"{channel.shape.dimensions} and {row.shape.dimensions}. Give all the same shape."
            )
        channel.users.append(node)
        channel.is_carried |= row.carries_bound
        return index

    def _pair(self, index: int, node: int) -> str:
        return f"{self._labels[self.all[index].users[0]]!r} and {self._labels[node]!r}"

    def _make_names_distinct(self) -> None:
        """Results are keyed by name, so a second ``x`` beside the first becomes ``x#2``."""
        common: set[str] = set()
        for channel in self.all:
            if channel.is_common:
                channel.name = unused_name(channel.name, common)
        for node, indices in self.variables.items():
            taken = {self.all[k].name for k in indices if self.all[k].is_common}
            for channel in (self.all[k] for k in indices):
                if channel.users == [node]:
                    channel.name = unused_name(channel.name, taken)


def name_entries(first: Ints, count: int, shape: tuple[int, ...]) -> str:
    """For messages. Entries are numbered column by column, and ``first`` need not list them all."""
    places = np.transpose(np.unravel_index(first[:MOST_NAMED], shape, order="F")).tolist()
    names = [str(own[0] if len(own) == 1 else own) for own in places]
    return f"{'entry' if count == 1 else 'entries'} {name_some(names, count)}"


def unused_name(name: str, taken: set[str]) -> str:
    candidate, count = name, 1
    while candidate in taken:
        count += 1
        candidate = f"{name}#{count}"
    taken.add(candidate)
    return candidate
