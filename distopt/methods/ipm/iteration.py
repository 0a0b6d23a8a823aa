"""The method at the nodes: the present point, the best so far, and the answer that it gives."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from distopt.arrays import Floats
from distopt.local.problems import Found, LocalProblems
from distopt.methods.commands import command
from distopt.methods.exchange import Exchanges, tolerating_nan
from distopt.methods.ipm import saving
from distopt.methods.ipm.assessment import Assessment, Assessor
from distopt.methods.ipm.embedding import Embedding
from distopt.methods.ipm.kept import Kept
from distopt.methods.ipm.mending import mended, within_bounds
from distopt.methods.ipm.newton import Iterate, Newton
from distopt.methods.ipm.probing import Probe, probe
from distopt.methods.ipm.program import Program
from distopt.methods.ipm.scaling import scale
from distopt.methods.ipm.sharpening import sharpened
from distopt.methods.ipm.stacking import stacked
from distopt.methods.ipm.starting import can_go_on, centre, near
from distopt.methods.ipm.step import advance
from distopt.methods.part import Iteration, Site
from distopt.model.spaces import Space

# A group's subproblems outlive a solve, and last until the plan or the grouping changes.
_KEPT: WeakKeyDictionary[LocalProblems, Kept] = WeakKeyDictionary()


class News(NamedTuple):
    found: Assessment  # of the present point, with costs as the user counts them
    was_accurate: bool  # the step to it
    is_stuck: bool  # so that further slots do nothing


class Ipm(Iteration):
    """A slot is one Newton step. Every group takes the same turns, on figures that all share."""

    IS_PROXIMAL = True
    STATE: ClassVar[dict[str, Space | None]] = {
        **dict.fromkeys(["with_cost", "is_stuck", *saving.NUMBERS]),
        **dict.fromkeys(saving.TABLES, Space.TAGGED),
    }

    point: Iterate
    found: Assessment

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.with_cost, self.is_stuck, self._was_accurate = True, False, True
        self._is_warm, self._last_miss = False, 0.0
        self._prices, self._own_z = np.zeros(self.layout.size), np.zeros(0)
        self._sharpened: tuple[Iterate, tuple[Floats, float]] | None = None
        # The points as they were given, until the groups have come together to set the program up.
        self._saved: Mapping[str, Any] | None = saving.NOTHING

    @command
    def start(self, with_cost: bool, is_warm: bool, last_miss: float) -> None:
        self.with_cost, self.is_stuck = with_cost, False
        self._is_warm, self._last_miss = is_warm, last_miss
        if not is_warm:
            self._saved = saving.NOTHING

    @tolerating_nan
    def step(self) -> Exchanges[None]:
        yield from self._set_up()
        if self.is_stuck:
            return
        taken = yield from advance(Embedding(self._newton), self.point, self.found.mu)
        found = yield from self._assessor.assess(taken.point)
        self._was_accurate = taken.is_accurate
        self.is_stuck = taken.inaccuracy == np.inf or not found.is_sound
        if not self.is_stuck:
            self.point, self.found = taken.point, found

    @command
    def news(self) -> Exchanges[News]:
        yield from self._set_up()
        return News(self.found.with_cost_unit(self.scaled.cost), self._was_accurate, self.is_stuck)

    @command
    def keep_as_best(self) -> None:
        self._best = self.point

    @command
    def stop(self) -> None:
        self.is_stuck = True

    @command
    @tolerating_nan
    def report(self, mends: bool) -> Exchanges[None]:
        """Makes the best point the answer."""
        yield from self._set_up()
        program, scaled, best = self.program, self.scaled, self._best
        x, self._reported_miss = best.x, np.inf
        if mends:
            x, self._reported_miss = yield from mended(self._newton, best)
        x = yield from within_bounds(program, x * scaled.column / best.tau)
        self.y = program.copies.outputs @ x
        self._report_multipliers(best.z * scaled.cost / best.tau)

    @command
    def report_certificate(self) -> Exchanges[None]:
        """After a `report`, in place of its multipliers. It is scaled so that bᵀz = −1."""
        z, _ = yield from self.sharpened()
        (margin,) = yield from self.program.tree.reduce([float(-self.data.b @ z)])
        self._report_multipliers(z / margin)

    def sharpened(self) -> Exchanges[tuple[Floats, float]]:
        """The present point's certificate, which serves both the message and the multipliers."""
        if self._sharpened is None or self._sharpened[0] is not self.point:
            found = yield from sharpened(self.program, self.data, self.point, self.found.mu)
            self._sharpened = self.point, found
        return self._sharpened[1]

    @command
    def reported_miss(self) -> Exchanges[float]:
        """The last `report`'s residual in the rows, in the fitted units."""
        yield from self._set_up()
        return self._reported_miss

    @command
    @tolerating_nan
    def probe_best(self) -> Exchanges[Probe]:
        yield from self._set_up()
        best, assessor = self._best, self._assessor
        found = self.found if best is self.point else (yield from assessor.assess(best))
        miss, worth = yield from probe(self._newton, assessor, best, found.dual_miss)
        return Probe(miss, worth * self.scaled.cost)

    def answer(self) -> Floats:
        return self.y

    def for_checks(self) -> tuple[Floats, Floats]:
        """A common variable has no copies to tie together, and so no prices."""
        return self.y[self.layout.shared], self._prices[self.layout.shared]

    def multipliers(self) -> list[Found]:
        return self.certificate() if self.with_cost else []

    def certificate(self) -> list[Found]:
        return self.local.multipliers_of_rows(self._own_z)

    def state(self) -> dict[str, Any]:
        points = self._saved or saving.of(self.program, self.layout, self.point, self._best)
        return {"with_cost": self.with_cost, "is_stuck": self.is_stuck, **points}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.with_cost, self.is_stuck = state["with_cost"], state["is_stuck"]
        self._saved = {name: state[name] for name in saving.NOTHING}

    def _report_multipliers(self, fitted: Floats) -> None:
        program, z = self.program, self.scaled.for_users_rows(fitted)
        self._own_z, self._prices[program.total_ports] = z[program.own_rows], z[program.total_rows]

    def _prepare(self) -> None:
        """`_set_up` does that, since it takes messages."""

    @tolerating_nan
    def _set_up(self) -> Exchanges[None]:
        if (saved := self._saved) is None:
            return
        c, layout = self.couplings, self.layout
        (bounds,) = yield from c.down(c.bound)
        shape, numbers = stacked(self.local.forms())
        kept = _KEPT.setdefault(self.local, Kept())
        self.program = program = kept(Program, layout, c.trees, shape)
        program.load(numbers, c.on_ports(bounds))
        self.scaled = yield from scale(program)
        self.data = self.scaled.data if self.with_cost else self.scaled.data.without_cost()
        self._newton, self._assessor = Newton(program, self.data), Assessor(program, self.data)
        self.point, self._best = yield from self._first_points(saved)
        self.found, self._saved = (yield from self._assessor.assess(self.point)), None

    def _first_points(self, saved: Mapping[str, Any]) -> Exchanges[list[Iterate]]:
        program = self.program
        if not saved["tau"]:
            return [centre(program)] * 2
        if not self._is_warm:
            return saving.points_in(saved, program)
        (misfits,) = yield from program.tree.reduce([not saving.fits(saved, program)])
        if misfits:  # the model has changed, or a Parameter that is not DPP
            return [centre(program)] * 2
        last, best = saving.points_in(saved, program)
        if (yield from can_go_on(last, self._last_miss, program, self._assessor)):
            return [last] * 2
        return [(yield from near(best, program, self._assessor))] * 2
