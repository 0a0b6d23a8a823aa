"""Proving that the cost falls without limit, from the way in which the values drift."""

from typing import ClassVar, NamedTuple

import numpy as np

from distopt.arrays import largest, over
from distopt.methods.admm.iteration import Admm
from distopt.methods.admm.memory import AdmmMemory
from distopt.methods.agreement import cancelled
from distopt.methods.blame import Direction, Legend, involved
from distopt.methods.commands import Nodes, command
from distopt.methods.evidence import Evidence
from distopt.methods.exchange import Exchanges
from distopt.methods.infeasibility import Growth
from distopt.methods.judge import FIRST_LOOK, LOOK_GROWTH, SURGE
from distopt.methods.part import Part, Site
from distopt.model.spaces import Space

# Values that run off at a steady pace grow by LOOK_GROWTH between looks. Near that will do.
_RUNNING_OFF = 1.3
# From this age the drift dwarfs where it began, and the values point along it more exactly.
_LONG_RUN = 100
# Entries that have all but settled spoil a ray, so those below each share of the farthest are
# dropped in turn.
_SHARES = (1e-2, 1e-7)
_MARGIN = 1e-7  # of Σ|slope|: a gentler fall may be the local solvers' error


class Slope(NamedTuple):
    total: float
    size: float


class Drift(Part):
    STATE: ClassVar[dict[str, Space | None]] = {"ray_values": Space.COPY}

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._admm, self._evidence = site.find(Admm), site.find(Evidence)
        self._direction = site.find(Direction)

    def forget(self, is_warm: bool) -> None:
        self.ray_values = np.zeros(len(self.couplings.node))  # at the last look

    def peaks(self) -> dict[str, float]:
        values = self._evidence.agreement.values
        return {"quantity": largest(values), "looked_quantity": largest(self.ray_values)}

    @command
    def look(self) -> None:
        values = self._evidence.agreement.values
        self._since_last_look, self.ray_values = values - self.ray_values, values

    @command
    def pick(self, from_start: bool) -> Exchanges[float]:
        """Takes a drift as the one to try, and returns its farthest entry."""
        c = self.couplings
        drift = (self.ray_values if from_start else self._since_last_look) * c.own
        (sums,) = yield from c.up([drift])
        (agreed,) = yield from c.down(sums / c.users)
        self._drift = np.where(c.on_common, agreed, drift)
        return (yield from c.to_node_1({}, {"farthest": largest(self._drift)}))["farthest"]

    @command
    def slope_at_infinity(self, farthest: float, share: float) -> Exchanges[Slope]:
        c, drift = self.couplings, self._drift
        direction = drift * (np.abs(drift) > share * farthest) / farthest
        net, size = yield from c.up([direction, np.abs(direction)])
        (surplus,) = yield from c.down(over(net, size) * c.is_row)
        direction = self._direction.copies = cancelled(direction, surplus)
        slopes = self.local.slopes_at_infinity(self._admm.W > 0, c.on_ports(direction))
        return Slope(**(yield from c.to_node_1({"total": slopes, "size": np.abs(slopes)})))


def find_ray(
    nodes: Nodes, legend: Legend, memory: AdmmMemory, age: int, values: Growth
) -> str | None:
    growth = values.now / (values.at_last_look or np.inf)
    is_due = age >= LOOK_GROWTH * memory.ray_slot or growth > SURGE
    if memory.ray or memory.bound > -np.inf or not is_due:
        return None
    memory.ray_slot = age
    nodes.tell(Drift.look)
    if not (age >= FIRST_LOOK and growth > _RUNNING_OFF):
        return None
    if _falls_for_ever(nodes, from_start=False) or (
        age >= _LONG_RUN and _falls_for_ever(nodes, from_start=True)
    ):
        return f"The objective improves without limit along {involved(nodes, legend)[0]}."
    return None


def _falls_for_ever(nodes: Nodes, from_start: bool) -> bool:
    if not (farthest := nodes.ask(Drift.pick, from_start)) > 0:
        return False
    slopes = (nodes.ask(Drift.slope_at_infinity, farthest, share) for share in _SHARES)
    return any(slope.total < -_MARGIN * slope.size for slope in slopes)
