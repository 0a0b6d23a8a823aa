"""ADMM's weights ρ, which each channel's keeper guesses, and moves at a restart."""

from typing import ClassVar, NamedTuple

import numpy as np

from distopt.arrays import Floats
from distopt.methods.admm.iteration import Admm
from distopt.methods.commands import command
from distopt.methods.exchange import Exchanges
from distopt.methods.part import Part, Site
from distopt.model.spaces import Space

_MOST_CHANGE = 100.0  # of a weight at one restart, lest one odd stretch of slots ruin it
_LEAST_GAIN = 0.25  # so that a weight which has swung can still follow a real change
_STILL = 1e-5  # of the mean squared move: the ratio of two smaller ones is noise
_WEIGHT_RANGE = 1e14  # either way from the first weight, which is about all the digits of a float


class Moves(NamedTuple):
    total: float  # of the squares, since the last restart
    moved: float  # how many coordinates did


class Weights(Part):
    STATE: ClassVar[dict[str, Space | None]] = dict.fromkeys(
        ["rho", "cold_rho", "gain", "last_turn"], Space.COORDINATE
    )

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._admm = site.find(Admm)

    def forget(self, is_warm: bool) -> None:
        size = self.couplings.size
        self.last_turn = np.zeros(size)
        if not is_warm:
            self.rho, self.gain = np.ones((2, size))
            self.cold_rho = np.zeros(0)  # in a warm solve: where the cold one left ρ

    def guess(self, first_rho: float, curvature: float) -> Floats:
        """A weight is a price over a quantity. The arguments are each a node's share."""
        c = self.couplings
        quantity = c.channel_peak(np.where(c.has_no_limit, 0.0, c.bound) / c.users)
        return np.maximum(first_rho / np.maximum(quantity, 1.0), curvature)

    def inherit(self) -> None:
        """Not the last solve's own: carried on and on, a slack constraint's would sink for ever."""
        self.rho = self.cold_rho = self.cold_rho if len(self.cold_rho) else self.rho
        self.gain = np.full(len(self.rho), _LEAST_GAIN)

    def hand_out(self, rho: Floats) -> Exchanges[tuple[Floats, Floats]]:
        """By copy, its weight and its share of the bound."""
        c = self.couplings
        rho, shares = yield from c.down(rho, np.where(c.has_no_limit, np.inf, c.bound / c.users))
        return rho, np.where(c.own | np.isinf(shares), shares, 0.0)

    @command
    def start(self, first_rho: float, curvature: float, with_cost: bool) -> Exchanges[None]:
        self.rho = self.guess(first_rho, curvature)
        self._admm.start(*(yield from self.hand_out(self.rho)), first_rho, with_cost)

    @command
    def start_warm(self) -> Exchanges[None]:
        self.inherit()
        yield from self._admm.start_warm(*(yield from self.hand_out(self.rho)))

    @command
    def find_moves(self) -> Exchanges[Moves]:
        c = self.couplings
        self._primal, self._multiplier = yield from c.up(
            (yield from self._admm.find_restart_point())
        )
        moves = self._primal + self._multiplier
        sums = {"total": c.at_keepers(moves), "moved": c.at_keepers(moves > 0)}
        return Moves(**(yield from c.to_node_1(sums)))

    @command
    def rebalance(self, mean_move: float, first_rho: float) -> None:
        """Moves each ρ towards the multiplier's move over the primal's, unless neither moved much.

        That ratio lags, and so overshoots. Each time a ρ turns back, it takes half as much of it.
        """
        floor = _STILL * mean_move
        turn = np.log((self._multiplier + floor) / (self._primal + floor)) / 2
        has_turned = turn * self.last_turn < 0
        self.gain = np.where(has_turned, np.maximum(self.gain / 2, _LEAST_GAIN), self.gain)
        self.last_turn = turn
        rho = self.rho * np.clip(np.exp(self.gain * turn), 1 / _MOST_CHANGE, _MOST_CHANGE)
        self.rho = np.clip(rho, first_rho / _WEIGHT_RANGE, first_rho * _WEIGHT_RANGE)

    @command
    def restart(self, unit: float, precise: bool) -> Exchanges[None]:
        (rho,) = yield from self.couplings.down(self.rho)
        self._admm.restart(rho, unit, precise)
