"""One group's part in one solve."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distopt.arrays import Bytes, Floats, Ints
from distopt.local.conditions import Measurements
from distopt.local.decisions import DecidingProblems
from distopt.local.problems import Found
from distopt.methods import state
from distopt.methods.commands import Nodes
from distopt.methods.control import Control
from distopt.methods.exchange import Exchange
from distopt.methods.judge import Facts
from distopt.methods.part import Readout, Site
from distopt.runtime.group_states import seal, unseal
from distopt.runtime.leader import Leader, Standing


class Stepped(NamedTuple):
    """A group's reply to one step of an online run."""

    values: Floats  # by port, as is the next
    prices: Floats
    costs: Floats
    states: Floats
    samples: list[tuple[int, Floats]]
    state: Bytes
    seconds: float
    checksum: float  # of the slot's shared events
    # From node 1's group alone.
    standing: Standing | None  # if there was a check
    next_check: int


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

    def step(self, slot: int, measured: Measurements, checks: bool) -> Stepped:
        """The driver calls every group with this, so the slot needs no command from node 1."""
        iteration, standing = self._iteration, None
        self._deciding.conditions.measure(self._here(measured))
        self._nodes.run(iteration.advance(1, keeps_decisions=False))
        if checks and self.leader:
            standing = self.leader.check(slot + 1)
            self._nodes.dismiss()
        elif checks:
            self._nodes.follow()
        return self._stepped(standing)

    def sit_out(self) -> Stepped:
        self._nodes.run(self._iteration.sit_out())
        return self._stepped(None)

    def pay_in_owed(self, slot: int) -> Bytes:
        self._deciding.pay_in_owed(slot)
        return self.state()

    def _stepped(self, standing: Standing | None) -> Stepped:
        local, iteration = self._deciding, self._iteration
        return Stepped(
            iteration.y,
            iteration.prices,
            local.ledger.last_costs,
            local.states.values,
            iteration.take_samples(),
            self.state(),
            self._slot_seconds(),
            shared.last_checksum if (shared := local.conditions.shared) else 0.0,
            standing,
            self.next_check(),
        )

    def remember(self, measured: Measurements) -> None:
        """Those of earlier steps, which the driver keeps."""
        self._deciding.conditions.remember(self._here(measured))

    def next_check(self) -> int:
        return self.leader.control.memory.next_check if self.leader else 0

    def samples(self) -> list[tuple[int, Floats]]:
        return self._iteration.take_samples()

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

    @property
    def _deciding(self) -> DecidingProblems:
        assert isinstance(self._site.local, DecidingProblems)
        return self._site.local

    def _here(self, measured: Measurements) -> Measurements:
        positions = self._site.layout.nodes.searchsorted(list(measured)).tolist()
        return dict(zip(positions, measured.values(), strict=True))

    def _slot_seconds(self) -> float:
        seconds, self._iteration.seconds = self._iteration.seconds, 0.0
        return seconds
