"""ADMM at the nodes, as reflections across the links, with Halpern's anchor and restarts."""

from typing import ClassVar

import numpy as np

from distopt.arrays import Floats, sum_by
from distopt.local.outcome import SubproblemFault
from distopt.local.problems import Found, Measured
from distopt.methods.admm.averaging import Averaging
from distopt.methods.delivery.leg import Load
from distopt.methods.delivery.mail import Mail
from distopt.methods.exchange import Exchange, Exchanges
from distopt.methods.part import Iteration, Site
from distopt.model.spaces import Space


class Admm(Iteration):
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
    STATE: ClassVar[dict[str, Space | None]] = {
        **dict.fromkeys(["age", "unit", "precise", "with_cost"]),
        **dict.fromkeys(["z", "anchor", "anchor_primal"], Space.END),
        **dict.fromkeys(["rho", "bounds", "y", "prices"], Space.PORT),
        **dict.fromkeys(["costs", "first_residual"], Space.NODE),
    }

    z: Floats
    prices: Floats
    age: int

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        layout = self.layout
        self._sign = np.where(layout.is_row[layout.end_entry], -1.0, 1.0)
        self._relayed = np.flatnonzero(~layout.own & ~layout.is_row)
        self._degree = np.bincount(layout.end_entry, minlength=layout.size)
        self._averaging = np.where(layout.is_row, 1.0, 1 / np.maximum(self._degree, 1))
        self._site, self._mail = site, site.find(Mail)
        self._measured: tuple[Floats, Floats, Measured] | None = None
        self._links = self._mail.across(Load.LEVEL)
        self._clear()

    def start(self, rho: Floats, shares: Floats, unit: float, with_cost: bool = True) -> None:
        """The arrays are by copy. A share of a bound that stands for none is infinite."""
        self._clear()
        self.rho, self.bounds = self.couplings.on_ports(rho, 1.0), self.couplings.on_ports(shares)
        self.unit, self.with_cost = unit, with_cost
        self._prepare()

    def start_warm(self, rho: Floats, shares: Floats) -> Exchanges[None]:
        """An entry of a total whose bound is infinite has no weight, and so never has a price."""
        self.bounds = self.couplings.on_ports(shares)
        yield from self._split(self.z * np.isfinite(self.bounds)[self.layout.end_entry])
        self.restart(rho, self.unit, precise=False)

    def cold_slot(self, rho: Floats, shares: Floats, unit: float) -> tuple[Floats, Floats]:
        """The costs and values of a cold start's first slot. Sends nothing and changes nothing."""
        state = self.state()
        try:
            self.start(rho, shares, unit)
            self._minimise()
            costs = self.local.costs()
        except SubproblemFault:  # a real slot will meet it too, where it can be dealt with
            costs = np.full(len(self.layout.nodes), np.inf)
        values, _ = self.for_checks()
        self.restore(state)
        return costs, values

    def step(self) -> Exchanges[None]:
        layout, z = self.layout, self.z
        self._minimise()

        # A transfer is a = z + price/ρ.
        sent = (2 * np.where(layout.is_row, self.prices / self.rho, self.y))[layout.end_entry]
        sent -= self._sign * z
        self._mail.begin_slot()
        image, is_new, _ = yield from self._links.swap(sent)
        self._mail.end_slot()
        image *= self._sign

        self._before, self._image = z, image
        if not self.age:
            self.first_residual = self.residual()
        self.age += 1
        if is_new is None:
            self.z = (self.age * image + self.anchor) / (self.age + 1)
        else:
            self.z = self._site.find(Averaging).step(z, image, is_new, self.age)

    def answer(self) -> Floats:
        return self.y

    def for_checks(self) -> tuple[Floats, Floats]:
        """Each y minimises its node's f + pricesᵀy exactly, which is what the checks rest on."""
        shared = self.layout.shared
        return self.y[shared] * self._is_counted, self.prices[shared] * self._is_counted

    def measure(self, agreed: Floats) -> Measured:
        """The end of a run asks again for what its last check found."""
        last = self._measured
        if not (last and last[0] is self.y and np.array_equal(last[1], agreed)):
            last = self._measured = self.y, agreed, super().measure(agreed)
        return last[2]

    def forget(self, is_warm: bool) -> None:
        self._measured = None  # the Parameters may have changed

    def multipliers(self) -> list[Found]:
        if not self.with_cost:
            return []
        return self.local.multipliers(self.prices - self.W * self.y, near=self.y)

    def residual(self) -> Floats:
        """By node, how far the last slot was from a fixed point, squared."""
        squares = self.rho * self._by_port((self._image - self._before) ** 2)
        return sum_by(self.layout.node, squares, len(self.layout.nodes))

    def find_restart_point(self) -> Exchanges[list[Floats]]:
        """The plain ADMM step from the last slot, (z + T(z)) / 2, or the mean of such steps.

        Returns, by copy, the squared moves of the primal and the multiplier since the last restart.
        """
        plain = (self._before + self._image) / 2
        yield from self._split(self._site.find(Averaging).mean_z if self._mail.is_lossy else plain)
        moves = self._primal - self.anchor_primal, self._rest - self.anchor + self.anchor_primal
        return [(self.rho * self._by_port(move**2))[self.layout.shared] for move in moves]

    def restart(self, rho: Floats, unit: float, precise: bool) -> None:
        """Takes new weights, and sets z so that the primal and the multiplier both stay put."""
        before, self.rho = self.rho, self.couplings.on_ports(rho, 1.0)
        change = before / self.rho
        self.z = self.anchor = self._primal + self._rest * change[self.layout.end_entry]
        self.anchor_primal, self.age, self.unit, self.precise = self._primal, 0, unit, precise
        self._mail.drop_what_is_on_the_way()  # it is in the units of the old weights
        self._prepare()

    def _clear(self) -> None:
        self.z, self.anchor, self.anchor_primal = np.zeros((3, len(self._sign)))
        self._before = self._image = self.z
        self.rho = np.ones(self.layout.size)
        self.bounds, self.y, self.prices = np.zeros((3, self.layout.size))
        self.costs, self.first_residual = np.zeros((2, len(self.layout.nodes)))
        self.age, self.precise, self.with_cost = 0, False, True

    def _pause(self) -> None:
        self.costs = self.local.costs()

    def _minimise(self) -> None:
        centre = self._by_port(self.z) * self._averaging + self._share
        self.y = self.local.solve(-self.W * centre, near=self.y)
        self.y[self._relayed] = centre[self._relayed]
        self.prices = self.W * (self.y - centre)

    def _split(self, z: Floats) -> Exchanges[None]:
        """Written so that both ends of a link get the same magnitudes to the last bit."""
        mate = np.empty_like(z)
        yield Exchange(self.layout.across_links, z, mate)
        self._primal, self._rest = (z + self._sign * mate) / 2, (z - self._sign * mate) / 2

    def _prepare(self) -> None:
        degree, has_limit = self._degree, np.isfinite(self.bounds)
        self._share = np.where(has_limit, self.bounds, 0.0)
        self.W = self.rho * np.where(self.layout.is_row, has_limit / np.maximum(degree, 1), degree)
        self._is_counted = (self.layout.own & has_limit)[self.layout.shared]
        self.local.with_cost = self.with_cost
        self.local.weigh(self.W, self.unit, self.precise)

    def _by_port(self, at_ends: Floats) -> Floats:
        return sum_by(self.layout.end_entry, at_ends, self.layout.size)
