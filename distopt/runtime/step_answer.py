"""From the groups' replies to one step, back to the user's names, shapes and signs."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from distopt.arrays import Floats, starts_of
from distopt.model.outline import Shape
from distopt.model.packing import unpack
from distopt.model.plan import Plan
from distopt.model.spaces import Space, Spaces
from distopt.record import Step
from distopt.runtime.answer import own_ports
from distopt.runtime.group_run import Stepped
from distopt.runtime.state_answer import placed_states


class _Place(NamedTuple):
    entries: slice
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
        users = {int(wiring.channel[port]): port for port in np.flatnonzero(wiring.own).tolist()}
        found = [(channels[index], place(port)) for index, port in sorted(users.items())]
        self._prices = {channel.name: own for channel, own in found if channel.total}
        self._leaves = [(channel.leaf, own) for channel, own in found if channel.leaf is not None]
        self._entries = {
            space: spaces.split(space, np.arange(spaces.size(space)))
            for space in (Space.PORT, Space.NODE, Space.STATE)
        }

    def read(self, slot: int, replies: Mapping[int, Stepped]) -> tuple[Step, Floats]:
        """With the decisions as they are for `fill_in`."""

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
        )
        return step, values.copy()

    def fill_in(self, values: Floats | None) -> None:
        """Each variable's ``value``."""
        own = None if values is None else values.copy()
        for leaf, place in self._leaves:
            leaf.save_value(None if own is None else place.read(own))


def _named(places: Mapping[str, _Place], flat: Floats) -> dict[str, Any]:
    return {name: place.read(flat) for name, place in places.items()}
