"""Naming the channels and nodes that a certificate is made of, a few numbers at a time."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distopt.arrays import Floats, Ints, sum_by
from distopt.methods.commands import Nodes, command
from distopt.methods.couplings import Couplings
from distopt.methods.exchange import Exchanges
from distopt.methods.part import Part
from distopt.model.channels import Kind
from distopt.model.plan import Plan
from distopt.model.routing import MOST_NAMED, name_nodes

MOST_CHANNELS = 4  # in one message
_MENTION = re.compile(r"\0(\d+)\0")
_MENTION_OF_ENTRIES = re.compile(r"\0(\d+):(\d+):([\d ]+)\0")


class Entry(NamedTuple):
    title: str
    users: list[int]
    is_row: bool
    has_one_price: bool  # and so involves all of its users or none
    is_of_array: bool


@dataclass(frozen=True)
class Legend:
    """The names that node 1 needs for a message."""

    labels: list[str]
    channels: dict[int, Entry]  # those that are shared
    channel_count: int  # of all

    @classmethod
    def of(cls, plan: Plan) -> "Legend":
        channels = {}
        for index in np.flatnonzero(plan.trees.keeper >= 0).tolist():
            channel = plan.channels.all[index]
            is_row = channel.kind != Kind.VARIABLE
            has_one_price = is_row and plan.formulation != "transfers"
            is_of_array = math.prod((channel.whole or channel).shape.dimensions) > 1
            channels[index] = Entry(str(channel), channel.users, is_row, has_one_price, is_of_array)
        return cls([repr(label) for label in plan.network.labels], channels, len(plan.channels.all))


class Next(NamedTuple):
    """The first channel or node that was asked for, and how many there are from it on."""

    first: float
    left: float


def first_of(c: Couplings, numbers: Ints, count: Floats) -> Exchanges[Next]:
    """The least of every group's ``numbers``, and the sum of ``count``, which is by node."""
    negated_first = -numbers.astype(float).min(initial=np.inf)
    found = yield from c.to_node_1({"count": count}, {"negated_first": negated_first})
    return Next(-found["negated_first"], found["count"])


class Direction(Part):
    """The certificate being tried, by copy."""

    def forget(self, is_warm: bool) -> None:
        self.copies = np.zeros(len(self.couplings.node))

    @command
    def channels(self, least_rank: int) -> Exchanges[Next]:
        """Rows rank first: they are what a user would loosen. Then the lower index does."""
        c, kind = self.couplings, self.couplings.trees.kind
        rank = (Kind.TOTAL - kind[c.channel]) * len(kind) + c.channel
        is_wanted = (self.copies != 0) & (rank >= least_rank)
        (moved,) = yield from c.up([is_wanted.astype(float)])
        count = sum_by(c.channel_keeper, c.by_channel(moved) > 0, c.node_count)
        return (yield from first_of(c, rank[is_wanted], count))

    @command
    def entries(self, channel: int, least: int) -> Exchanges[Next]:
        c = self.couplings
        (moved,) = yield from c.up([((self.copies != 0) & (c.channel == channel)).astype(float)])
        entry = np.arange(c.size) - c.start[channel]
        is_wanted = (moved > 0) & (entry >= least)
        return (yield from first_of(c, entry[is_wanted], c.at_keepers(is_wanted)))

    @command
    def users(self, channel: int, least: int) -> Exchanges[Next]:
        c, nodes = self.couplings, self.layout.nodes
        is_moved = c.at_nodes((self.copies != 0) & c.own & (c.channel == channel)) > 0
        is_wanted = is_moved & (nodes >= least)
        return (yield from first_of(c, nodes[is_wanted], is_wanted.astype(float)))


def involved(nodes: Nodes, legend: Legend) -> tuple[str, bool]:
    """What the `Direction` moves, in words, and whether that includes a row."""
    found = nodes.ask(Direction.channels, 0)
    names: list[str] = []
    count, has_row = int(found.left), False
    while found.left and len(names) < MOST_CHANNELS:
        index = int(found.first) % legend.channel_count
        entry = legend.channels[index]
        where = _entries(nodes, index) if entry.is_of_array else ""
        names.append(f"{entry.title} ({_users(nodes, legend, index)}){where}")
        has_row |= entry.is_row
        found = nodes.ask(Direction.channels, int(found.first) + 1)
    if rest := count - len(names):
        # After entries, "and 2 more" would read as more of those.
        names[-1] += f", with {rest} more like them" if where else f" and {rest} more"
    return ", ".join(names), has_row


def unmet(names: str, has_row: bool) -> str:
    if has_row:
        return f"No point is feasible: {names} cannot be met within the nodes' sets."
    return f"No point is feasible: the nodes' sets do not meet in {names}."


def first_few(ask: Callable[[int], Next], most: int) -> tuple[list[int], int]:
    """The first numbers that ``ask`` gives from a least one on, and how many there are in all."""
    found = ask(0)
    first: list[int] = []
    count = int(found.left)
    while found.left and len(first) < most:
        first.append(int(found.first))
        found = ask(first[-1] + 1)
    return first, count


def mention(channel: int) -> str:
    """Stands for a private variable, whose name node 1 is not told, until `spelt_out`."""
    return f"\0{channel}\0"


def spelt_out(message: str, plan: Plan) -> str:
    def name(found: re.Match[str]) -> str:
        channel = plan.channels.all[int(found[1])]
        return f"{channel} ({plan.network.names(channel.users)})"

    def entries(found: re.Match[str]) -> str:
        first = list(map(int, found[3].split()))
        return " at " + plan.channels.all[int(found[1])].name_entries(first, int(found[2]))

    return _MENTION.sub(name, _MENTION_OF_ENTRIES.sub(entries, message))


def _entries(nodes: Nodes, index: int) -> str:
    """A mention of them, since node 1 is not told which entries a piece has."""
    first, count = first_few(lambda least: nodes.ask(Direction.entries, index, least), MOST_NAMED)
    return f"\0{index}:{count}:{' '.join(map(str, first))}\0"


def _users(nodes: Nodes, legend: Legend, index: int) -> str:
    entry = legend.channels[index]
    first, count = first_few(lambda least: nodes.ask(Direction.users, index, least), MOST_NAMED)
    if entry.has_one_price or not count:
        first, count = entry.users[:MOST_NAMED], len(entry.users)
    return name_nodes([legend.labels[node] for node in first], count)
