"""ADMM at the nodes, as reflections across the links, with Halpern's anchor and restarts."""

from typing import ClassVar

import numpy as np

from distopt.arrays import Floats, sum_by
from distopt.local.outcome import SubproblemFault
from distopt.local.problems import LocalProblems, Report
from distopt.methods.base import Exchange, Method, Step
from distopt.model.layout import Layout


class Admm(Method):
    """Each link end keeps z, and proposes a value a. Each coordinate has one weight ρ on all links.

    For a common variable y, every end proposes a = y. For a total, the a are transfers that add
    up to the node's term s less its share of the bound. The node minimises

        f + Σ_ends ½ρ(a − z)²  =  f + ½W(output − centre)²,

    where, with d ends, W = ρd and centre = Σz/d for a variable, and W = ρ/d and
    centre = share + Σz for a total. It sends 2a − z. What it gets back, negated for a total, is
    T(z), and k slots after a restart at z₀,

        z ← (k·T(z) + z₀) / (k + 1).

    The part of z on which a link's ends agree is the primal. ρ times the rest is the multiplier.
    """

    IS_PROXIMAL = True
    STATE: ClassVar[dict[str, str | None]] = {
        **dict.fromkeys(["age", "unit", "precise", "with_cost"]),
        **dict.fromkeys(["z", "anchor", "anchor_primal"], "end"),
        **dict.fromkeys(["rho", "bounds", "y", "prices"], "port"),
        **dict.fromkeys(["costs", "first_residual"], "node"),
    }

    def __init__(self, layout: Layout, local: LocalProblems) -> None:
        super().__init__(layout, local)
        self._sign = np.where(layout.is_row[layout.end_entry], -1.0, 1.0)
        self._relayed = np.flatnonzero(~layout.own & ~layout.is_row)
        self._degree = np.bincount(layout.end_entry, minlength=layout.size)
        self._averaging = np.where(layout.is_row, 1.0, 1 / np.maximum(self._degree, 1))

    def start(self, rho: Floats, unit: float, with_cost: bool = True) -> None:
        self.z, self.anchor, self.anchor_primal = np.zeros((3, len(self._sign)))
        self.rho = np.ones(self.layout.size)
        self.rho[self.layout.shared] = rho
        self.y, self.prices = np.zeros((2, self.layout.size))
        self.costs, self.first_residual = np.zeros((2, len(self.layout.nodes)))
        self.age, self.unit, self.precise, self.with_cost = 0, unit, False, with_cost
        self._prepare()

    def start_warm(self, rho: Floats) -> Step:
        yield from self._split(self.z)
        self.restart(rho, self.unit, precise=False)

    def set_bounds(self, bounds: Floats) -> None:
        """An entry of a total whose bound is infinite has no weight, and so never has a price."""
        super().set_bounds(bounds)
        has_limit = np.isfinite(self.bounds)[self.layout.end_entry]
        self.z, self.anchor = self.z * has_limit, self.anchor * has_limit
        self.anchor_primal = self.anchor_primal * has_limit
        self._prepare()

    def cold_slot(self, rho: Floats, unit: float, bounds: Floats) -> Report:
        """What a cold start's first slot would give, which takes no message. Changes no state."""
        state = dict(vars(self))
        try:
            self.start(rho, unit)
            self.set_bounds(bounds)
            self._minimise()
            costs, values = self.local.costs(), self.y
        except SubproblemFault:  # a real slot will meet it too, where it can be dealt with
            costs, values = np.full(len(self.layout.nodes), np.inf), self.y
        vars(self).update(state)
        self._prepare()
        return {"costs": self.layout.per_node("node", costs), "values": self._shared(values)}

    def step(self) -> Step:
        layout, z = self.layout, self.z
        self._minimise()

        # A transfer is a = z + price/ρ.
        sent = (2 * np.where(layout.is_row, self.prices / self.rho, self.y))[layout.end_entry]
        sent -= self._sign * z
        image = np.empty_like(z)
        yield Exchange(layout.across_links, sent, image)
        image *= self._sign

        self._before, self._image = z, image
        if not self.age:
            self.first_residual = self._residual()
        self.age += 1
        self.z = (self.age * image + self.anchor) / (self.age + 1)

    def advance(self, slots: int) -> Step:
        yield from super().advance(slots)
        self.costs = self.local.costs()

    def answer(self) -> Floats:
        return self.y

    def summary(self) -> Report:
        """Each y minimises its node's f + pricesᵀy exactly, which is what the checks rest on."""
        return {
            "values": self._shared(self.y),
            "prices": self._shared(self.prices),
            "weights": self._shared(self._W),
            "costs": self.layout.per_node("node", self.costs),
        }

    def find_restart_point(self) -> Step:
        """The plain ADMM step from the last slot, (z + T(z)) / 2."""
        yield from self._split((self._before + self._image) / 2)

    def epoch(self) -> Report:
        """How far the last slot was from a fixed point, and the squared moves since the restart."""
        primal = self._primal - self.anchor_primal
        rest = self._rest - self.anchor + self.anchor_primal
        return {
            "residual": self.layout.per_node("node", self._residual()),
            "first_residual": self.layout.per_node("node", self.first_residual),
            "primal_move": self._shared(self.rho * self._by_port(primal**2)),
            "multiplier_move": self._shared(self.rho * self._by_port(rest**2)),
        }

    def restart(self, rho: Floats, unit: float, precise: bool) -> None:
        """Takes new weights, and sets z so that the primal and the multiplier both stay put."""
        change = np.ones(self.layout.size)
        change[self.layout.shared] = self.rho[self.layout.shared] / rho
        self.rho[self.layout.shared] = rho
        self.z = self.anchor = self._primal + self._rest * change[self.layout.end_entry]
        self.anchor_primal, self.age, self.unit, self.precise = self._primal, 0, unit, precise
        self._prepare()

    def slopes_at_infinity(self, direction: Floats) -> Report:
        slopes = self.local.slopes_at_infinity(self._W > 0, self._on_ports(direction))
        return {"slopes": self.layout.per_node("node", slopes)}

    def _minimise(self) -> None:
        centre = self._by_port(self.z) * self._averaging + self._share
        self.y = self.local.solve(-self._W * centre, near=self.y)
        self.y[self._relayed] = centre[self._relayed]
        self.prices = self._W * (self.y - centre)

    def _split(self, z: Floats) -> Step:
        """Written so that both ends of a link get the same magnitudes to the last bit."""
        mate = np.empty_like(z)
        yield Exchange(self.layout.across_links, z, mate)
        self._primal, self._rest = (z + self._sign * mate) / 2, (z - self._sign * mate) / 2

    def _prepare(self) -> None:
        degree, has_limit = self._degree, np.isfinite(self.bounds)
        self._share = np.where(has_limit, self.bounds, 0.0)
        self._W = self.rho * np.where(self.layout.is_row, has_limit / np.maximum(degree, 1), degree)
        self.local.with_cost = self.with_cost
        self.local.weigh(self._W, self.unit, self.precise)

    def _residual(self) -> Floats:
        squares = self.rho * self._by_port((self._image - self._before) ** 2)
        return sum_by(self.layout.node, squares, len(self.layout.nodes))

    def _by_port(self, at_ends: Floats) -> Floats:
        return sum_by(self.layout.end_entry, at_ends, self.layout.size)
