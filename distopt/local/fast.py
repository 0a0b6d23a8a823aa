"""LPs and QPs by a closed form or an active set, where that is less work than a sparse solve."""

from typing import Any, NamedTuple

import numpy as np

from distopt.arrays import Floats, largest, sum_by
from distopt.local.active_set import ActiveSet
from distopt.local.box import Box, LongBox, as_long_box
from distopt.local.diagonal import Entries
from distopt.local.form import ConicForm
from distopt.local.reduced import Reduced, Reduction, Untrusted
from distopt.local.work import is_small, suits_dense_solver

_STATIONARY = 1e-9  # of the terms of a slope


class Region:
    """A form's set without its equalities. The outputs are origin + basis·x, for x in it."""

    def __init__(
        self, form: ConicForm, reduced: Reduced | LongBox, reduction: Reduction | None, basis: Any
    ) -> None:
        self.form, self.reduced, self.reduction = form, reduced, reduction
        self.origin = form.outputs(reduced.origin)
        if basis is None:
            basis = reduced.basis[form.column] * form.sign[:, None]
            basis = Entries.of(basis) if reduction else basis.tocsr()
        self.basis: Any = basis
        self.lift = basis.T
        self.is_small = isinstance(reduced, Reduced) and is_small(*reduced.G.shape)
        self.is_box = isinstance(reduced, LongBox) or not len(reduced.G)

    @classmethod
    def of(cls, form: ConicForm, repeatable: bool, earlier: "Region | None") -> "Region | None":
        """None if a sparse solver is the better. ``earlier`` is from other Parameter values."""
        if form.other_cones:
            return None
        basis = None
        if earlier and (reduction := earlier.reduction) and reduction.fits(form):
            basis = earlier.basis if earlier.form.column is form.column else None
        elif not is_small(0, len(form.q)) and (box := as_long_box(form)):
            return cls(form, box, None, None)
        elif not suits_dense_solver(form, repeatable):
            return None
        else:
            try:
                reduction = Reduction(form)
            except Untrusted:
                return None
        reduced = reduction.at(form.b)
        return cls(form, reduced, reduction, basis) if reduced else None

    def hessian(self, weights: Floats) -> Floats:
        """Of a long box, its diagonal."""
        form, reduced = self.form, self.reduced
        if self.is_small or not (self.reduction and isinstance(reduced, Reduced)):
            return reduced.hessian(form, form.P_data_with(weights))
        # Most outputs are entries of x, and their weights need no product.
        H = self.reduction.cost_hessian(form, reduced).copy()
        rows, columns, values, _ = self.basis
        is_mixed = np.bincount(rows, minlength=len(weights)) > 1
        H.flat[:: len(H) + 1] += sum_by(columns, (weights * ~is_mixed)[rows] * values**2, len(H))
        if (is_mixed := is_mixed & (weights != 0)).any():
            mixed = reduced.basis[form.column[is_mixed]]
            H += (mixed.T * (weights * form.sign**2)[is_mixed]).dot(mixed)
        return H


class Solution(NamedTuple):
    """In an engine's own units, since few are ever read."""

    region: Region
    x: Floats
    scale: Any = 1.0
    multipliers: Floats | None = None  # an active set's
    worth: Any = 1.0  # of each of those

    def outputs(self) -> Floats:
        return self.region.origin + self.region.basis.dot(self.x * self.scale)

    def point(self) -> Floats:
        """All of u."""
        reduced = self.region.reduced
        return reduced.origin + reduced.basis.dot(self.x * self.scale)

    def row_multipliers(self, weights: Floats, prices: Floats) -> Floats | None:
        """Of the form's rows. None unless it is the minimum at these weights and prices."""
        form, reduced, reduction = self.region.form, self.region.reduced, self.region.reduction
        if not (reduction and isinstance(reduced, Reduced)):
            return None
        curvature, q = form.times_P(self.point(), form.P_data_with(weights)), form.lift(prices)
        gradient, terms = curvature + q + form.q, np.abs(curvature) + np.abs(q) + np.abs(form.q)
        slope, size = gradient.dot(reduced.basis), len(self.x)
        if self.multipliers is None:
            is_held = self.x == np.where(slope < 0, reduced.upper, reduced.lower)
            on_box, on_rows = -slope * is_held, np.zeros(0)
        else:
            found = self.multipliers * self.worth
            on_box, on_rows = found[:size], found[size:]
        unmet = (slope + on_box + on_rows.dot(reduced.G)) * self.scale
        if not largest(unmet) <= _STATIONARY * largest(terms.dot(abs(reduced.basis)) * self.scale):
            return None
        return reduction.multipliers(reduced, on_box, on_rows, gradient)

    def start_in(self, region: Region) -> Floats | None:
        return self.multipliers if region.reduction is self.region.reduction else None


class FastPath:
    """The form's objective over ``unit``, with these weights on the outputs.

    It takes over the factors of ``earlier`` if they still hold, and starts from ``last``.
    """

    def __init__(
        self,
        region: Region,
        weights: Floats,
        unit: float,
        repeatable: bool,
        idles: bool,
        earlier: "FastPath | None" = None,
        last: Solution | None = None,
    ) -> None:
        form, reduced = region.form, region.reduced
        self.region, self.unit, self._P_data = region, unit, form.P_data_with(weights)
        self.f = (form.times_P(reduced.origin, self._P_data) + form.q) @ reduced.basis
        self.engine: Box | ActiveSet
        if earlier and (engine := earlier._engine_for(self)):
            self.engine = engine
        else:
            H = region.hessian(weights)
            H /= unit
            if isinstance(reduced, Reduced) and not (region.is_box and _is_diagonal(H)):
                self.engine = ActiveSet(reduced, H, repeatable, last and last.start_in(region))
            else:
                curvature = H.diagonal().copy() if H.ndim == 2 else H
                self.engine = Box(curvature, reduced.lower, reduced.upper, np.full(len(H), idles))
        if isinstance(self.engine, ActiveSet):
            self.scale, self.worth = self.engine.scale, unit / self.engine.limit_sizes

    def solve(self, prices: Floats) -> Solution | None:
        """None where the answer is in any doubt."""
        engine, f = self.engine, (self.f + self.region.lift.dot(prices)) / self.unit
        if isinstance(engine, Box):
            x = engine.solve(f)
            return Solution(self.region, x) if np.isfinite(x).all() else None
        answer = engine.solve(f * engine.scale)
        return answer and Solution(self.region, answer[0], self.scale, answer[1], self.worth)

    def _engine_for(self, other: "FastPath") -> ActiveSet | None:
        engine, reduced = self.engine, other.region.reduced
        if not (
            isinstance(engine, ActiveSet)
            and isinstance(reduced, Reduced)
            and (self.region.reduction, self.unit) == (other.region.reduction, other.unit)
            and np.array_equal(self._P_data, other._P_data)
        ):
            return None
        return engine if reduced is self.region.reduced or engine.move(reduced) else None


def _is_diagonal(H: Floats) -> bool:
    return np.count_nonzero(H) == np.count_nonzero(H.diagonal())
