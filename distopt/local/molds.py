"""Each kind of program, compiled once with Parameters in place of its data.

A node's matrices are then one evaluation by cvxpy's engine, whether or not the kind is DPP. A kind
with only one node goes the same way, so that no rounding depends on which nodes share a process.
"""

import math
import warnings
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any
from weakref import WeakValueDictionary

import cvxpy as cp
import numpy as np

from distopt.arrays import Floats, starts_of, sum_by
from distopt.local.engine import HAS_ENGINE, Engine
from distopt.local.pattern import Pattern
from distopt.local.program import Program
from distopt.local.refill import Blank
from distopt.local.stand_ins import StandIns
from distopt.local.translation import NotUnderstood, Translation, as_problem, marked
from distopt.model.packing import dense
from distopt.model.sketch import Sign, Sketch

# In any part of a program. Past this, its numbers take longer to compile than its expressions do.
_MOST_ENTRIES = 10_000
_MOST_IDLE_MOLDS = 1000  # each holds its expressions, and nodes may all be of different kinds
_MOST_DIMENSIONS = 2  # that the engine takes


class Mold:
    """The form of a program that has arbitrary data, and the way to that of any like it."""

    def __init__(self, program: Program, sketch: Sketch, priced: int) -> None:
        stand_ins, engine = StandIns(sketch), Engine()
        problem = as_problem(marked(program.with_parts(stand_ins.roots)))
        translation = Translation(problem, engine.compile)
        self.duals, self.sources = translation.duals(priced), translation.sources
        self.data_entries, self.data_size = list(stand_ins.spans.values()), len(stand_ins.values)
        # Of the data's entries, end to end, those that the engine takes.
        self._engine, self._inputs = engine, stand_ins.entries_of(engine.parameters)
        if not engine.follows_changes():
            raise NotUnderstood
        self._lay_out(translation, stand_ins)
        self.blank.check_agrees(self.numbers(stand_ins.values), translation.form)

    def numbers(self, data: Floats) -> Floats:
        found = np.concatenate([*self._engine.evaluate(data[self._inputs]), data])
        return sum_by(self._to, found[self._from] * self._factors, self.blank.size)

    def _lay_out(self, translation: Translation, stand_ins: StandIns) -> None:
        """A number that is zero for arbitrary data is zero for all, and has no place."""
        form, engine = translation.form, self._engine
        found = engine.evaluate(stand_ins.values[self._inputs])
        size, (A, b, P, _, _) = len(form.q), found
        _, at_b, at_P, at_q, _, at_data = starts_of(np.array([*map(len, found), 0]))
        order, signs = engine.row_places
        places, signs = translation.places_of(order), signs * translation.row_signs[order]

        rows, columns = engine.A_places
        in_A = np.flatnonzero((A != 0) & (places[rows] >= 0))
        of_A = Pattern(places[rows[in_A]], columns[in_A], form.A.shape)
        in_P, in_b = np.flatnonzero(P), np.flatnonzero(places >= 0)
        P_rows, P_columns = engine.P_places
        of_P = Pattern.upper(P_rows[in_P], P_columns[in_P], size)
        self.blank = blank = Blank(replace(form, A=of_A.matrix(), P=of_P.matrix()))

        from_b, b_factors = at_b + in_b, signs[in_b]
        is_bound, entries = stand_ins.find_bounds(b[in_b])
        if len(entries) != stand_ins.bound_rows:
            raise NotUnderstood
        from_b[is_bound] = at_data + entries
        b_factors[is_bound] *= b[in_b][is_bound] / stand_ins.values[entries]

        cost = np.arange(size + 1)
        self._from = np.concatenate([in_A, from_b, at_P + in_P, at_q + cost])
        to_b, to_P = blank.after_A + places[in_b], blank.after_b + of_P.slots[:-size]
        self._to = np.concatenate([of_A.slots, to_b, to_P, blank.after_P + cost])
        self._factors = np.concatenate(
            [-signs[rows[in_A]], b_factors, np.ones(len(in_P) + size + 1)]
        )


class Cast:
    """One program's data, and the mold that makes its numbers of them."""

    def __init__(self, mold: Mold, sketch: Sketch, value_of: Callable[[Any], Any]) -> None:
        self.mold, self.blank, self.parameters = mold, mold.blank, sketch.parameters
        self._value_of, self._data = value_of, np.empty(mold.data_size)
        self._changing: list[tuple[cp.Expression, slice]] = []
        self._signs: list[tuple[slice, Sign]] = []
        for place, entries in zip(sketch.data, mold.data_entries, strict=True):
            part = sketch.parts[place]
            if place in sketch.signs and getattr(part, "args", None):
                self._signs.append((entries, sketch.signs[place]))
            if place in sketch.changing:
                self._changing.append((part, entries))
            elif type(part) is cp.Constant:
                self._data[entries] = part.value.ravel(order="F")
            else:
                value = part if isinstance(part, np.ndarray) else dense(value_of(part))
                self._data[entries] = value.ravel(order="F")

    def numbers(self) -> Floats:
        for part, entries in self._changing:
            self._data[entries] = dense(self._value_of(part)).ravel(order="F")
        return self.mold.numbers(self._data)

    def is_sound(self, numbers: Floats) -> bool:
        """If not, a compile of its own will do better, or say what is wrong.

        A mold takes 0·∞ for NaN. It also trusts cvxpy's signs, as that 1/p is positive for any p.
        """
        for entries, (nonneg, nonpos) in self._signs:
            values = self._data[entries]
            if (nonneg and values.min() < 0) or (nonpos and values.max() > 0):
                return False
        is_fine = np.isfinite(numbers)
        if np.count_nonzero(is_fine) == len(numbers):
            return True
        b = slice(self.blank.after_A, self.blank.after_b)
        is_fine[b] |= numbers[b] == np.inf
        return bool(is_fine.all())


class Molds:
    """One group's. A mold lasts while it is among the newest, or a program may need it again."""

    def __init__(self) -> None:
        self._molds: WeakValueDictionary[Hashable, Mold] = WeakValueDictionary()
        self._newest: deque[Mold] = deque(maxlen=_MOST_IDLE_MOLDS)
        self._refused: set[Hashable] = set()

    def cast(self, program: Program, priced: int, value_of: Callable[[Any], Any]) -> Cast | None:
        """None for a program that needs a compile of its own."""
        if not HAS_ENGINE or (sketch := Sketch.of(program.parts)) is None:
            return None
        key = sketch.key, program.outline, priced
        if (mold := self._molds.get(key)) is None:
            if key in self._refused or (mold := _mold_for(program, sketch, priced)) is None:
                self._refused.add(key)
                return None
            self._molds[key] = mold
            self._newest.append(mold)
        return Cast(mold, sketch, value_of)


def _mold_for(program: Program, sketch: Sketch, priced: int) -> Mold | None:
    shapes = [shape for _, shape, _, _ in sketch.entries]
    if max(map(math.prod, shapes)) > _MOST_ENTRIES or max(map(len, shapes)) > _MOST_DIMENSIONS:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            return Mold(program, sketch, priced)
    except Exception:  # if the model is at fault, its own compile will say how
        return None
