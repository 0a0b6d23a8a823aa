"""One slot's real decisions: each made by its owner, at the prices of all whom it moves."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from distopt.arrays import Floats
from distopt.errors import DistoptError
from distopt.local.decisions import DecidingProblems
from distopt.methods.exchange import Exchanges
from distopt.methods.forest import Forest
from distopt.methods.part import Site
from distopt.model.channels import Kind
from distopt.model.regime import trace_stride

# A prime, so that trials fall on every phase of a daily or weekly cycle.
_TRIAL_EVERY = 13
# Enough to make the cost count for nothing beside a backlog, and to leave the solvers some digits.
_HASTE = 1e4


class Deciding:
    """Node n's subproblem gains Σ weight·(State − target)·(update − State) over its own States.

    The part of that in a variable that another node decides is a price, which it sends there.

    A backlog also grows while serving it does not yet pay. To tell that from an overload, a slot
    is now and then tried first with a far smaller V. By how much that would have left each State
    lower is summed, as what the run has *spared*.
    """

    def __init__(self, site: Site, local: DecidingProblems) -> None:
        layout, wiring, self._local = site.layout, site.layout.wiring, local
        parent = np.where(wiring.kind == Kind.VARIABLE, wiring.parent, -1)
        self._readers = Forest(parent, wiring.size, layout.group_of[wiring.node], layout.me)
        self._is_decided_here = layout.is_row | layout.is_top
        self._exact = None
        if site.inner:
            from distopt.methods.dpp.exact import ExactSlot  # with all of ipm, which few runs need

            self._exact = ExactSlot(site, site.inner, local)
        self.samples: list[tuple[int, Floats]] = []  # until they are collected

    def slot(self, queues: Floats, V: float, slot: int, bounds: Floats) -> Exchanges[Floats]:
        """Two rows: each port's value, and the multipliers of what holds in every slot.

        ``queues`` is what the virtual queues charge at each port, times V.
        """
        local, states, length = self._local, self._local.states, self._local.rules.trace_length
        local.observe(slot)
        if length and not slot % trace_stride(slot, length):
            self.samples.append((slot, np.c_[states.values, states.spared]))
        is_tried = local.rules.has_queues and not (slot + 1) % _TRIAL_EVERY
        with _naming(slot):
            if is_tried:
                y, _ = yield from self._choose(queues, V / _HASTE, bounds, is_trial=True)
                hasty = states.after(local.updates_at(y))
            found = yield from self._choose(queues, V, bounds, is_trial=False)
        local.settle(found[0], slot)
        if is_tried:
            spared = np.nan_to_num(states.values - hasty, posinf=0.0, neginf=0.0)
            states.spared = states.spared + _TRIAL_EVERY * spared
        return found

    def _choose(
        self, queues: Floats, V: float, bounds: Floats, is_trial: bool
    ) -> Exchanges[Floats]:
        charged, has_readers = self._local.pose(V), self._readers.has_branches
        if has_readers:
            charged = (yield from self._readers.up([charged]))[0] * self._is_decided_here
        prices, found = (queues + charged) / V, np.zeros((2, len(queues)))
        found[0] = self._local.decide(prices, is_trial)
        if self._exact:
            found += yield from self._exact.solve(prices, bounds, is_trial)
        if has_readers:
            found[0] = yield from self._readers.down(found[0])
        return found


@contextmanager
def _naming(slot: int) -> Iterator[None]:
    try:
        yield
    except DistoptError as error:
        raise type(error)(f"{error} This was in slot {slot}.") from error.__cause__
