"""Drift-plus-penalty at the nodes: §VI-B and §VI-C of the paper."""

from typing import ClassVar, NamedTuple

import numpy as np

from distopt.arrays import Floats, sum_by
from distopt.local.decisions import DecidingProblems
from distopt.local.problems import Found, Measured
from distopt.methods.commands import command
from distopt.methods.delivery.leg import Load
from distopt.methods.delivery.mail import Mail
from distopt.methods.dpp.deciding import Deciding
from distopt.methods.dpp.trials import Trials
from distopt.methods.exchange import Exchange, Exchanges
from distopt.methods.part import Iteration, Move, Readout, Site
from distopt.model.channels import Kind
from distopt.model.spaces import Space
from distopt.online.queues import advance


class Queues(NamedTuple):
    """Sums over all the queues."""

    squares: float
    motion: float  # of the squared moves in each slot since the mark, 2·B(t) of (19)
    drift: float  # of the squared distance from the mark


class Dpp(Iteration):
    """In each slot node n minimises, over its set,

        V·f + Q·g + J·(its term) + θᵀ[Σ_out Z − Σ_in Z],

    and the queues follow

        Q ← max[Q + g − c, 0]            (74)
        Z(n,j) ← Z(n,j) + θ(n) − θ(j)    (75)
        J ← max[J + Σ terms − c, 0].

    Replicated estimates are more θ, so (78) is (75) again. Q is a J with a single term, so one
    array holds both. Sums are kept for an older and a newer stretch of slots, so that the early
    ones can be dropped from an average.
    """

    IS_PROXIMAL = False
    STATE: ClassVar[dict[str, Space | None]] = {
        **dict.fromkeys(["slot", "burn_in", "V", "unit", "older_slots", "newer_slots"]),
        **dict.fromkeys(["older_price_slots", "newer_price_slots"]),
        **dict.fromkeys(["Q", "Q_marked", "Q_motion", "bounds"], Space.PORT),
        **dict.fromkeys(["older", "newer", "older_prices", "newer_prices"], Space.PORT),
        **dict.fromkeys(["Z", "Z_marked", "Z_motion"], Space.END),
    }
    MOVES: ClassVar[dict[str, Move]] = {
        **dict.fromkeys(["Q", "Q_marked", "older", "newer"], Move.ALIKE),
        **dict.fromkeys(["older_prices", "newer_prices"], Move.ALIKE),
        **dict.fromkeys(["Z", "Z_marked"], Move.REROUTED),
        "bounds": Move.AFRESH,
    }

    older: Floats
    newer: Floats
    newer_prices: Floats
    newer_price_slots: int
    older_slots: int
    newer_slots: int

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        layout, wiring, self._options = self.layout, self.layout.wiring, site.options
        self._site = site
        self._online = self.local if isinstance(self.local, DecidingProblems) else None
        self._deciding = Deciding(site, self._online) if self._online else None
        self._direction = np.where(layout.end_owns, 1.0, -1.0)
        self._is_kept = layout.keeps_queue.astype(float)
        if self._online:
            self._is_kept[self._online.rules.is_exact[layout.channel]] = 0.0  # these need no queue
            if shared := self._online.conditions.shared:
                assert site.options.seed is not None
                shared.seed(site.options.seed)  # here, since a snapshot holds nothing of them
        self._floor = np.where(layout.keeps_queue & ~layout.equality, 0.0, -np.inf)
        parent = np.where(wiring.kind == Kind.VARIABLE, -1, wiring.parent)
        self._mail = mail = site.find(Mail)
        self._links, self._totals = (
            mail.across(Load.RATE),
            mail.along(parent, Load.RATE, Load.LEVEL),
        )
        self.Q, self.bounds = np.zeros((2, layout.size))
        self.Z, self.V = np.zeros(len(layout.end_entry)), 1.0
        self._begin()

    @command
    def start(self, V: float, unit: float, keep_queues: bool) -> Exchanges[None]:
        if keep_queues:  # after lost messages the two ends of a link differ
            theirs = np.empty_like(self.Z)
            yield Exchange(self.layout.across_links, self.Z, theirs)
            self.Z = np.where(self.layout.end_owns, self.Z, theirs)
        self._scale_queues(V / self.V if keep_queues else 0.0)
        self.V = V
        self.set_unit(unit)
        self._begin()
        (bounds,) = yield from self.couplings.down(self.couplings.bound)
        self.bounds = self.couplings.on_ports(bounds) * self.layout.keeps_queue
        if self._online:
            assert self._options.seed is not None
            self._online.conditions.seed(self._options.seed)
            if not keep_queues:
                self._online.states.start()

    def step(self) -> Exchanges[None]:
        charges = self._begin_slot()
        prices = charges / self.V  # the subproblem over V has the same minimiser, and f's scale
        if self._deciding:
            y, exact = yield from self._deciding.slot(charges, self.V, self.slot, self.bounds)
            prices += exact
        else:
            y = self.local.solve(prices)
        yield from self._end_slot(y, prices, is_missed=False)

    def sit_out(self) -> Exchanges[None]:
        assert self._deciding is not None
        prices = self._begin_slot() / self.V
        y = self._deciding.sit_out(self.slot, self._mail.forecasts)
        yield from self._end_slot(y, prices, is_missed=True)

    def catch_up(self) -> Exchanges[None]:
        """The two ends of a link also need this before they change Z in any other way."""
        if not self._mail.is_lossy:
            return
        nothing = np.zeros(self.layout.size)
        with self._mail.catching_up():
            yield from self._move_queues(nothing, nothing)
            if self._online and self._deciding:
                self._online.owed = self._online.owed + (yield from self._deciding.readers.owed())

    def settle_in(self) -> Exchanges[None]:
        self._mail.assume(self.answer(), self.layout.end_entry)
        yield from self.catch_up()

    def _begin_slot(self) -> Floats:
        """Returns what the queues charge at each port."""
        self._mail.begin_slot()
        if self.slot == self.burn_in:
            self._forget_values()
        return self.Q + sum_by(self.layout.end_entry, self._direction * self.Z, self.layout.size)

    def _end_slot(self, y: Floats, prices: Floats, is_missed: bool) -> Exchanges[None]:
        self._mail.note(y)
        yield from self._move_queues(y, self.bounds)
        self._mail.end_slot(is_missed)
        self.newer += y
        self.newer_prices += prices
        self.slot += 1
        self.newer_slots += 1
        self.newer_price_slots += 1
        self.y, self.prices = y, prices

    def _move_queues(self, y: Floats, bounds: Floats) -> Exchanges[None]:
        """θ(t) crosses each link both ways, so both of its ends can keep Z."""
        own = y[self.layout.end_entry]
        difference = self._direction * (own - (yield from self._links.swap(own)).values)
        self.Z = advance(self.Z, difference, -np.inf)
        self.Z_motion += np.square(difference)

        has_trees = self._totals.has_branches
        sums = (yield from self._totals.up([y]))[0] if has_trees else y
        before = self.Q
        self.Q = advance(before, (sums - bounds) * self._is_kept, self._floor)
        self.Q_motion += np.square(self.Q - before)
        if has_trees:
            self.Q = yield from self._totals.down(self.Q)

    @property
    def averaged_slots(self) -> int:
        return self.older_slots + self.newer_slots

    def answer(self) -> Floats:
        slots = self._online.ledger.slots if self._online else self.averaged_slots
        return (self.older + self.newer) / np.maximum(slots, 1)

    def for_checks(self) -> tuple[Floats, Floats]:
        price_slots, shared = self.older_price_slots + self.newer_price_slots, self.layout.shared
        return self.answer()[shared], (self.older_prices + self.newer_prices)[shared] / price_slots

    def measure(self, agreed: Floats) -> Measured:
        if self._online:
            return self._online.ledger.averages(self.averaged_slots, self.couplings.row_ports)
        return super().measure(agreed)

    def multipliers(self) -> list[Found]:
        """At the average prices. A set that changes, or is not convex, has none."""
        if self._online:
            return []
        return self.local.multipliers(self.couplings.on_ports(self.for_checks()[1]))

    def readout(self) -> Readout:
        found = super().readout() | {"Q": (Space.PORT, self.Q), "Z": (Space.END, self.Z)}
        if self._online:
            states, has_decided = self._online.states, self._online.ledger.slots > 0
            found["values"] = Space.PORT, np.where(has_decided, self.answer(), np.nan)
            table = np.c_[states.values, self._site.find(Trials).spared, states.averages()]
            found["states"] = Space.STATE, table
        return found

    def take_samples(self) -> list[tuple[int, Floats]]:
        if self._deciding is None:
            return []
        samples, self._deciding.samples = self._deciding.samples, []
        return samples

    @command
    def queues(self) -> Exchanges[Queues]:
        sums = {
            "squares": self._over_queues(self.Q**2, self.Z**2),
            "motion": self._over_queues(self.Q_motion, self.Z_motion),
            "drift": self._over_queues(
                (self.Q - self.Q_marked) ** 2, (self.Z - self.Z_marked) ** 2
            ),
        }
        return Queues(**(yield from self.couplings.to_node_1(sums)))

    @command
    def set_V(self, V: float, keep_prices: bool) -> Exchanges[None]:
        """The prices are the queues over V, so keeping them takes scaling the queues."""
        if keep_prices and V != self.V:
            yield from self.catch_up()
            self._scale_queues(V / self.V)
        self.V = V
        self._mark()

    @command
    def set_unit(self, unit: float) -> None:
        self.unit = unit
        self._prepare()

    @command
    def empty_queues(self) -> Exchanges[None]:
        yield from self.catch_up()
        self._scale_queues(0.0)
        self._mark()

    @command
    def shift(self, values_too: bool) -> None:
        """Drops the older stretch of slots from the averages, and starts a new one."""
        self.older_prices, self.newer_prices = self.newer_prices, np.zeros(self.layout.size)
        self.older_price_slots, self.newer_price_slots = self.newer_price_slots, 0
        if values_too:
            self.older, self.newer = self.newer, np.zeros(self.layout.size)
            self.older_slots, self.newer_slots = self.newer_slots, 0
        self._mark()

    def _scale_queues(self, factor: float) -> None:
        """By 0, it empties even those that have overflowed."""
        self.Q, self.Z = (
            own * factor if factor else np.zeros_like(own) for own in (self.Q, self.Z)
        )

    def _begin(self) -> None:
        self.slot, self.burn_in = 0, self._options.burn_in
        self._forget_values()
        self.older_prices, self.newer_prices = np.zeros((2, self.layout.size))
        self.older_price_slots = self.newer_price_slots = 0
        self._mark()

    def _forget_values(self) -> None:
        self.older, self.newer = np.zeros((2, self.layout.size))
        self.older_slots = self.newer_slots = 0
        if self._online:
            self._online.forget()

    def _prepare(self) -> None:
        self.local.weigh(None, self.unit)

    def _mark(self) -> None:
        self.Q_marked, self.Z_marked = self.Q.copy(), self.Z.copy()
        self.Q_motion, self.Z_motion = np.zeros_like(self.Q), np.zeros_like(self.Z)

    def _over_queues(self, of_Q: Floats, of_Z: Floats) -> Floats:
        """Each node's sum over the queues that it owns."""
        layout, count = self.layout, len(self.layout.nodes)
        own_Q = sum_by(layout.node, of_Q * layout.keeps_queue, count)
        return own_Q + sum_by(layout.end_node, of_Z * layout.end_owns, count)
