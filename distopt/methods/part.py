"""A method's side at the nodes: parts, each with its state and its commands."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from distopt.arrays import Floats
from distopt.local.coupled import CoupledProblems
from distopt.local.problems import Found, LocalProblems, Measured
from distopt.methods.commands import command
from distopt.methods.couplings import Couplings
from distopt.methods.exchange import Exchange, Exchanges
from distopt.model.layout import Layout
from distopt.model.spaces import Space
from distopt.options import Options

if TYPE_CHECKING:
    from distopt.methods.judge import Facts

K = TypeVar("K", bound="Part")

# Arrays for the result, each with what its entries belong to.
Readout = dict[str, tuple[Space, Floats]]


class Inner(NamedTuple):
    """A group's share of what must hold in every slot, which a whole solve inside it settles."""

    layout: Layout
    local: CoupledProblems
    couplings: Couplings
    facts: "Facts | None"  # for node 1's group alone
    carry: Callable[[Exchange], None]


class Site:
    """One group's nodes in one solve, and the parts that run on them."""

    def __init__(
        self,
        layout: Layout,
        local: LocalProblems,
        couplings: Couplings,
        options: Options,
        kinds: Iterable[type["Part"]],
        inner: Inner | None = None,
    ) -> None:
        self.layout, self.local, self.couplings, self.options = layout, local, couplings, options
        self.inner = inner
        self.parts: list[Part] = []
        for kind in kinds:
            self.parts.append(part := kind(self))
            part.forget(is_warm=False)

    @property
    def iteration(self) -> "Iteration":
        return next(part for part in self.parts if isinstance(part, Iteration))

    def find(self, kind: type[K]) -> K:
        """A part can find those that are listed before it."""
        return next(part for part in self.parts if isinstance(part, kind))

    @command
    def forget(self, is_warm: bool) -> None:
        for part in self.parts:
            part.forget(is_warm)

    @command
    def catch_up(self) -> Exchanges[None]:
        for part in self.parts:
            yield from part.catch_up()

    @command
    def settle_in(self) -> Exchanges[None]:
        for part in self.parts:
            yield from part.settle_in()

    @command
    def roll_call(self) -> Exchanges[None]:
        """Ends at node 1 only when every node has come this far."""
        yield from self.couplings.to_node_1({}, {"present": 1.0})


class Move(Enum):
    """What becomes of a state's array when the graph changes. Unless one of these is named, an
    entry that still has its place is kept, and a new one is as at the start of a run.
    """

    ALIKE = auto()  # a new port takes the entries of an old one of its channel
    SUMMED = auto()  # only the sum counts, so entries that lose their place are added to others
    REROUTED = auto()  # of a link's queue: new links take over what the lost ones charged
    CARRIED = auto()  # of the row that carries a total's bound, whichever that now is
    AFRESH = auto()


class Part:
    """One job at the nodes. It knows no socket: its commands yield each exchange that they need."""

    # The attributes that are the state, each with what its entries belong to (None: the run).
    STATE: ClassVar[dict[str, Space | None]] = {}
    MOVES: ClassVar[dict[str, Move]] = {}
    SECTION: ClassVar[str] = "memory"  # where a checkpoint files them
    IS_OPTIONAL: ClassVar[bool] = False  # whether a checkpoint may lack them

    def __init__(self, site: Site) -> None:
        self.layout, self.local, self.couplings = site.layout, site.local, site.couplings

    def catch_up(self) -> Exchanges[None]:
        """Takes in all that messages were lost or late with, before the graph changes."""
        yield from ()

    def settle_in(self) -> Exchanges[None]:
        """After the graph has changed, gives new neighbours something to go on if one is silent."""
        yield from ()

    def forget(self, is_warm: bool) -> None:
        """Drops what belongs to an earlier start. A warm one may keep a sense of scale."""

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.STATE}

    def restore(self, state: Mapping[str, Any]) -> None:
        vars(self).update(state)

    def readout(self) -> Readout:
        return {}


class Coefficients(NamedTuple):
    """Sums over the nodes, of the largest number in a cost and in its quadratic part."""

    largest: float
    quadratic: float


class Iteration(Part, ABC):
    """The part that runs the slots."""

    SECTION = "nodes"
    IS_PROXIMAL: ClassVar[bool]

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.unit = 1.0  # about the size of one node's cost
        self.y = np.zeros(self.layout.size)  # each port's value in the last slot
        self.prices = np.zeros(self.layout.size)  # and its price, if the method keeps one
        self.decisions: list[Floats] = []  # y in each slot, until they are collected
        self.seconds = 0.0  # spent in slots

    @abstractmethod
    def step(self) -> Exchanges[None]:
        """One slot."""

    @abstractmethod
    def answer(self) -> Floats:
        """The value to report at each port."""

    @abstractmethod
    def for_checks(self) -> tuple[Floats, Floats]:
        """By copy, the values and the prices by which to judge."""

    @abstractmethod
    def _prepare(self) -> None:
        """Derives what the step needs from the state."""

    def _pause(self) -> None:
        """Brings up to date any state that the step does not."""

    @command
    def advance(self, slots: int, keeps_decisions: bool) -> Exchanges[None]:
        began = time.perf_counter()
        for _ in range(slots):
            yield from self.step()
            if keeps_decisions:
                self.decisions.append(self.y)
        self._pause()
        self.seconds += time.perf_counter() - began

    @command
    def cost_coefficients(self) -> Exchanges[Coefficients]:
        linear, quadratic = self.local.cost_coefficients()
        sums = {"largest": np.maximum(linear, quadratic), "quadratic": quadratic}
        return Coefficients(**(yield from self.couplings.to_node_1(sums)))

    def measure(self, agreed: Floats) -> Measured:
        """The user's model at the answer, with the agreed values in place of each node's own."""
        values = self.answer().copy()
        values[self.layout.shared] = agreed
        return self.local.measure(values)

    def sit_out(self) -> Exchanges[None]:
        """In place of `step`, a slot of an online run in which these nodes decided nothing."""
        raise NotImplementedError

    def take_samples(self) -> list[tuple[int, Floats]]:
        """Of the States since the last call: the slot, and a row for each entry."""
        return []

    def multipliers(self) -> list[Found]:
        """Of the nodes' own constraints at the answer, as far as the method has them."""
        return []

    def certificate(self) -> list[Found]:
        """In their place, those that prove the problem infeasible."""
        return []

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self._prepare()

    def readout(self) -> Readout:
        return {"values": (Space.PORT, self.answer())}
