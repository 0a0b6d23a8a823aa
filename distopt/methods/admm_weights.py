"""ADMM's weights ρ: the first guess, when to restart, and how they move then."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from distopt.arrays import Floats
from distopt.methods.couplings import Couplings
from distopt.methods.memory import Memory, unset

_MOST_CHANGE = 100.0  # of a weight, at one restart
_LEAST_GAIN = 0.25
_STILL = 1e-5  # of the mean squared move
_WEIGHT_RANGE = 1e14  # either way from the first weight


@dataclass
class Weights(Memory):
    first_rho: float = 1.0
    rho: Floats = field(default_factory=unset)  # by coordinate
    cold_rho: Floats = field(default_factory=unset)  # in a warm solve: where the cold one left ρ
    gain: Floats = field(default_factory=unset)
    last_turn: Floats = field(default_factory=unset)
    epoch_start: int = 0
    last_residual: float = np.inf

    def guess(self, quantity: Floats, nodes: int) -> None:
        """A weight is a price over a quantity."""
        self.first_rho = self.coefficients / nodes
        self.rho = np.maximum(self.first_rho / quantity, self.curvature / nodes)
        self.gain, self.last_turn = np.ones(len(self.rho)), np.zeros(len(self.rho))

    def inherit(self, previous: Self) -> None:
        """Not the last solve's own: carried on and on, a slack constraint's would sink for ever."""
        super().inherit(previous)
        self.first_rho = previous.first_rho
        self.rho = self.cold_rho = previous.cold_rho if len(previous.cold_rho) else previous.rho
        self.gain = np.full(len(self.rho), _LEAST_GAIN)

    def ends_epoch(self, slot: int, summary: dict[str, Any]) -> bool:
        """When the distance from a fixed point has fallen enough, or has turned, or it is time."""
        residual, first = (np.sqrt(summary[name].sum()) for name in ("residual", "first_residual"))
        is_due = (
            residual <= 0.2 * first
            or self.last_residual < residual <= 0.8 * first
            or slot - self.epoch_start > 0.3 * slot
        )
        self.last_residual = residual
        if is_due:
            self.epoch_start, self.last_residual = slot, np.inf
        return bool(is_due)

    def rebalance(self, c: Couplings, summary: dict[str, Any], noise: float) -> None:
        """Moves each ρ towards the multiplier's move over the primal's, unless neither moved much.

        That ratio lags, and so overshoots. Each time a ρ turns back, it takes half as much of it.
        """
        primal, multiplier = c.sum(summary["primal_move"]), c.sum(summary["multiplier_move"])
        moves = primal + multiplier
        if not moves.sum() > noise:
            return
        floor = _STILL * moves[moves > 0].mean()
        turn = np.log((multiplier + floor) / (primal + floor)) / 2
        has_turned = turn * self.last_turn < 0
        self.gain = np.where(has_turned, np.maximum(self.gain / 2, _LEAST_GAIN), self.gain)
        self.last_turn = turn
        rho = self.rho * np.clip(np.exp(self.gain * turn), 1 / _MOST_CHANGE, _MOST_CHANGE)
        self.rho = np.clip(rho, self.first_rho / _WEIGHT_RANGE, self.first_rho * _WEIGHT_RANGE)
