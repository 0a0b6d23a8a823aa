"""What a node remembers from one slot to the next."""

from typing import Any

import cvxpy as cp
import numpy as np

from distopt.arrays import Floats
from distopt.errors import ModelError
from distopt.model.identity import stamp_when_pickled


class State(cp.Parameter):
    """A Parameter of one node, which after each slot takes the value of its entry in ``updates``.

    Args:
        initial: its value in the first slot, which also gives its shape. It stays in ``value``.
        target: if given, each slot's objective is V·cost + weight·(State − target)·(update −
            State), which draws the State towards it. Otherwise the State is only carried.
    """

    _FLOOR = -np.inf

    def __init__(
        self, name: str, initial: Any = 0.0, target: Any = None, weight: Any = 1.0
    ) -> None:
        kind = type(self).__name__
        if not isinstance(name, str) or not name:
            raise ModelError(f"A {kind}'s first argument is its name, as text, not {name!r}.")
        where = f"{kind} {name!r}"
        value = _numbers(where, "initial", initial)
        if not value.size:
            raise ModelError(f"{where} has no entries. Give initial= at least one.")
        if (value < self._FLOOR).any():
            raise ModelError(f"{where} cannot start below {self._FLOOR:g}. Correct initial=.")
        self.target = None if target is None else _numbers(where, "target", target, value.shape)
        self.weight = _numbers(where, "weight", weight, value.shape)
        if (self.weight < 0).any():
            raise ModelError(
                f"{where} has a negative weight, which would drive it from its target."
            )
        super().__init__(value.shape, name, value, nonneg=self._FLOOR == 0)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name()!r})"


class Queue(State):
    """A backlog: a State whose target is 0, and which never falls below that."""

    _FLOOR = 0.0

    def __init__(self, name: str, initial: Any = 0.0, *, weight: Any = 1.0) -> None:
        super().__init__(name, initial, 0.0, weight)


def _numbers(where: str, what: str, given: Any, shape: tuple[int, ...] | None = None) -> Floats:
    try:
        value = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise ModelError(
            f"{where}: {what} must be a real number or array, not {given!r}."
        ) from None
    if not np.isfinite(value).all():
        raise ModelError(f"{where}: {what} holds NaN or infinity. Give finite numbers.")
    try:
        return value if shape is None else np.broadcast_to(value, shape).copy()
    except ValueError:
        raise ModelError(
            f"{where}: {what} has shape {value.shape}, and initial {shape}. Give both the same."
        ) from None


stamp_when_pickled(State, Queue)
