"""Drift-plus-penalty at the nodes: §VI-B and §VI-C of the paper."""

from typing import Any, ClassVar

import numpy as np

from distopt.arrays import Floats, sum_by
from distopt.local.online import OnlineProblems
from distopt.local.problems import LocalProblems, Report
from distopt.methods.base import Exchange, Method, Step
from distopt.model.layout import Layout, PerNode
from distopt.online.queues import advance


class Dpp(Method):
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
    STATE: ClassVar[dict[str, str | None]] = {
        **dict.fromkeys(["slot", "burn_in", "V", "unit", "older_slots", "newer_slots"]),
        **dict.fromkeys(["older_price_slots", "newer_price_slots"]),
        **dict.fromkeys(["Q", "bounds", "older", "newer", "older_prices", "newer_prices"], "port"),
        **dict.fromkeys(["Q_marked", "Q_motion"], "port"),
        **dict.fromkeys(["Z", "Z_marked", "Z_motion"], "end"),
    }

    older: Floats
    newer: Floats
    older_slots: int
    newer_slots: int

    def __init__(self, layout: Layout, local: LocalProblems) -> None:
        super().__init__(layout, local)
        self._online = local if isinstance(local, OnlineProblems) else None
        self._direction = np.where(layout.end_owns, 1.0, -1.0)
        self._is_kept = layout.keeps_queue.astype(float)
        self._floor = np.where(layout.keeps_queue & ~layout.equality, 0.0, -np.inf)
        self._decisions: list[Floats] | None = None

    def start(self, V: float, unit: float, seed: int, burn_in: int, keep_queues: bool) -> None:
        if keep_queues:
            self.set_V(V, keep_prices=True)
        else:
            self.Q, self.Z = np.zeros(self.layout.size), np.zeros(len(self.layout.end_entry))
        self.slot, self.burn_in, self.V = 0, burn_in, V
        self.set_unit(unit)
        self._forget_values()
        self.older_prices, self.newer_prices = np.zeros((2, self.layout.size))
        self.older_price_slots = self.newer_price_slots = 0
        self._mark()
        if self._online:
            self._online.seed(seed)

    def step(self) -> Step:
        layout, prices = self.layout, self._prices()
        if self.slot == self.burn_in:
            self._forget_values()
        y = self._online.decide(prices, self.slot) if self._online else self.local.solve(prices)

        # One message carries θ(t) each way, and Z(t) from its owner to the link's other end.
        sent = np.concatenate([y[layout.end_entry], self.Z])
        received, ends = sent.copy(), len(self.Z)
        yield Exchange(layout.across_links_with_queues, sent, received)
        difference = self._direction * (sent[:ends] - received[:ends])
        self.Z = advance(received[ends:], difference, -np.inf)

        sums = y.copy() if layout.tree_levels else y
        for level in reversed(layout.tree_levels):
            inbox = np.empty(len(level.parents))
            yield Exchange(level.up, sums, inbox)
            np.add.at(sums, level.parents, inbox)
        before = self.Q
        self.Q = advance(before, (sums - self.bounds) * self._is_kept, self._floor)
        self.Q_motion += np.square(self.Q - before)
        for level in layout.tree_levels:
            yield Exchange(level.down, self.Q, self.Q)

        self.Z_motion += np.square(difference)
        self.newer += y
        self.newer_prices += prices
        self.slot += 1
        self.newer_slots += 1
        self.newer_price_slots += 1
        if self._decisions is not None:
            self._decisions.append(y)

    def answer(self) -> Floats:
        return (self.older + self.newer) / (self.older_slots + self.newer_slots)

    def summary(self) -> Report:
        """``motion`` is the sum of each queue's squared moves since the mark, 2·B(t) of (19)."""
        price_slots = self.older_price_slots + self.newer_price_slots
        return {
            "values": self._shared(self.answer()),
            "prices": self._shared((self.older_prices + self.newer_prices) / price_slots),
            "queue_squares": self._over_queues(self.Q**2, self.Z**2),
            "motion": self._over_queues(self.Q_motion, self.Z_motion),
            "drift": self._over_queues(
                (self.Q - self.Q_marked) ** 2, (self.Z - self.Z_marked) ** 2
            ),
        }

    def measure(self, agreed: Floats) -> Report:
        if self._online:
            return self._online.averages(self.older_slots + self.newer_slots)
        return super().measure(agreed)

    def queues(self) -> Report:
        layout = self.layout
        return {"Q": layout.per_node("port", self.Q), "Z": layout.per_node("end", self.Z)}

    def set_V(self, V: float, keep_prices: bool) -> None:
        """The prices are the queues over V, so keeping them takes scaling the queues."""
        if keep_prices:
            self.Q, self.Z = self.Q * (V / self.V), self.Z * (V / self.V)
        self.V = V
        self._mark()

    def set_unit(self, unit: float) -> None:
        self.unit = unit
        self._prepare()

    def empty_queues(self) -> None:
        self.Q, self.Z = np.zeros_like(self.Q), np.zeros_like(self.Z)
        self._mark()

    def shift(self, values_too: bool) -> None:
        """Drops the older stretch of slots from the averages, and starts a new one."""
        self.older_prices, self.newer_prices = self.newer_prices, np.zeros(self.layout.size)
        self.older_price_slots, self.newer_price_slots = self.newer_price_slots, 0
        if values_too:
            self.older, self.newer = self.newer, np.zeros(self.layout.size)
            self.older_slots, self.newer_slots = self.newer_slots, 0
        self._mark()

    def _forget_values(self) -> None:
        self.older, self.newer = np.zeros((2, self.layout.size))
        self.older_slots = self.newer_slots = 0
        if self._online:
            self._online.forget()

    def advance_and_keep(self, slots: int) -> Step:
        self._decisions = []
        yield from self.advance(slots)

    def decisions(self) -> Report:
        """Every port's value in each slot of the last ``advance_and_keep``, a column a slot."""
        decisions, self._decisions = self._decisions, None
        return {"decisions": self.layout.per_node("port", np.array(decisions).T)}

    def state(self) -> Report:
        online = self._online.state() if self._online else {}
        return super().state() | {f"online_{name}": part for name, part in online.items()}

    def restore(self, **state: Any) -> None:
        super().restore(**state)
        self._decisions = None
        if self._online:
            self._online.restore({name.removeprefix("online_"): v for name, v in state.items()})

    def _prepare(self) -> None:
        self.local.weigh(None, self.unit)

    def _prices(self) -> Floats:
        """The subproblem over V, which has the same minimiser and the scale of f."""
        on_links = sum_by(self.layout.end_entry, self._direction * self.Z, self.layout.size)
        return (self.Q + on_links) / self.V

    def _mark(self) -> None:
        self.Q_marked, self.Z_marked = self.Q.copy(), self.Z.copy()
        self.Q_motion, self.Z_motion = np.zeros_like(self.Q), np.zeros_like(self.Z)

    def _over_queues(self, of_Q: Floats, of_Z: Floats) -> PerNode:
        """Each node's sum over the queues that it owns."""
        layout, count = self.layout, len(self.layout.nodes)
        own_Q = sum_by(layout.node, of_Q * layout.keeps_queue, count)
        return layout.per_node(
            "node", own_Q + sum_by(layout.end_node, of_Z * layout.end_owns, count)
        )
