"""A step's measurements at the driver: checked, and addressed to the nodes that use them."""

import copy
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


class Inlet(NamedTuple):
    """What the driver learns of a node's Parameter, which is all but its value."""

    origin: Origin
    name: str
    shape: tuple[int, ...]
    attributes: dict[str, Any]
    is_state: bool
    is_computed: bool


def inlets_of(model: StandardNode) -> list[Inlet]:
    return [
        Inlet(origin(p), p.name(), p.shape, p.attributes, isinstance(p, State), is_computed(p))
        for p in model.parameters
    ]


class Reception(NamedTuple):
    """One step's, which counts only if the step finishes."""

    values: dict[Place, Any]
    seen: dict[int, tuple[Any, Any]]  # of the Parameters whose `value` the caller has changed


class Measuring:
    """``watched`` are the caller's own Parameters. A new ``value`` in one is a measurement too."""

    def __init__(
        self, network: Network, inlets: Mapping[int, list[Inlet]], watched: list[cp.Parameter]
    ) -> None:
        self._network, self._inlets = network, inlets
        self._by_origin: dict[Origin, list[Place]] = {}
        for node, own in inlets.items():
            for position, inlet in enumerate(own):
                self._by_origin.setdefault(inlet.origin, []).append((node, position))
        self._by_name: dict[tuple[Hashable, str], tuple[cp.Parameter, list[Place]]] = {}
        self._watched = [p for p in watched if not is_computed(p) and origin(p) in self._by_origin]
        # Each one's value, and a copy by which to notice a change in place.
        self._seen = [(p._value, copy.copy(p._value)) for p in self._watched]

    def receive(self, given: Any, slot: int) -> Reception:
        if not isinstance(given, Mapping):
            raise ModelError(
                f"Slot {slot}: step was given {type(given).__name__}. Give {{cp.Parameter: value}}."
            )
        seen = {
            k: (p._value, copy.copy(p._value))
            for k, (p, (same, equal)) in enumerate(zip(self._watched, self._seen, strict=True))
            if p._value is not same or not _is_equal(same, equal)
        }
        assigned = [(self._watched[k], self._watched[k].value) for k in seen]
        values: dict[Place, Any] = {}
        for key, value in [*(pair for pair in assigned if pair[1] is not None), *given.items()]:
            parameter, places = self._find(key, slot)
            try:
                values |= dict.fromkeys(places, checked_value("the step", parameter, value))
            except ModelError as error:
                nodes = self._network.names(node for node, _ in places)
                raise ModelError(f"N{nodes[1:]}, slot {slot}: {error}") from None
        return Reception(values, seen)

    def accept(self, reception: Reception) -> None:
        for k, pair in reception.seen.items():
            self._seen[k] = pair

    def lasting(self, values: Mapping[Place, Any]) -> dict[Place, Any]:
        """Those that hold until the next: a State's holds for one slot."""
        return {(n, k): own for (n, k), own in values.items() if not self._inlets[n][k].is_state}

    def _find(self, key: Any, slot: int) -> tuple[cp.Parameter, list[Place]]:
        if isinstance(key, cp.Parameter):
            if places := self._by_origin.get(origin(key)):
                return key, places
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

    def _named(self, label: Hashable, name: str, slot: int) -> tuple[cp.Parameter, list[Place]]:
        """With a blank one like it, to check values against."""
        if label not in self._network.number:
            hint = self._network.hint(label)
            raise ModelError(
                f"Slot {slot}: the step names node {label!r}, not in the graph. {hint}"
            )
        node = self._network.number[label]
        own = [
            (k, inlet)
            for k, inlet in enumerate(self._inlets.get(node, ()))
            if not inlet.is_computed
        ]
        found = [(k, inlet) for k, inlet in own if inlet.name == name]
        if len(found) != 1:
            names = ", ".join(repr(inlet.name) for _, inlet in own) or "none"
            raise ModelError(
                f"Node {label!r}, slot {slot}: the step set {name!r}, and the node has "
                f"{len(found) or 'no'} Parameters of that name. It has {names}."
            )
        position, inlet = found[0]
        return cp.Parameter(inlet.shape, name, **inlet.attributes), [(node, position)]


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


def _is_equal(value: Any, earlier: Any) -> bool:
    """Only a plain array can be changed in place unnoticed by cvxpy, and cheaply compared."""
    return not isinstance(value, np.ndarray) or value.tobytes() == earlier.tobytes()
