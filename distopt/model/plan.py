"""The plan: which node holds a copy of what, which links tie the copies, and who solves what."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from distopt.arrays import Floats, Ints, joined
from distopt.errors import GraphError, ModelError
from distopt.model.channels import Channel, Channels, Kind
from distopt.model.checks import common_sense
from distopt.model.exact_part import exact_outlines
from distopt.model.narrowing import check_bounds
from distopt.model.outline import Outline
from distopt.model.owners import check_keepers
from distopt.model.pieces import Holding
from distopt.model.regime import Regime, SlotRules
from distopt.model.routing import Network
from distopt.model.trees import Trees, grow
from distopt.model.wiring import tabulate

# How a total is met: by transfers across links, by a sum up a tree, or by estimates as in (77).
Formulation = Literal["transfers", "tree", "replicated"]

# Each estimate is a subproblem in every slot, and each entry a number sent in every slot.
MOST_ESTIMATES = 10_000
MOST_REPLICATED_QUEUE_ENTRIES = 5_000_000
# Samples of the States: enough to draw or, since every checkpoint holds them, to show a trend.
_LONG_TRACE, _SHORT_TRACE, _TRACE_NUMBERS = 512, 64, 50_000
_ORDINARY = Regime()


class Parted(GraphError):
    sides = ""  # completes "It would part ..."


@dataclass(frozen=True)
class Excerpt:
    """A part of one node's model that other nodes need: the set of some variables, and terms."""

    node: int
    variables: tuple[int, ...]  # positions in that node's model, as are the rows
    rows: tuple[int, ...] = ()
    # True keeps only the constraints that hold nothing else: the paper's Θ, for a relay.
    alone: bool = False
    # True also leaves out those with Parameters, whose changes would not reach the holder.
    is_fixed: bool = False


@dataclass
class Share:
    """A model, or an excerpt of another node's, with the channel behind each position in use."""

    excerpt: Excerpt | None
    variables: dict[int, int]
    rows: dict[int, int] = field(default_factory=dict)
    holdings: dict[int, Holding] = field(default_factory=dict)  # by channel, if that was cut up
    read: dict[int, int] = field(default_factory=dict)  # like `variables`, but others decide these
    dealt: dict[int, Ints] = field(default_factory=dict)  # by channel, if it decides only these


