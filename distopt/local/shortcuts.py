"""What a form's structure allows in place of an interior-point solve. Any of it may give None."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from distopt.arrays import Floats
from distopt.local.bound import active_set_bound
from distopt.local.box import Box
from distopt.local.fast import FastPath, Region, Solution
from distopt.local.form import ConicForm
from distopt.local.kkt import Kkt, is_smooth
from distopt.local.newton import Newton

Shortcut = FastPath | Newton

_MOST_MISSES = 3  # of a fast path at the same weights, before Newton's method takes over


class Shortcuts:
    """For as long as the form's constraints stay the same. It keeps what it can of ``earlier``.

    Nothing is worked out until it is needed, which with ipm is never. Unless it ``starts_warm``,
    no answer depends on an earlier one.
    """

    def __init__(
        self, form: ConicForm, starts_warm: bool, idles: bool, earlier: "Shortcuts | None"
    ) -> None:
        self._form, self._starts_warm, self._idles = form, starts_warm, idles
        self._loaded: Shortcut | None = earlier._loaded if earlier else None
        self._misses = 0

    @cached_property
    def suit_a_batch(self) -> bool:
        return self._region.is_small if self._region else self._suit_newton

    def load(self, weights: Floats, unit: float, last: object) -> Shortcut | None:
        """For the objective with these weights. ``last`` is the subproblem's last answer."""
        earlier, has_missed, self._misses = self._loaded, self._misses >= _MOST_MISSES, 0
        if self._region and not has_missed:
            path = earlier if isinstance(earlier, FastPath) else None
            ways = not self._starts_warm, self._idles, path, self._start(last)
            self._loaded = FastPath(self._region, weights, unit, *ways)
        elif self._suit_newton:
            newton = earlier if isinstance(earlier, Newton) else None
            kkt = newton.kkt if newton and newton.kkt.form is self._form else Kkt(self._form)
            self._loaded = Newton(kkt, weights, unit, newton)
        else:
            self._loaded = None
        return self._loaded

    def note_miss(self) -> bool:
        """Returns whether to `load` again."""
        self._misses += isinstance(self._loaded, FastPath) and self._suit_newton
        return self._misses >= _MOST_MISSES

    def forget_cost(self) -> None:
        vars(self).pop("_closed_form", None)

    def minimum(self, prices: Floats, unit: float, last: object) -> float | None:
        """A proven lower bound, with no weights."""
        if path := self._closed_form:
            found = path.solve(prices)
            return found and self._form.cost(found.point()) + float(prices @ found.outputs())
        region = self._region
        return active_set_bound(region, prices, unit, self._start(last)) if region else None

    def multipliers(
        self, weights: Floats, prices: Floats, last: object, load: Callable[[], object]
    ) -> Floats | None:
        """Of the form's rows. The last answer has them, if it is the minimum at these prices."""
        start = self._start(last)
        is_current = start and start.region is self._region
        if start and is_current and (z := start.row_multipliers(weights, prices)) is not None:
            return z
        engine = load()
        if isinstance(engine, Newton):
            return engine.row_multipliers(prices)
        found = engine.solve(prices) if isinstance(engine, FastPath) else None
        return found.row_multipliers(weights, prices) if found else None

    @cached_property
    def _region(self) -> Region | None:
        earlier = self._loaded.region if isinstance(self._loaded, FastPath) else None
        return Region.of(self._form, not self._starts_warm, earlier)

    @cached_property
    def _suit_newton(self) -> bool:
        return self._starts_warm and is_smooth(self._form)

    @cached_property
    def _closed_form(self) -> FastPath | None:
        if self._region is None or not self._region.is_box:
            return None
        path = FastPath(self._region, np.zeros(len(self._form.sign)), 1.0, True, self._idles)
        return path if isinstance(path.engine, Box) else None

    def _start(self, last: object) -> Solution | None:
        return last if self._starts_warm and isinstance(last, Solution) else None
