"""One group's part in one solve."""

from collections.abc import Callable

import numpy as np

from distopt.arrays import Bytes, Floats, Ints
from distopt.local.problems import Found
from distopt.methods import state
from distopt.methods.commands import Nodes
from distopt.methods.control import Control
from distopt.methods.exchange import Exchange
from distopt.methods.judge import Facts
from distopt.methods.part import Readout, Site
from distopt.runtime.group_states import seal, unseal
from distopt.runtime.leader import Leader


class GroupRun:
    """Only node 1's group is given ``facts``, and has a `leader`."""

    def __init__(
        self,
        site: Site,
        control: type[Control],
        facts: Facts | None,
        group_parents: Ints,
        carry: Callable[[Exchange], None],
    ) -> None:
        self._site, self._iteration = site, site.iteration
        self._nodes = Nodes([site, *site.parts], group_parents, site.layout.me, carry)
        self.leader = Leader(control(self._nodes, facts, site.options)) if facts else None

    def follow(self) -> float:
        """Carries out node 1's commands until it dismisses. Returns the seconds spent in slots."""
        self._nodes.follow()
        return self._slot_seconds()

    def dismiss(self) -> float:
        """The other side of `follow`."""
        self._nodes.dismiss()
        return self._slot_seconds()

    def state(self) -> Bytes:
        memory = state.state_of_memory(self.leader.control.memory) if self.leader else {}
        return seal(state.state_of(self._site) | memory)

    def restore(self, saved: Bytes) -> None:
        items = unseal(saved)
        state.restore(self._site, items)
        if self.leader:
            control = self.leader.control
            control.memory = state.memory_in(items, control.MEMORY)

    def decisions(self, slots: int) -> Floats:
        """Every port's value in each of the slots just kept, a column a slot."""
        kept, self._iteration.decisions = self._iteration.decisions, []
        return np.array(kept).reshape(slots, self._site.layout.size).T

    def readout(self) -> Readout:
        return {name: found for part in self._site.parts for name, found in part.readout().items()}

    def multipliers(self, as_certificate: bool) -> list[Found]:
        return self._iteration.certificate() if as_certificate else self._iteration.multipliers()

    def _slot_seconds(self) -> float:
        seconds, self._iteration.seconds = self._iteration.seconds, 0.0
        return seconds
