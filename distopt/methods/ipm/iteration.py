"""The method at the nodes: the present point, the best so far, and the answer that it gives."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from distopt.arrays import Floats
from distopt.local.form import tightest_bounds
from distopt.methods.commands import command
from distopt.methods.exchange import Exchanges, quietly
from distopt.methods.ipm import saving
from distopt.methods.ipm.assessment import Assessment, Assessor
from distopt.methods.ipm.embedding import Embedding, mended
from distopt.methods.ipm.newton import Iterate, Newton
from distopt.methods.ipm.fronts import Fronts
from distopt.methods.ipm.program import Program
from distopt.methods.ipm.scaling import scale
from distopt.methods.ipm import step as stepping
from distopt.methods.part import Iteration, Site
from distopt.model.spaces import Space


class Ipm(Iteration):
    """A slot is one Newton step."""

    IS_PROXIMAL = True
    STATE: ClassVar[dict[str, Space | None]] = {
        **dict.fromkeys(["with_cost", "is_stuck", *saving.NUMBERS]),
        **dict.fromkeys(saving.TABLES, Space.TAGGED),
    }

    point: Iterate

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.with_cost, self.is_stuck = True, False
        self.prices = np.zeros(len(self.couplings.node))  # by copy
        # The state as it was given, until the groups have come together to set the program up.
        self._saved: Mapping[str, Any] | None = saving.NOTHING

    @command
    def start(self, with_cost: bool) -> None:
        self.with_cost, self.is_stuck, self._saved = with_cost, False, saving.NOTHING

    @quietly
    def step(self) -> Exchanges[None]:
        yield from self._set_up()
        if self.is_stuck:
            return
        point = yield from stepping.advance(Embedding(self._newton), self.point, self.found.mu)
        found = None if point is None else (yield from self._assessor.assess(point))
        if point is None or found is None or not found.is_sound:
            self.is_stuck = True
        else:
            self.point, self.found = point, found

    @command
    def assessment(self) -> Exchanges[tuple[Assessment, bool]]:
        """Of the present point, and whether that is as far as the method can go."""
        yield from self._set_up()
        return self.found.with_cost_unit(self.scaled.cost), self.is_stuck

    @command
    def keep_as_best(self) -> None:
        self._best = self.point

    @command
    def stop(self) -> None:
        self.is_stuck = True

    @command
    @quietly
    def report(self, mends: bool) -> Exchanges[None]:
        """Makes the best point the answer. If it ``mends``, one more solve takes the residual out
        of the constraints, since a user's measure of them may be far finer than the method's.
        """
        yield from self._set_up()
        program, point = self.program, self._best
        x = (yield from mended(self._newton, point)) if mends else point.x
        x = yield from self._within_bounds(x * self.scaled.column / point.tau)
        self.y = program.outputs @ x
        z = self.scaled.rows.T @ point.z * (self.scaled.cost / point.tau)
        on_ports = np.zeros(self.layout.size)
        on_ports[program.total_ports] = z[program.total_rows]
        self.prices = on_ports[self.layout.shared]

    def answer(self) -> Floats:
        return self.y

    def for_checks(self) -> tuple[Floats, Floats]:
        return self.y[self.layout.shared], self.prices

    def state(self) -> dict[str, Any]:
        points = self._saved or saving.of(self.program, self.layout, self.point, self._best)
        return {"with_cost": self.with_cost, "is_stuck": self.is_stuck, **points}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.with_cost, self.is_stuck = state["with_cost"], state["is_stuck"]
        self._saved = {name: state[name] for name in saving.NOTHING}

    def _prepare(self) -> None:
        """`_set_up` does, since it takes messages."""

    @quietly
    def _set_up(self) -> Exchanges[None]:
        if (saved := self._saved) is None:
            return
        c, layout = self.couplings, self.layout
        (bounds,) = yield from c.down(c.bound)
        fronts = Fronts(layout.wiring, c.trees, layout.group_of)
        self.program = program = Program(layout, fronts, self.local.forms(), c.on_ports(bounds))
        self.scaled = yield from scale(program)
        self.data = data = self.scaled.data if self.with_cost else self.scaled.data.without_cost()
        self._newton, self._assessor = Newton(program, data), Assessor(program, data)
        if saved is saving.NOTHING:
            self.point = self._best = yield from stepping.start(program, self._newton, data)
        else:
            self.point, self._best = saving.points_in(saved, program)
        self.found, self._saved = (yield from self._assessor.assess(self.point)), None

    def _within_bounds(self, x: Floats) -> Exchanges[Floats]:
        """A hair outside a bound, a root or a logarithm has no value."""
        program, data = self.program, self.program.data
        is_bound = np.diff(data.A.indptr) == 1
        is_bound[program.linear :] = is_bound[program.total_rows] = False
        rows = np.flatnonzero(is_bound)
        sides = np.r_[np.ones(len(rows)), -np.ones(np.count_nonzero(rows < program.equalities))]
        rows = np.r_[rows, rows[rows < program.equalities]]
        columns, slopes = data.A.indices[data.A.indptr[rows]], data.A.data[data.A.indptr[rows]]
        lower, upper = tightest_bounds(program.tree.size, columns, sides * slopes, data.b[rows] / slopes)
        lower, negated_upper = yield from program.tree.pool([lower, -upper], np.maximum)
        return np.clip(x, lower[program.columns], -negated_upper[program.columns])
