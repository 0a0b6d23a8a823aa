"""Whether a problem's new data are of the size that its last cold start saw."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from distopt.arrays import Floats
from distopt.methods.admm.iteration import Admm
from distopt.methods.admm.weights import Weights
from distopt.methods.commands import command
from distopt.methods.evidence import Evidence
from distopt.methods.exchange import Exchanges
from distopt.methods.part import Part, Site
from distopt.model.spaces import Space

# Past this factor, the last solve's state and its sense of what is small are worse than none.
_MOST_CHANGE = 100.0


class ColdSlot(NamedTuple):
    cost_size: float
    has_other_sizes: float


class Scale(Part):
    SECTION, IS_OPTIONAL = "optional", True
    STATE: ClassVar[dict[str, Space | None]] = {"cold_sizes": Space.CHANNEL}

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._admm, self._weights = site.find(Admm), site.find(Weights)
        self._evidence = site.find(Evidence)

    def forget(self, is_warm: bool) -> None:
        if not is_warm:
            self.cold_sizes = np.zeros(0)  # each channel's, in the last cold start's first slot

    @command
    def note_first_slot(self) -> Exchanges[None]:
        self.cold_sizes = yield from self._sizes(self._evidence.agreement.values)

    @command
    def try_cold_slot(self, first_rho: float, curvature: float) -> Exchanges[ColdSlot]:
        """A start near the answer would show nothing of the problem's scale."""
        c, weights = self.couplings, self._weights
        rho, shares = yield from weights.hand_out(weights.guess(first_rho, curvature))
        costs, values = self._admm.cold_slot(rho, shares, first_rho)
        new, old = (yield from self._sizes(values)), self.cold_sizes
        most = c.by_channel(self._evidence.reach)
        has_grown = (new > _MOST_CHANGE * most) & (most > 0)
        # A quantity that begins near zero shows only rounding, and so nothing of the data.
        has_shrunk = (_MOST_CHANGE * new < old) & (_MOST_CHANGE * old > most)
        peaks = {"has_other_sizes": float((has_grown | has_shrunk).any())}
        return ColdSlot(**(yield from c.to_node_1({"cost_size": np.abs(costs)}, peaks)))

    def _sizes(self, values: Floats) -> Exchanges[Floats]:
        c = self.couplings
        peaks = np.maximum((yield from c.up([], [np.abs(values)]))[0], 0.0)
        return c.by_channel(np.maximum(peaks, c.bound_size(peaks)))


def are_costs_alike(now: Sequence[float], then: Sequence[float]) -> bool:
    pairs = zip(now, then, strict=True)
    return all(old / _MOST_CHANGE < new < old * _MOST_CHANGE for new, old in pairs)
