"""From the groups' replies to one step, back to the user's names, shapes and signs."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from distopt.arrays import Floats, Ints, starts_of
from distopt.model.outline import Shape
from distopt.model.packing import unpack
from distopt.model.plan import Plan
from distopt.model.spaces import Space, Spaces
from distopt.record import Step
from distopt.runtime.answer import own_ports
from distopt.runtime.group_run import Stepped
from distopt.runtime.state_answer import placed_states


class _Place(NamedTuple):
    entries: slice | Ints
    shape: Shape

    def read(self, flat: Floats) -> Any:
        return unpack(flat[self.entries], self.shape.dimensions, self.shape.is_complex)


class StepReader:
    """Where everything is, is worked out once."""

    def __init__(self, plan: Plan, spaces: Spaces) -> None:
        wiring, labels, channels = plan.wiring, plan.network.labels, plan.channels.all
        starts = starts_of(wiring.size).tolist()

        def place(port: int) -> _Place:
            shape = channels[wiring.channel[port]].shape
            return _Place(slice(starts[port], starts[port] + shape.size), shape)

        self._sign = -1.0 if plan.maximize else 1.0
        self._decisions = {
            labels[node]: {name: place(port) for name, port in own.items()}
            for node, own in own_ports(plan).items()
        }
        self._states: dict[Hashable, dict[str, _Place]] = {label: {} for label in self._decisions}
        for node, name, state, entries in placed_states(plan):
            self._states[labels[node]][name] = _Place(entries, state.shape)
        ports: dict[int, dict[int, int]] = defaultdict(dict)  # by channel, and then node
        for port, (node, index) in enumerate(zip(wiring.node, wiring.channel, strict=True)):
            ports[int(index)][int(node)] = port
        self._prices: dict[str, _Place] = {}
        self._leaves: list[tuple[cp.Variable, dict[int, _Place]]] = []  # with each user's copy
        for index, channel in enumerate(channels):
            if channel.total:  # where messages are lost, only its keeper's price is sure to be new
                keeper = next(p for p in ports[index].values() if wiring.parent[p] < 0)
                self._prices[channel.name] = place(keeper)
            elif channel.leaf is not None:
                copies = {node: place(ports[index][node]) for node in reversed(channel.users)}
                if channel.dealt:  # likewise, each entry is read at its owner
                    entries = starts[ports[index][channel.users[0]]] + np.arange(channel.shape.size)
                    for node, own in channel.dealt.items():
                        entries[own] = starts[ports[index][node]] + own
                    copies = {-1: _Place(entries, channel.shape)}
                self._leaves.append((channel.leaf, copies))
        self._labels, self._group_of = labels, spaces.group_of
        self._entries = {
            space: spaces.split(space, np.arange(spaces.size(space)))
            for space in (Space.PORT, Space.NODE, Space.STATE)
        }

    def read(
        self, slot: int, replies: Mapping[int, Stepped], missing_groups: Collection[int]
    ) -> tuple[Step, Callable[[], None]]:
        """With a function that fills in each variable's ``value``."""
        missing = []
        if missing_groups:
            missing = np.flatnonzero(np.isin(self._group_of, list(missing_groups))).tolist()

        def whole(space: Space, name: str) -> Floats:
            places = self._entries[space]
            flat = np.zeros(sum(map(len, places)))
            for g, reply in replies.items():
                flat[places[g]] = getattr(reply, name)
            return flat

        values, states = whole(Space.PORT, "values"), whole(Space.STATE, "states")
        step = Step(
            slot,
            self._sign * float(whole(Space.NODE, "costs").sum()),
            {label: _named(own, values) for label, own in self._decisions.items()},
            {label: _named(own, states) for label, own in self._states.items()},
            _named(self._prices, whole(Space.PORT, "prices")),
            [self._labels[node] for node in missing],
        )
        for label in step.missing:
            step.decisions.pop(label, None)
        return step, partial(self._fill_in, values.copy(), set(missing))

    def clear(self, but_for: "StepReader | None" = None) -> None:
        """Takes the ``value`` from each variable, or from those that the other reader lacks."""
        kept = {id(leaf) for leaf, _ in but_for._leaves} if but_for else set()
        for leaf in (leaf for leaf, _ in self._leaves if id(leaf) not in kept):
            leaf.save_value(None)

    def _fill_in(self, values: Floats, missing: set[int]) -> None:
        own = values.copy()
        for leaf, copies in self._leaves:
            for node, place in copies.items():
                if node not in missing:
                    leaf.save_value(place.read(own))
                    break
            else:
                leaf.save_value(None)


def _named(places: Mapping[str, _Place], flat: Floats) -> dict[str, Any]:
    return {name: place.read(flat) for name, place in places.items()}
