"""One slot's real decisions: each made by its owner, at the prices of all whom it moves."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from distopt.arrays import Floats
from distopt.errors import DistoptError
from distopt.local.decisions import DecidingProblems
from distopt.methods.dpp.trials import HASTE, Trials
from distopt.methods.exchange import Exchanges
from distopt.methods.forest import Forest
from distopt.methods.part import Site
from distopt.model.channels import Kind
from distopt.model.regime import trace_stride


class Deciding:
    """Node n's subproblem gains Σ weight·(State − target)·(update − State) over its own States.

    The part of that in a variable that another node decides is a price, which it sends there.
    """

    def __init__(self, site: Site, local: DecidingProblems) -> None:
        layout, wiring, self._local, self._site = site.layout, site.layout.wiring, local, site
        parent = np.where(wiring.kind == Kind.VARIABLE, wiring.parent, -1)
        is_dealt, place = local.rules.is_dealt, (wiring.size, layout.group_of[wiring.node])
        self._readers = Forest(parent, *place, layout.me)
        # Where entries have different owners, prices come back down, and values first go up.
        self._dealt = Forest(np.where(is_dealt[wiring.channel], parent, -1), *place, layout.me)
        self._is_decided_here = layout.is_row | layout.is_top | is_dealt[layout.channel]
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
        trials, weights = self._site.find(Trials), states.prices()
        if length and not slot % trace_stride(slot, length):
            self.samples.append((slot, np.c_[states.values, trials.spared]))
        is_tried = trials.is_due(slot)
        with _naming(slot):
            if is_tried:
                later = trials.foresee(weights, queues, slot)
                y, _ = yield from self._choose(*later, V / HASTE, bounds, is_trial=True)
                after_trial = states.after(local.updates_at(y))
            found = yield from self._choose(weights, queues, V, bounds, is_trial=False)
        local.settle(found[0], slot)
        if is_tried:
            trials.compare(states.values - after_trial, y - found[0])
        return found

    def _choose(
        self, weights: Floats, queues: Floats, V: float, bounds: Floats, is_trial: bool
    ) -> Exchanges[Floats]:
        charged, has_readers = self._local.pose(weights, V), self._readers.has_branches
        if has_readers:
            (charged,) = yield from self._readers.up([charged])
            charged = (yield from self._dealt.down(charged)) * self._is_decided_here
        prices, found = (queues + charged) / V, np.zeros((2, len(queues)))
        found[0] = self._local.decide(prices, is_trial)
        if self._exact:
            found += yield from self._exact.solve(prices, bounds, is_trial)
        if self._dealt.has_branches:
            (found[0],) = yield from self._dealt.up([found[0]])
        if has_readers:
            found[0] = yield from self._readers.down(found[0])
        return found


@contextmanager
def _naming(slot: int) -> Iterator[None]:
    try:
        yield
    except DistoptError as error:
        raise type(error)(f"{error} This was in slot {slot}.") from error.__cause__