class Plan:
    def __init__(
        self,
        network: Network,
        outlines: Mapping[int, Outline],
        formulation: Formulation,
        root: int,
        may_cut: bool = True,
        regime: Regime = _ORDINARY,
    ) -> None:
        """Variables are cut up only where totals are transfers: the paper's θ is whole."""
        self.network, self.outlines, self.formulation = network, outlines, formulation
        self.maximize = common_sense(
            {network.labels[n]: outlines[n].maximize for n in sorted(outlines)}
        )
        check_keepers(network, outlines)
        self.regime, self.states = regime, [s for own in outlines.values() for s in own.states]
        self.channels = channels = Channels(network, outlines, regime.each_slot)
        self._exact = {k for k, channel in enumerate(channels.all) if self._is_exact(channel)}
        # Whether a slot is more than each node's answer to prices and to its own events.
        self.is_controlled = any(regime) or bool(self.states or self._exact)
        self.is_online = self.is_controlled or any(own.is_online for own in outlines.values())
        self.has_events = any(outline.has_events for outline in outlines.values())
        if may_cut and formulation == "transfers":
            channels.cut_variables()
        self.shares: dict[int, list[Share]] = defaultdict(list)
        self._root = root
        self._holders: dict[int, set[int]] = {}
        self._links: dict[int, list[tuple[int, int]]] = {}
        self._trees: dict[int, dict[int, tuple[int, int]]] = {}
        self._connected: dict[frozenset[int], set[int]] = {}
        self._extra_users: dict[int, set[int]] = defaultdict(set)

        for channel in channels.all:
            self._check_connected(channel)
        for index, channel in enumerate(channels.all):
            if channel.kind != Kind.VARIABLE:
                self._route_row(index, channel)
        for node in outlines:
            rows = {k: c for k, c in enumerate(channels.rows[node]) if node in self._holders[c]}
            variables = dict(enumerate(channels.variables[node]))
            decided = {k: c for k, c in variables.items() if channels.all[c].is_decided_at(node)}
            read = {k: c for k, c in variables.items() if k not in decided}
            dealt = {c: own[node] for c in decided.values() if (own := channels.all[c].dealt)}
            share = Share(None, decided, rows, channels.holdings[node], read, dealt)
            self.shares[node].append(share)
        if formulation == "replicated":
            self._replicate()
        for index, channel in enumerate(channels.all):
            if channel.kind == Kind.VARIABLE and index not in self._holders:
                self._route_variable(index, channel)
        self.wiring = tabulate(channels.all, self._holders, self._links, self._trees)
        # What holds in every slot is a static problem of its own, among the nodes that have it.
        inner = exact_outlines(network, channels, outlines, self._exact)
        self.exact = Plan(network, inner, "transfers", root, may_cut=False) if inner else None
        # It may choose other relays, and those must be running too.
        relays = np.flatnonzero(self.exact.trees.parent >= 0).tolist() if self.exact else []
        self.trees: Trees = grow(network, channels, self.wiring, self._seats(), root, relays)

    @property
    def trace_length(self) -> int:
        entries = sum(state.shape.size for state in self.states)
        return entries and min(max(_TRACE_NUMBERS // entries, _SHORT_TRACE), _LONG_TRACE)

    def slot_rules(self) -> SlotRules | None:
        if not self.is_online:
            return None
        channels = self.channels
        return SlotRules(
            self.regime.is_open,
            np.isin(np.arange(len(self.channels.all)), list(self._exact)),
            np.array([bool(channel.dealt) for channel in self.channels.all], bool),
            {(n, k): own for k, c in enumerate(channels.all) for n, own in c.dealt.items()},
            [
                (node, index)
                for node, outline in self.outlines.items()
                for use, index in zip(outline.variables, channels.variables[node], strict=True)
                if channels.all[index].readers and use.moves_a_state and not use.is_added_up
            ],
            has_targets=any(state.has_target for state in self.states),
            has_queues=any(state.is_queue for state in self.states),
            trace_length=self.trace_length,
        )

    def bounds(self) -> Floats:
        """Every coordinate's, at the Parameters' present values."""
        for index in self.channels.cut:
            check_bounds(self.channels.declared[index].leaf)
        return joined([channel.bound() for channel in self.channels.all])

    def excerpts(self) -> set[Excerpt]:
        return {s.excerpt for shares in self.shares.values() for s in shares if s.excerpt}

    def _is_exact(self, channel: Channel) -> bool:
        """Where totals are transfers there is one answer, which meets all of them anyway."""
        if channel.total is not None and self.formulation != "transfers":
            return self.regime.each_slot or channel.total.each_slot
        return self.regime.each_slot and channel.is_common

    def _check_connected(self, channel: Channel) -> None:
        component, members = self.network.component, channel.users + channel.readers
        if apart := [node for node in members if component[node] != component[members[0]]]:
            fault = Parted(
                f"The graph does not connect {self.network.names([members[0], apart[0]])}, which "
                f"share {channel}: they lie in different components. Add a link or a path between "
                "them, or keep one component (--largest-component)."
            )
            near, far = map(self.network.names, (sorted(set(members) - set(apart)), sorted(apart)))
            fault.sides = f"{near} from {far}, which share {channel}"
            raise fault

    def _connect(self, terminals: Iterable[int]) -> set[int]:
        key = frozenset(terminals)
        if key not in self._connected:
            self._connected[key] = self.network.connect(key)
        return self._connected[key]

    def _owner(self, channel: Channel) -> int:
        """The node that keeps a row's queue: node 1 for a total that it can reach."""
        first, component = channel.users[0], self.network.component
        reaches_root = component[first] == component[self._root]
        return self._root if len(channel.users) > 1 and reaches_root else first

    def _seats(self) -> dict[int, set[int]]:
        """A row is measured at all of its users, even where only its owner holds a port for it."""
        seats = {}
        for index, channel in enumerate(self.channels.all):
            holders = self._holders[index]
            if not holders.issuperset(channel.users):
                seats[index] = self._connect([*holders, *channel.users])
            elif channel.kind != Kind.VARIABLE or len(holders) > 1:
                seats[index] = holders
        return seats

    def _route_row(self, index: int, channel: Channel) -> None:
        owner = self._owner(channel)
        if self.formulation == "tree":
            self._holders[index] = self._connect([owner, *channel.users])
            self._trees[index] = self.network.tree(owner, self._holders[index])
        elif self.formulation == "replicated":
            self._holders[index] = {owner}
        elif channel.kind == Kind.QUEUED:
            self._holders[index] = set()  # it stays an ordinary constraint of its node
        else:
            self._holders[index] = self._connect(channel.users)
            self._links[index] = self.network.links_among(self._holders[index]) or [(owner, owner)]

    def _route_variable(self, index: int, channel: Channel) -> None:
        members = {*channel.users, *channel.readers, *self._extra_users[index]}
        holders = self._holders[index] = self._connect(members)
        if channel.readers:  # their prices go up this tree, and the decision comes down
            self._trees[index] = self.network.tree(channel.users[0], holders)
        if len(holders) == 1 or channel.readers or index in self._exact:
            return
        self._links[index] = self.network.links_among(holders)
        relays = holders.difference(channel.users)
        if relays and self.formulation != "transfers":
            # Under dpp a relay keeps an estimate like any node, in a set that a sharer lends it.
            positions = {n: self.channels.variables[n].index(index) for n in channel.users}
            lender = max(
                positions, key=lambda n: self.outlines[n].variables[positions[n]].has_own_set
            )
            excerpt = Excerpt(lender, (positions[lender],), alone=True, is_fixed=self.is_controlled)
            for relay in sorted(relays):
                self.shares[relay].append(Share(excerpt, {positions[lender]: index}))

    def _replicate(self) -> None:
        """(77) to (79): every node on a total's route estimates the variables of every term."""
        channels = self.channels.all
        routes = {
            index: self._connect([self._owner(channel), *channel.users])
            for index, channel in enumerate(channels)
            if channel.kind == Kind.TOTAL and len(channel.users) > 1
        }
        estimates = entries = 0
        for node, outline in self.outlines.items():
            variable_at = self.channels.variables[node]
            rows = {k: c for k, c in enumerate(self.channels.rows[node]) if c in routes}
            used = sorted({position for k in rows for position in outline.rows[k].uses})
            private = {k: variable_at[k] for k in used if not channels[variable_at[k]].is_common}
            holders = set().union(*(routes[c] for c in rows.values()))
            links = self.network.links_among(holders)
            for index in private.values():
                self._holders[index], self._links[index] = holders, links
                entries += len(links) * channels[index].shape.size
            estimates += len(holders) if private else 0
            if estimates > MOST_ESTIMATES or entries > MOST_REPLICATED_QUEUE_ENTRIES:
                raise ModelError(
                    'totals="replicated" has every node estimate the variables of every other. '
                    f"On these {len(self.network.labels):,} nodes that is over "
                    f"{MOST_ESTIMATES:,} subproblems or {MOST_REPLICATED_QUEUE_ENTRIES:,} queue "
                    'entries in each slot. Use totals="tree" (--totals tree), which needs neither.'
                )
            excerpt = Excerpt(node, tuple(used), tuple(rows))
            for holder in sorted(holders - {node}):
                owned = {k: c for k, c in rows.items() if holder in self._holders[c]}
                # In (77) the terms take node 1's own estimate of θ, so it must hold one.
                needed = {p: variable_at[p] for k in owned for p in outline.rows[k].uses}
                for index in needed.values():
                    self._extra_users[index].add(holder)
                if private or owned:
                    self.shares[holder].append(Share(excerpt, private | needed, owned))
