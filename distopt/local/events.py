"""Random events ω(t): each node's own, and those that several nodes see alike."""

import copy
from collections.abc import Container, Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from distopt.errors import ModelError, describe_user_error
from distopt.model.fingerprint import digest
from distopt.model.identity import Origin, origin
from distopt.model.node import Events
from distopt.model.packing import dense
from distopt.model.parts import is_computed, parameters_in
from distopt.model.standard import StandardNode

_WORD = 2**64
_OTHER_HOSTS_ROUNDING = 1e-9
_SHARED_STREAM = 1  # sets these draws apart from a node's, which has a digest in its place


def stand_ins(parameters: list[cp.Parameter]) -> dict[cp.Parameter, Any]:
    """Values with which to compile, for Parameters that only a slot will set."""
    unset = (p for p in parameters if not is_computed(p) and p.value is None)
    return {p: _nearest_to_ones(p) for p in unset}


def _nearest_to_ones(parameter: cp.Parameter) -> Any:
    ones = np.ones(parameter.shape)
    try:
        return parameter.project(ones)
    except RuntimeError:  # with a structure and a sign, say, for which cvxpy has no formula
        return ones


def checked_value(who: str, parameter: cp.Parameter, value: Any) -> Any:
    """A copy that the Parameter can take. ``who`` gave it, and begins any message."""
    if is_computed(parameter):
        raise ModelError(
            f"{who} set Parameter {parameter.name()!r}, which takes its value from a callback."
        )
    try:
        array = dense(value)
        if array.dtype.kind not in "biufc":
            raise ValueError(f"{value!r:.40} is no number or array of numbers")
        if not np.isfinite(array).all():
            raise ValueError("it holds NaN or infinity")
        if _plainly_fits(parameter, array):
            return array.astype(float)
        if parameter.shape and array.shape != parameter.shape:
            raise ValueError(f"its shape is {array.shape}, and not {parameter.shape}")
        return copy.copy(parameter._validate_value(value))
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"{who} gave Parameter {parameter.name()!r} a value it cannot take: {error}"
        ) from None


def _plainly_fits(parameter: cp.Parameter, array: Any) -> bool:
    """The usual case, for which cvxpy's own validation would take longer than the solve."""
    is_nonneg = parameter.attributes["nonneg"]
    return bool(
        array.shape == parameter.shape
        and array.dtype.kind in "biuf"
        and parameter.num_attributes == is_nonneg
        and not (is_nonneg and (array < 0).any())
    )


def _drawn(
    who: str, events: Events, rng: np.random.Generator, slot: int
) -> Iterator[tuple[cp.Parameter, Any]]:
    try:
        event = events(rng, slot)
    except (Exception, SystemExit) as error:
        raise ModelError(f"{who} raised {describe_user_error(error)}") from error
    if not isinstance(event, Mapping):
        raise ModelError(f"{who} returned {type(event).__name__}. Return {{cp.Parameter: value}}.")
    for key, value in event.items():
        if not isinstance(key, cp.Parameter):
            raise ModelError(f"{who} returned the key {key!r}. Keys are cp.Parameters.")
        yield key, value


def check_drawn_alike(most: float, least: float) -> None:
    """Of the groups' checksums of the shared events."""
    if not most - least <= _OTHER_HOSTS_ROUNDING * most:
        raise ModelError(
            "The Problem's events gave different values in different actors, each of which "
            "calls it. Draw only from rng, and depend on nothing but that, slot and fixed data."
        )


class SharedEvents:
    """Every group draws them for itself, from a generator that only the seed and the slot fix.

    Once nodes have come or gone, ``in_use`` is None, and they may set any Parameter.
    """

    def __init__(self, events: Events, in_use: Container[Origin] | None) -> None:
        self._events, self._in_use = events, in_use
        self.seed(0)

    def seed(self, seed: int) -> None:
        self._seed = seed
        # By which groups find out whether they did draw alike: of all slots, and of the last.
        self.checksum = self.last_checksum = 0.0

    def drawn(self, slot: int) -> dict[Origin, Any]:
        who, values = f"Slot {slot}: the Problem's events", {}
        rng = np.random.default_rng([self._seed, _SHARED_STREAM, slot])
        for key, value in _drawn(who, self._events, rng, slot):
            values[source := origin(key)] = value = checked_value(who, key, value)
            if self._in_use is not None and source not in self._in_use:
                raise ModelError(f"{who} set Parameter {key.name()!r}, which no node uses.")
        self.last_checksum = sum(float(abs(value).sum()) for value in values.values())
        self.checksum += self.last_checksum
        return values


class EventSource:
    """One node's."""

    def __init__(self, node: StandardNode) -> None:
        self._node = node
        self._rng = np.random.default_rng(0)
        self._own = {origin(parameter): parameter for parameter in node.parameters}
        self._in_bounds = set(map(origin, parameters_in(node.bounds)))

    def seed(self, seed: int) -> None:
        """From the run's seed and the node's label, and so the same wherever the node runs."""
        label = self._node.label
        name = repr(label.item() if isinstance(label, np.generic) else label)
        self._rng = np.random.default_rng([seed, digest([name]) % _WORD])

    def drawn(self, slot: int) -> dict[cp.Parameter, Any]:
        assert self._node.events is not None
        who, values = f"Node {self._node.label!r}, slot {slot}: events", {}
        for key, value in _drawn(who, self._node.events, self._rng, slot):
            name = f"Parameter {key.name()!r}"
            if (source := origin(key)) in self._in_bounds:
                raise ModelError(f"{who} set {name} of a total's bound. Move it into a term.")
            if source not in self._own:
                raise ModelError(f"{who} set {name}, which this node's model does not use.")
            values[self._own[source]] = checked_value(who, key, value)
        return values

    @property
    def state(self) -> NDArray[np.uint64]:
        full = self._rng.bit_generator.state
        words = [*divmod(full["state"]["state"], _WORD), *divmod(full["state"]["inc"], _WORD)]
        return np.array([*words, full["has_uint32"], full["uinteger"]], np.uint64)

    @state.setter
    def state(self, words: NDArray[np.uint64]) -> None:
        high, low, step_high, step_low, has_uint32, uinteger = words.tolist()
        self._rng.bit_generator.state = {
            "bit_generator": "PCG64",
            "state": {"state": high * _WORD + low, "inc": step_high * _WORD + step_low},
            "has_uint32": has_uint32,
            "uinteger": uinteger,
        }
