"""One slot's real decisions: each made by its owner, at the prices of all whom it moves."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from distopt.arrays import Floats
from distopt.errors import DistoptError
from distopt.local.decisions import DecidingProblems
from distopt.methods.delivery.mail import Mail
from distopt.methods.dpp.readers import Readers
from distopt.methods.dpp.trials import HASTE, Trials
from distopt.methods.exchange import Exchanges
from distopt.methods.part import Site
from distopt.model.regime import trace_stride


class Deciding:
    """Node n's subproblem gains Σ weight·(State − target)·(update − State) over its own States.

    The part of that in a variable that another node decides is a price, which it sends there.
    """

    def __init__(self, site: Site, local: DecidingProblems) -> None:
        self._local, self._site, mail = local, site, site.find(Mail)
        self.readers = self._for_trials = Readers(mail, local.rules, is_reliable=False)
        if mail.is_lossy:
            self._for_trials = Readers(mail, local.rules, is_reliable=True)
        self._exact = None
        if site.inner:
            from distopt.methods.dpp.exact import ExactSlot  # with all of ipm, which few runs need

            self._exact = ExactSlot(site, site.inner, local)
        self.samples: list[tuple[int, Floats]] = []  # until they are collected

    def slot(self, queues: Floats, V: float, slot: int, bounds: Floats) -> Exchanges[Floats]:
        """Two rows: each port's value, and the multipliers of what holds in every slot.

        ``queues`` is what the virtual queues charge at each port, times V.
        """
        local, states = self._local, self._local.states
        local.observe(slot)
        trials, weights = self._site.find(Trials), states.prices()
        self._sample(slot)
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

    def sit_out(self, slot: int, forecasts: Floats) -> Floats:
        """Each port's value, where no decision was made.

        A copy of a common variable is what its neighbours take it for, and all else adds nothing.
        """
        layout, ledger = self._site.layout, self._local.ledger
        self._sample(slot)
        self._local.states.stand_still()
        ledger.begin_slot(np.isin(np.arange(layout.size), layout.shared))
        y = np.zeros(layout.size)
        y[layout.end_entry] = forecasts[layout.end_entry]
        y[self._site.couplings.row_ports] = ledger.add_bounds_alone()
        return y

    def _choose(
        self, weights: Floats, queues: Floats, V: float, bounds: Floats, is_trial: bool
    ) -> Exchanges[Floats]:
        readers = self._for_trials if is_trial else self.readers
        charged = yield from readers.prices(self._local.pose(weights, V))
        prices, found = (queues + charged) / V, np.zeros((2, len(queues)))
        found[0] = self._local.decide(prices, is_trial)
        if self._exact:
            found += yield from self._exact.solve(prices, bounds, is_trial)
        found[0] = yield from readers.values(found[0])
        return found

    def _sample(self, slot: int) -> None:
        length = self._local.rules.trace_length
        if length and not slot % trace_stride(slot, length):
            spared = self._site.find(Trials).spared
            self.samples.append((slot, np.c_[self._local.states.values, spared]))


@contextmanager
def _naming(slot: int) -> Iterator[None]:
    try:
        yield
    except DistoptError as error:
        raise type(error)(f"{error} This was in slot {slot}.") from error.__cause__
