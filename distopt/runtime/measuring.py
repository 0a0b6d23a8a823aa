"""A step's measurements at the driver: checked, and addressed to the nodes that use them."""

import copy
import weakref
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from distopt.errors import ModelError
from distopt.local.conditions import Measurements
from distopt.local.events import checked_value
from distopt.model.identity import Origin, origin
from distopt.model.packing import dense
from distopt.model.parts import is_computed
from distopt.model.routing import Network
from distopt.model.standard import StandardNode
from distopt.model.state import State

Place = tuple[int, int]  # a node, and a position among its Parameters
_MARKED: dict[int, Any] = {}  # by a Parameter's address, the value that `_mark` left in it


class Inlet(NamedTuple):
    """What the driver learns of a node's Parameter, which is all but its value."""

    origin: Origin
    name: str
    shape: tuple[int, ...]
    attributes: dict[str, Any]
    is_state: bool
    is_needed: bool  # unless it is computed, or only bounds what another node decides


def inlets_of(model: StandardNode, needed: list[cp.Parameter]) -> list[Inlet]:
    wanted = {p for p in needed if not is_computed(p)}
    return [
        Inlet(origin(p), p.name(), p.shape, p.attributes, isinstance(p, State), p in wanted)
        for p in model.parameters
    ]


class Reception(NamedTuple):
    """One step's, which counts only if the step finishes."""

    values: dict[Place, Any]
    assigned: list[cp.Parameter]  # those whose `value` the caller has changed


class Measuring:
    """``watched`` are the caller's own Parameters. A new ``value`` in one is a measurement too."""

    def __init__(
        self, network: Network, inlets: Mapping[int, list[Inlet]], watched: list[cp.Parameter]
    ) -> None:
        self._network, self._inlets = network, inlets
        self._users: dict[Origin, list[Place]] = {}
        for node, own in inlets.items():
            for position, inlet in enumerate(own):
                if inlet.is_needed:
                    self._users.setdefault(inlet.origin, []).append((node, position))
        self._by_name: dict[tuple[Hashable, str], tuple[cp.Parameter, Origin]] = {}
        self._seen = {p: _mark(p) for p in watched if not is_computed(p)}
        self.computed = set(filter(is_computed, watched))
        self.first_values = {p: earlier for p, (_, earlier) in self._seen.items()}

    def moved(
        self,
        values: Mapping[Place, Any],
        number: Mapping[int, int],
        network: Network,
        inlets: Mapping[int, list[Inlet]],
        watched: list[cp.Parameter],
    ) -> tuple["Measuring", dict[Place, Any]]:
        """For another graph, with these earlier measurements. ``number`` renumbers those that stay.

        A newcomer has the last measurement of any Parameter that it shares, or else its value now.
        """
        in_use = {inlet.origin for own in inlets.values() for inlet in own}
        known = {origin(p) for p in self._seen} & self._users.keys()
        watched = [p for p in watched if origin(p) in in_use]
        new = Measuring(network, inlets, [p for p in watched if p not in self._seen])
        new._seen |= {p: self._seen[p] for p in watched if p in self._seen}
        new.first_values |= {p: self.first_values[p] for p in watched if p in self._seen}

        found = {
            origin(p): checked_value("Its model", p, p.value)
            for p in new._seen
            if origin(p) not in known and p.value is not None and not isinstance(p, State)
        }
        for (node, position), value in values.items():
            source = self._inlets[node][position].origin
            if source not in in_use and node in number:  # it was built again after a failure
                source = _namesake(self._inlets[node], position, inlets[number[node]])
            found[source] = value
        return new, {place: found[s] for s in found for place in new._users.get(s, ())}

    def receive(self, given: Any, slot: int) -> Reception:
        if not isinstance(given, Mapping):
            raise ModelError(
                f"Slot {slot}: step was given {type(given).__name__}. Give {{cp.Parameter: value}}."
            )
        assigned = [p for p, mark in self._seen.items() if _has_changed(p, *mark)]
        found: dict[Origin, tuple[cp.Parameter, Any]] = {}
        for key, value in given.items():
            parameter, source = self._find(key, slot)
            if source in found:
                raise ModelError(
                    f"Slot {slot}: the step set Parameter {parameter.name()!r} twice. It is one "
                    "object, which has one value. For a value at each node, make one for each."
                )
            found[source] = parameter, value
        values: dict[Place, Any] = {}
        found = {origin(p): (p, p.value) for p in assigned if origin(p) in self._users} | found
        for source, (parameter, value) in found.items():
            places = self._users[source]
            try:
                values |= dict.fromkeys(places, checked_value("the step", parameter, value))
            except ModelError as error:
                nodes = self._network.names(node for node, _ in places)
                raise ModelError(f"N{nodes[1:]}, slot {slot}: {error}") from None
        return Reception(values, assigned)

    def accept(self, reception: Reception) -> None:
        self._seen.update({p: _mark(p) for p in reception.assigned})

    def split(self, values: Mapping[Place, Any]) -> tuple[dict[Place, Any], dict[Place, Any]]:
        """Those that hold until the next, and those of States, which hold for one slot."""
        passing = {(n, k): own for (n, k), own in values.items() if self._inlets[n][k].is_state}
        return {place: own for place, own in values.items() if place not in passing}, passing

    def _find(self, key: Any, slot: int) -> tuple[cp.Parameter, Origin]:
        if isinstance(key, cp.Parameter):
            if (source := origin(key)) in self._users:
                return key, source
            if is_computed(key):
                checked_value(f"Slot {slot}: the step", key, None)
            raise ModelError(
                f"Slot {slot}: the step set Parameter {key.name()!r}, which no node uses. Give "
                "the very object that is in the model, or (node, name) for one that build made."
            )
        if not (isinstance(key, tuple) and len(key) == 2 and isinstance(key[1], str)):
            raise ModelError(
                f"Slot {slot}: the step was given the key {key!r:.60}. Keys are cp.Parameters, or "
                "(node, name)."
            )
        if key not in self._by_name:
            self._by_name[key] = self._named(*key, slot)
        return self._by_name[key]

    def _named(self, label: Hashable, name: str, slot: int) -> tuple[cp.Parameter, Origin]:
        """With a blank one like it, to check values against."""
        if label not in self._network.number:
            hint = self._network.hint(label)
            raise ModelError(
                f"Slot {slot}: the step names node {label!r}, not in the graph. {hint}"
            )
        node = self._network.number[label]
        own = [inlet for inlet in self._inlets.get(node, ()) if inlet.origin in self._users]
        found = [inlet for inlet in own if inlet.name == name]
        if len(found) != 1:
            names = ", ".join(repr(inlet.name) for inlet in own) or "none"
            raise ModelError(
                f"Node {label!r}, slot {slot}: the step set {name!r}, and the node has "
                f"{len(found) or 'no'} Parameters of that name. It has {names}."
            )
        (inlet,) = found
        return cp.Parameter(inlet.shape, name, **inlet.attributes), inlet.origin


