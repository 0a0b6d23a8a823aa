"""What each of a group's nodes finds at the start of a slot: the values of its Parameters."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from distopt.arrays import joined
from distopt.local.compiling import holding
from distopt.local.events import EventSource, SharedEvents, stand_ins
from distopt.local.shelf import Shelf
from distopt.local.states import States
from distopt.model.checks import check_parameters
from distopt.model.identity import origin
from distopt.model.parts import is_computed
from distopt.model.spaces import GENERATOR_WORDS
from distopt.model.standard import StandardNode
from distopt.model.state import State

# By node, and then by position among its Parameters.
Measurements = dict[int, dict[int, Any]]


class Conditions:
    """Nodes in one process may hold the same Parameter, so each keeps its values apart from it.

    A value is the first there is of: this step's measurement, the node's own event, the shared
    event, an earlier measurement, and the Parameter's ``value``.
    """

    def __init__(
        self,
        models: Mapping[int, StandardNode],
        needed: Mapping[int, list[cp.Parameter]],
        shared: SharedEvents | None,
        is_open: bool,
        shelf: Shelf,
    ) -> None:
        self._needed = needed
        # cvxpy evaluates nothing until every Parameter has a value, even one that plays no part.
        self._stand_ins = {}
        for k, model in models.items():
            model.check_states(needed[k])
            self._stand_ins[k] = stand_ins(list(set(model.parameters).difference(needed[k])))
        self.shared, self.states = shared, States(models, shelf)
        # The nodes whose Parameters can change from slot to slot.
        self.changing = {k: m for k, m in models.items() if is_open or m.events or m.updates}
        self._sources = {k: EventSource(m) for k, m in models.items() if m.events}
        self._unused = np.zeros(0, np.uint64)  # a group with no models only keeps the generators
        self._origins = {k: list(map(origin, m.parameters)) for k, m in self.changing.items()}
        self._calling = {k for k, m in self.changing.items() if any(map(is_computed, m.parameters))}
        self._remedy = f"Set its .value{', measure it' * is_open}, or return it from events."
        self.now: dict[int, dict[cp.Parameter, Any]] = {k: {} for k in models}
        self.ever_drawn: dict[int, set[cp.Parameter]] = {k: set() for k in models}
        self._unseen = set(self.changing)
        self.remember({})

    def seed(self, seed: int) -> None:
        for source in self._sources.values():
            source.seed(seed)

    def remember(self, earlier: Measurements) -> None:
        self._earlier: dict[int, dict[cp.Parameter, Any]] = {k: {} for k in self.changing}
        self._fresh: Measurements = {}
        for k, values in earlier.items():
            self._keep(k, values)

    def measure(self, fresh: Measurements) -> None:
        """For the next slot."""
        self._fresh = fresh

    def look_again(self) -> None:
        """For when any Parameter's ``value`` may have changed."""
        self._unseen = set(self.changing)

    def observe(self, slot: int) -> set[int]:
        """Sets `now`. Returns the nodes for which anything may be new."""
        shared = self.shared.drawn(slot) if self.shared else {}
        fresh, self._fresh, changed = self._fresh, {}, self._unseen | self._calling
        for k, model in self.changing.items():
            pairs = zip(model.parameters, self._origins[k], strict=True) if shared else ()
            drawn = {parameter: shared[source] for parameter, source in pairs if source in shared}
            if k in self._sources:
                drawn |= self._sources[k].drawn(slot)
            self.ever_drawn[k].update(drawn)
            given = self._stand_ins[k] | self._earlier[k] | drawn | self._keep(k, fresh.get(k, {}))
            before, self.now[k] = self.now[k], given | self.states.held_by(k, given)
            if before or self.now[k] or k in changed or model.events:
                changed.add(k)
                unchecked = [p for p in self._needed[k] if p not in self.now[k]]
                with holding(self.now[k] if k in self._calling else {}):
                    check_parameters(f"Node {model.label!r}, slot {slot}", unchecked, self._remedy)
        self._unseen = set()
        return changed

    @property
    def generators(self) -> NDArray[np.uint64]:
        return joined([self._unused, *(source.state for source in self._sources.values())])

    @generators.setter
    def generators(self, words: NDArray[np.uint64]) -> None:
        if not self._sources:
            self._unused = words
            return
        for source, own in zip(
            self._sources.values(), words.reshape(-1, GENERATOR_WORDS), strict=True
        ):
            source.state = own

    def _keep(self, k: int, values: Mapping[int, Any]) -> dict[cp.Parameter, Any]:
        """A State's is for one slot only, after which it follows its update."""
        parameters = self.changing[k].parameters
        found = {parameters[position]: value for position, value in values.items()}
        self._earlier[k].update(pair for pair in found.items() if not isinstance(pair[0], State))
        return found
