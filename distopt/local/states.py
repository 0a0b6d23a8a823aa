"""The States of a group's nodes, as flat arrays."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from distopt.arrays import Floats, joined
from distopt.errors import ModelError
from distopt.local.measure import value_of
from distopt.local.shelf import Same, Shelf
from distopt.model.packing import pack, packed_expression, packed_size, unpack, unpacked_expression
from distopt.model.standard import StandardNode
from distopt.model.updates import Update
from distopt.online.queues import advance


def new_price(size: int, is_signed: bool) -> cp.Parameter:
    return cp.Parameter(size, nonneg=is_signed, value=np.ones(size))


class States:
    """``models`` are by node. No array here is written to once it has been handed out."""

    def __init__(self, models: Mapping[int, StandardNode], shelf: Shelf) -> None:
        self._models = {k: model for k, model in models.items() if model.updates}
        self._updates: dict[int, list[tuple[Update, slice]]] = {}
        # The nonlinear part of an update goes in the cost, times a Parameter that holds its price.
        self._curves: dict[int, list[tuple[cp.Parameter, cp.Expression, slice]]] = {}
        self.places: dict[int, slice] = {}
        end = 0
        for k, model in self._models.items():
            first = end
            self._updates[k] = [(u, slice(end, end := end + u.state.size)) for u in model.updates]
            self.places[k] = slice(first, end)
            for update, place in self._updates[k]:
                if update.is_priced and (curve := update.curved_part()) is not None:
                    key = Same(model), Same(update.state)
                    price = shelf.take(key, partial(new_price, curve.size, is_signed=True))
                    self._curves.setdefault(k, []).append((price, curve, place))
        self._states = states = [u.state for own in self._models.values() for u in own.updates]
        self._has_target = joined([np.full(s.size, s.target is not None) for s in states], bool)
        self._target = joined(
            [pack(0 * s.weight if s.target is None else s.target) for s in states]
        )
        self._weight = joined([pack(s.weight) for s in states]) * self._has_target
        self._floor = joined([np.full(s.size, s._FLOOR) for s in states])
        self.start()

    def start(self) -> None:
        self.values = joined([pack(state.value) for state in self._states])
        self.forget()

    def forget(self) -> None:
        self.sums, self.slots = np.zeros((2, len(self.values)))  # of those that are averaged

    def averages(self) -> Floats:
        return np.where(self.slots, self.sums / np.maximum(self.slots, 1), self.values)

    def with_curves_priced(self, k: int, model: StandardNode) -> StandardNode:
        terms = [price @ packed_expression(curve) for price, curve, _ in self._curves.get(k, ())]
        return replace(model, cost=sum(terms, model.cost)) if terms else model

    def held_by(self, k: int, given: Mapping[cp.Parameter, Any]) -> dict[cp.Parameter, Any]:
        """A State that is among the values ``given`` has been measured, and takes that value."""
        held = {}
        for (state, _), place in self._updates.get(k, ()):
            if state in given:
                self.values = self.values.copy()
                self.values[place] = pack(given[state])
            held[state] = unpack(self.values[place], state.shape)
        return held

    def prices(self) -> Floats:
        """Of a rise in each entry, times V."""
        return self._weight * (self.values - self._target)

    def curve_prices(self, k: int, prices: Floats) -> dict[cp.Parameter, Any]:
        return {price: prices[place] for price, _, place in self._curves.get(k, ())}

    def evaluate(self, k: int, updated: Floats) -> None:
        """Fills in node k's updates, at the values that its variables and Parameters hold."""
        for update, place in self._updates.get(k, ()):
            updated[place] = pack(value_of(update.expression))

    def receive(self, k: int, amounts: Floats) -> None:
        """Adds what these amounts of its variables, end to end, bring to node k's sums."""
        stand_ins, end, updated = {}, 0, self.values.copy()
        for variable in self._models[k].variables:
            own = cp.Constant(amounts[end : (end := end + packed_size(variable))])
            stand_ins[variable.id] = unpacked_expression(own, variable)
        for update, place in self._updates[k]:
            part = update.linear_part(lambda v: stand_ins.get(v.id)) if update.adds_up else None
            if part is not None:
                updated[place] += pack(value_of(part))
        self.values = self.after(updated)

    def after(self, updated: Floats) -> Floats:
        """(5) for a Queue, and (44) for any other State with a target."""
        moved = advance(self.values, updated - self.values, self._floor)
        return np.where(self._has_target, moved, updated)

    def take(self, updated: Floats, slot: int) -> None:
        if not np.isfinite(updated).all():
            k, state = next(
                (k, update.state)
                for k, own in self._updates.items()
                for update, place in own
                if not np.isfinite(updated[place]).all()
            )
            raise ModelError(
                f"Node {self._models[k].label!r}, slot {slot}: the update of {state.name()!r} is "
                "NaN or infinite. Keep its arguments where it has a value."
            )
        self.values = self.after(updated)
        self.stand_still()

    def stand_still(self) -> None:
        """Counts a slot at the present values."""
        self.sums, self.slots = self.sums + self.values, self.slots + 1
