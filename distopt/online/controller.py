"""The drift-plus-penalty algorithm of §II-F and §IV, for use inside the caller's own loop."""

import os
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from distopt.errors import ModelError
from distopt.online.checked_json import read_checked, write_checked
from distopt.online.inputs import LARGEST, Floats, finite_array, positive, vector, whole_number
from distopt.online.queues import advance, floors

_FORMAT = "distopt.Controller"
_VERSION = 1


class Controller:
    """Minimises the time average of y0, keeping those of y1..yK at most c and of w1..wM at d.

    Each slot's decision is a row (y0, y1..yK, w1..wM). Either hand the options to `choose`, or
    minimise V·y0 + Q·y + Z·w yourself and hand the outcome to `record`. Nothing need be known
    about how the options come about, and no history is kept.

    Args:
        V: the weight on y0. A larger one ends nearer the optimum, but takes longer to meet the
            constraints: see `distopt.theorem`.
        at_most: the limits c1..cK.
        equals: the targets d1..dM.
    """

    def __init__(self, V: float, at_most: ArrayLike = (), equals: ArrayLike = ()) -> None:
        c, d = vector(at_most, "at_most"), vector(equals, "equals")
        self._K = len(c)
        self._limits = np.concatenate([c, d])
        self._floors = floors(len(c), len(d))
        # These arrays are replaced, never written to, so even a shallow copy is independent.
        self._weights = np.concatenate([[positive(V, "V")], np.zeros_like(self._limits)])  # V, Q, Z
        self._sums = self._rounding = np.zeros_like(self._weights)
        self._slots = 0

    def choose(self, options: ArrayLike) -> int:
        """Record the row of ``options`` that minimises (21), the first if tied; return its index.

        A call that raises changes nothing.
        """
        rows = finite_array(options, "options")
        if rows.shape[:1] == (0,):
            raise ModelError("There are no options. Give at least one row, such as doing nothing.")
        if rows.shape[1:] != self._weights.shape:
            raise ModelError(
                f"options has shape {rows.shape}. Give a list of rows, each {self._layout()}."
            )
        # Not a matrix product: BLAS can round equal rows differently, which would break ties.
        best = int((rows * self._weights).sum(axis=1).argmin())
        self._end_slot(rows[best])
        return best

    def record(self, row: ArrayLike) -> None:
        """End the slot with the outcome ``row``. A call that raises changes nothing."""
        outcome = finite_array(row, "row")
        if outcome.shape != self._weights.shape:
            raise ModelError(f"row has shape {outcome.shape}. Give one row {self._layout()}.")
        self._end_slot(outcome)

    def _end_slot(self, row: Floats) -> None:
        weights = self._weights.copy()
        weights[1:] = advance(weights[1:], row[1:] - self._limits, self._floors)
        # Kahan's summation, so that the averages lose no digits however long the run.
        term = row - self._rounding
        sums = self._sums + term
        self._rounding = (sums - self._sums) - term
        self._weights, self._sums, self._slots = weights, sums, self._slots + 1

    def _layout(self) -> str:
        width = len(self._weights)
        return f"of length {width}: y0, {self._K} for at_most, {width - 1 - self._K} for equals"

    @property
    def V(self) -> float:
        """The weight on y0."""
        return float(self._weights[0])

    @property
    def Q(self) -> Floats:
        """A copy of the queues of the ``at_most`` constraints, (22)."""
        return self._weights[1 : 1 + self._K].copy()

    @property
    def Z(self) -> Floats:
        """A copy of the queues of the ``equals`` constraints, (44)."""
        return self._weights[1 + self._K :].copy()

    @property
    def slots(self) -> int:
        """How many rows have been chosen or recorded."""
        return self._slots

    @property
    def averages(self) -> Floats:
        """The time average of those rows; NaN before the first."""
        return self._sums / self._slots if self._slots else np.full_like(self._sums, np.nan)

    @property
    def violation_bound(self) -> Floats:
        """The most by which each constraint's average misses: Q/t, (23), and then |Z|/t.

        It holds for this very run, not just in expectation, and is infinite before the first slot.
        """
        if not self._slots:
            return np.full_like(self._limits, np.inf)
        return np.abs(self._weights[1:]) / self._slots

    def to_dict(self) -> dict[str, Any]:
        """The whole state, as numbers, lists and strings that JSON can hold."""
        return {
            "format": _FORMAT,
            "version": _VERSION,
            "V": self.V,
            "at_most": self._limits[: self._K].tolist(),
            "equals": self._limits[self._K :].tolist(),
            "slots": self._slots,
            "Q": self.Q.tolist(),
            "Z": self.Z.tolist(),
            "sums": self._sums.tolist(),
            "rounding": self._rounding.tolist(),
        }

    @classmethod
    def from_dict(cls, state: Mapping[str, Any]) -> Self:
        """A controller that goes on exactly as the one that `to_dict` was called on would."""
        if not isinstance(state, Mapping) or state.get("format") != _FORMAT:
            raise ModelError("This is not a Controller's state. Give what to_dict() returned.")
        if state.get("version") != _VERSION:
            raise ModelError(
                f"The state has version {state.get('version')!r}, and this distopt reads version "
                f"{_VERSION}. Load it with the release that saved it, or a later one."
            )
        try:
            controller = cls(state["V"], state["at_most"], state["equals"])
            controller._restore(state)
        except (KeyError, ModelError) as error:
            cause = f"{error} is missing." if isinstance(error, KeyError) else error
            raise ModelError(f"The Controller's state is damaged: {cause}") from None
        return controller

    def _restore(self, state: Mapping[str, Any]) -> None:
        self._slots = whole_number(state["slots"], "slots", at_least=0)

        def read(name: str, like: Floats) -> Floats:
            array = finite_array(state[name], name, largest=3 * LARGEST * max(1, self._slots))
            if array.shape != like.shape:
                raise ModelError(f"{name} has shape {array.shape}, not {like.shape}.")
            if array.any() and not self._slots:
                raise ModelError(f"{name} is not zero, yet no slot has run.")
            return array.copy()

        self._weights = np.concatenate([[self.V], read("Q", self.Q), read("Z", self.Z)])
        self._sums, self._rounding = read("sums", self._sums), read("rounding", self._rounding)
        if (self.Q < 0).any():
            raise ModelError("Q has a negative entry.")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state to a JSON file. If that fails, any earlier file is left as it was."""
        write_checked(path, self.to_dict())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """The controller that `save` wrote to ``path``."""
        state = read_checked(path)
        try:
            return cls.from_dict(state)
        except ModelError as error:
            raise ModelError(f"{path}: {error}") from None

    def __repr__(self) -> str:
        return f"<Controller V={self.V:g}, slots={self._slots}, Q={self.Q}, Z={self.Z}>"
