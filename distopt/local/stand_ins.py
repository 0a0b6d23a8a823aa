"""A sketch's model again, on new variables and with arbitrary numbers for its data."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.wraps import nonneg_wrap, nonpos_wrap

from distopt.arrays import Flags, Floats, Ints, joined
from distopt.model.packing import dense
from distopt.model.sketch import Leaf, Sketch

_MARK = 1e3 * np.pi  # its multiples stand for bounds, and are no other number of a model's


class StandIns:
    """``values`` are the data's entries end to end. No polynomial in them is zero by chance.

    A datum becomes a Parameter. A variable's bound cannot, and becomes a number that marks its row.
    """

    def __init__(self, sketch: Sketch) -> None:
        self._sketch, end = sketch, 0
        self.spans = {k: slice(end, end := end + sketch.parts[k].size) for k in sketch.data}
        self.values = np.random.default_rng(0).uniform(1, 2, end)
        self.bound_rows = 0  # how many there should be
        self._is_mark = np.zeros(len(self.values), bool)
        self._entries: dict[int, Ints] = {}  # by a Parameter's id
        self._made: dict[int, Any] = {}
        self.roots = list(map(self._part, sketch.roots))

    def entries_of(self, parameters: list[cp.Parameter]) -> Ints:
        return joined([self._entries[parameter.id] for parameter in parameters], np.intp)

    def find_bounds(self, limits: Floats) -> tuple[Flags, Ints]:
        """Which of these are marks, and the entries that those stand for."""
        is_mark = np.isin(np.abs(limits), np.abs(self.values[self._is_mark]))
        return is_mark, np.rint(np.abs(limits[is_mark]) / _MARK).astype(np.intp) - 1

    def _part(self, place: int) -> Any:
        if place not in self._made:
            part, (kind, _, _, arguments) = self._sketch.parts[place], self._sketch.entries[place]
            if kind is Leaf.VARIABLE:
                part = self._variable(part, arguments)
            elif kind is Leaf.DATUM:
                part = self._parameter(place)
            elif kind is Leaf.COMBINATION:
                part = self._combination(place)
            elif kind is not Leaf.KEPT:
                part = part.copy(list(map(self._part, arguments)))
            self._made[place] = part
        return self._made[place]

    def _parameter(self, place: int) -> cp.Parameter:
        part, (_, shape, zeros, _) = self._sketch.parts[place], self._sketch.entries[place]
        nonneg, nonpos = self._sketch.signs.get(place, (False, False))
        parameter = cp.Parameter(shape, nonneg=nonneg, nonpos=nonpos)
        entries = self._entries[parameter.id] = self.spans[place].start + np.arange(part.size)
        if zeros is not None:
            self.values[entries] *= dense(getattr(part, "value", part)).ravel(order="F") != 0
        parameter.save_value(self.values[entries].reshape(shape, order="F"))
        return parameter

    def _combination(self, place: int) -> cp.Expression:
        _, _, count, arguments = self._sketch.entries[place]
        slopes, constant, *others = map(self._part, arguments)
        whole = AddExpression([slopes @ cp.hstack(others[:count]), constant, *others[count:]])
        nonneg, nonpos = self._sketch.signs.get(place, (False, False))
        return nonneg_wrap(whole) if nonneg else nonpos_wrap(whole) if nonpos else whole

    def _variable(self, variable: cp.Variable, bounds: tuple[int, ...]) -> cp.Variable:
        attributes = {name: value for name, value in variable.attributes.items() if value}
        if bounds:
            sides = zip(bounds, (-1, 1), strict=True)
            attributes["bounds"] = [self._bound(*side, variable.size) for side in sides]
        return cp.Variable(variable.shape, **attributes)

    def _bound(self, place: int, side: int, rows: int) -> Floats:
        bound = self._sketch.parts[place]
        entries = self.spans[place].start + np.arange(bound.size)
        is_given = isinstance(bound, cp.Expression)  # and so has its rows even where it is infinite
        self._is_mark[entries] = is_given or np.isfinite(bound).ravel(order="F")
        self.values[entries] = side * np.where(
            self._is_mark[entries], _MARK * (entries + 1), np.inf
        )
        self.bound_rows += int(self._is_mark[entries].sum()) * rows // bound.size
        return self.values[entries].reshape(bound.shape if bound.size > 1 else (), order="F")