def _namesake(old: list[Inlet], position: int, new: list[Inlet]) -> Origin:
    """Of those that only one of the lists has, the one in the same place among its like."""
    ours, theirs = (
        [i.origin for i in own if i.shape == old[position].shape and i.origin not in known]
        for own, known in [(old, {i.origin for i in new}), (new, {i.origin for i in old})]
    )
    place = ours.index(old[position].origin)
    return theirs[place] if len(ours) == len(theirs) else old[position].origin


def by_group(values: Mapping[Place, Any], group_of: Any) -> dict[int, Measurements]:
    found: dict[int, Measurements] = {}
    for (node, position), value in values.items():
        found.setdefault(int(group_of[node]), {}).setdefault(node, {})[position] = value
    return found


def as_arrays(values: Mapping[Place, Any]) -> dict[str, Any]:
    """For a checkpoint."""
    return {f"measured/{node}/{position}": dense(own) for (node, position), own in values.items()}


def from_arrays(arrays: Mapping[str, Any]) -> dict[Place, Any]:
    names = {key: key.split("/") for key in arrays if key.startswith("measured/")}
    return {(int(node), int(position)): arrays[key] for key, (_, node, position) in names.items()}


def _mark(parameter: cp.Parameter) -> tuple[Any, Any]:
    """Leaves it an equal value that is no object of the caller's, so that any assignment shows.

    With that, it returns a copy, by which a change in place does.
    """
    value = parameter._value
    if id(parameter) not in _MARKED:
        weakref.finalize(parameter, _MARKED.pop, id(parameter), None)
    if value is not _MARKED.setdefault(id(parameter), None):  # or another run would see a change
        if isinstance(value, np.ndarray):
            value = value.view()
        else:
            value = np.array(value)[()] if np.isscalar(value) else copy.copy(value)
        parameter._value = _MARKED[id(parameter)] = value
    return value, copy.copy(value)


def _has_changed(parameter: cp.Parameter, same: Any, earlier: Any) -> bool:
    is_array = isinstance(same, np.ndarray)
    return parameter._value is not same or (is_array and same.tobytes() != earlier.tobytes())
