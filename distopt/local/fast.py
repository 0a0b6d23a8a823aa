"""Picks a faster way than an interior-point solve, where a subproblem's structure allows one."""

from typing import Any

import numpy as np

from distopt.arrays import Floats
from distopt.local.active_set import ActiveSet
from distopt.local.box import Box, LongBox, as_long_box
from distopt.local.form import ConicForm
from distopt.local.reduced import Reduced, reduce


class FastPath:
    def __init__(
        self, form: ConicForm, reduced: Reduced | LongBox, repeatable: bool, idles: bool
    ) -> None:
        self._form, self._reduced, self._repeatable, self._idles = form, reduced, repeatable, idles
        self._outputs_origin = form.outputs(reduced.origin)
        basis: Any = reduced.basis[form.column] * form.sign[:, None]
        self._outputs_basis = basis.tocsr() if isinstance(reduced, LongBox) else basis
        self._lift = self._outputs_basis.T
        self._x = np.zeros(reduced.basis.shape[1])

    @classmethod
    def of(cls, form: ConicForm, repeatable: bool, idles: bool) -> "FastPath | None":
        reduced = reduce(form) or as_long_box(form)
        return None if reduced is None else cls(form, reduced, repeatable, idles)

    def load(self, weights: Floats, unit: float) -> None:
        """Takes in the form's objective, with these weights on the outputs."""
        reduced, self._unit = self._reduced, unit
        H, self._f = reduced.objective(self._form, weights)
        self._engine: Box | ActiveSet
        if isinstance(reduced, LongBox):
            self._engine = Box(H / unit, reduced.lower, reduced.upper, self._idles)
        elif not len(reduced.G) and np.count_nonzero(H) == np.count_nonzero(H.diagonal()):
            self._engine = Box(H.diagonal() / unit, reduced.lower, reduced.upper, self._idles)
        else:
            self._engine = ActiveSet(reduced, H / unit, self._repeatable)

    def solve(self, prices: Floats) -> Floats | None:
        """The outputs, or None where the answer is in any doubt."""
        x = self._engine.solve((self._f + self._lift.dot(prices)) / self._unit)
        if x is None:
            return None
        self._x = x
        return self._outputs_origin + self._outputs_basis.dot(x)

    @property
    def is_closed_form(self) -> bool:
        return isinstance(self._engine, Box)

    def point(self) -> Floats:
        """All of u, at the last solve."""
        return self._reduced.origin + self._reduced.basis @ self._x
