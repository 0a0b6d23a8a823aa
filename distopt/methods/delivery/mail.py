"""The part from which a method gets the carriers of its slots' messages. Checks do without it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from distopt.arrays import Floats, Ints, joined
from distopt.methods.commands import command
from distopt.methods.delivery.carriers import Across, LossyAcross, LossyForest, Trees
from distopt.methods.delivery.leg import Leg, Load
from distopt.methods.delivery.traffic import TALLIES, Traffic
from distopt.methods.forest import Forest
from distopt.methods.part import Move, Part, Readout, Site
from distopt.model.spaces import Space

# A forecast is a mean over about so many slots. With linear costs the last value alone is at one
# bound or the other, and dpp then takes two or three times as long.
_FORECAST_SLOTS = 50


class Mail(Part):
    """Where nothing can be lost its carriers are plain exchanges, and it has no state."""

    SECTION, IS_OPTIONAL = "nodes", True
    STATE: ClassVar[dict[str, Space | None]] = {
        "mail_slot": None,
        "mail_spared_slot": None,
        "mail_tally": Space.NODE,
        "mail_forecasts": Space.PORT,
        "mail_memory": Space.TAGGED,
    }
    MOVES: ClassVar[dict[str, Move]] = {"mail_tally": Move.SUMMED}

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._options, self.is_lossy = site.options, site.options.may_lose_messages
        self._legs: list[Leg] = []
        # By port: a recent mean of its values, and the weight that it has gathered, up to 1.
        self._means = np.zeros((self.layout.size, 2))
        self.forecasts = self._means[:, 0]
        self.begin_run()

    @command
    def begin_run(self) -> None:
        self._slot, self._tally = 0, np.zeros((len(self.layout.nodes), len(TALLIES)))
        self._means[:] = 0.0

    def across(self, load: Load) -> Across | LossyAcross:
        if not self.is_lossy:
            return Across(self.layout)
        return LossyAcross(self.layout, self._new_leg, load, self.forecasts)

    def along(self, parent: Ints, up: Load | None, down: Load | None) -> Trees:
        """Trees of ports, with what goes each way on them."""
        if not self.is_lossy:
            return self.reliably_along(parent)
        return LossyForest(self._new_leg, parent, up, down, self.forecasts)

    def reliably_along(self, parent: Ints) -> Forest:
        layout, wiring = self.layout, self.layout.wiring
        return Forest(parent, wiring.size, layout.group_of[wiring.node], layout.me)

    def begin_slot(self) -> None:
        """The first on a graph is spared, so that every node has something to go on."""
        if self.is_lossy:
            self._slot += 1
            self._traffic.begin_slot(
                self._slot, is_reliable=self._is_blank or self._slot == self._spared_slot
            )

    def end_slot(self, is_missed: bool = False) -> None:
        if self.is_lossy:
            self._tally, self._is_blank = self._tally + self._traffic.tally(is_missed), False

    def assume(self, values: Floats, entries: Ints) -> None:
        """On a new graph, before catching up: forecasts for those entries that have none yet."""
        unseen = entries[self._means[entries, 1] == 0]
        self.forecasts[unseen] = values[unseen]
        self._is_blank, self._spared_slot = not self._slot, self._slot + 1

    def note(self, values: Floats) -> None:
        """This slot's, by port, before any is sent as a rate."""
        if self.is_lossy:
            mean, weight = self._means.T
            weight += (1 - weight) / _FORECAST_SLOTS
            mean += (values - mean) / (weight * _FORECAST_SLOTS)

    @contextmanager
    def catching_up(self) -> Iterator[None]:
        """Between slots. Messages are then reliable, so an amount of 0 brings all that is owed."""
        self._traffic.slot, self._traffic.is_catching_up = self._slot, True
        try:
            yield
        finally:
            self._traffic.is_catching_up = False

    def drop_what_is_on_the_way(self) -> None:
        for leg in self._legs:
            leg.drop_what_is_on_the_way()

    def forget(self, is_warm: bool) -> None:
        self._is_blank, self._spared_slot = True, 0
        for _, array in self._memory():
            array[:] = 0.0

    def state(self) -> dict[str, Any]:
        if not self.is_lossy:
            return {}
        nodes, order = self._tags
        flat = joined([array.ravel() for _, array in self._memory()])
        rows = np.zeros((0, 2)) if self._is_blank else np.c_[nodes, flat[order]]
        return dict(
            zip(
                self.STATE,
                [self._slot, self._spared_slot, self._tally, self._means, rows],
                strict=True,
            )
        )

    def restore(self, state: Mapping[str, Any]) -> None:
        if not (self.is_lossy and state):
            return
        self.forget(is_warm=False)
        self._slot, self._spared_slot, self._tally, self._means[:], rows = (
            state[name] for name in self.STATE
        )
        if len(rows) != len(self._tags[0]):
            return  # it is blank, or is of a solve with other faults that this starts warm from
        self._is_blank = False
        flat, end = np.empty(len(rows)), 0
        flat[self._tags[1]] = rows[:, 1]
        for _, array in self._memory():
            array[:] = flat[end : (end := end + array.size)].reshape(array.shape)

    def readout(self) -> Readout:
        found = zip(TALLIES, self._tally.T, strict=True)
        return {name: (Space.NODE, own) for name, own in found} if self.is_lossy else {}

    @cached_property
    def _traffic(self) -> Traffic:
        return Traffic(self.layout, self._options)

    @cached_property
    def _tags(self) -> tuple[Ints, Ints]:
        """The node of each number in the legs' memory, sorted, and the order that sorts them."""
        rows = [np.repeat(at, np.prod(array.shape[1:], dtype=int)) for at, array in self._memory()]
        nodes = self.layout.nodes[self.layout.node[joined(rows, np.intp)]]
        order = np.argsort(nodes, kind="stable")
        return nodes[order], order

    def _memory(self) -> list[tuple[Ints, Floats]]:
        return [pair for leg in self._legs for pair in leg.memory]

    def _new_leg(self, load: Load, senders: Ints, receivers: Ints) -> Leg:
        self._legs.append(
            Leg(self.layout, self._traffic, load, senders, receivers, len(self._legs))
        )
        return self._legs[-1]
