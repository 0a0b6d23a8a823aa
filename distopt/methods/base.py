"""What every method has: state at the nodes, a step, and a way for the coordinator to ask."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from distopt.arrays import Floats
from distopt.local.problems import LocalProblems, Report
from distopt.model.layout import Layout, Route


class Exchange(NamedTuple):
    """Yielded by a step: "send ``source`` along ``route``, and fill ``target`` with what comes"."""

    route: Route
    source: Floats
    target: Floats


Step = Iterator[Exchange]


class Nodes(Protocol):
    """All the nodes, as the coordinator sees them. A command is a method of `Method`.

    A `PerNode` argument is split among the groups, and those in the reply are joined.
    """

    def tell(self, command: str, **arguments: Any) -> None:
        """Carried out with the next question, to save a round trip."""

    def ask(self, command: str, **arguments: Any) -> dict[str, Any]: ...


class Method(ABC):
    """One group's share of a method. It knows no socket: it yields each exchange it needs."""

    # The attributes that are the state, each with what its entries belong to (None: the run).
    STATE: ClassVar[dict[str, str | None]]
    IS_PROXIMAL: ClassVar[bool]

    def __init__(self, layout: Layout, local: LocalProblems) -> None:
        self.layout, self.local = layout, local
        self.unit = 1.0  # about the size of one node's cost
        self.bounds = np.zeros(layout.size)

    @abstractmethod
    def step(self) -> Step:
        """One slot."""

    @abstractmethod
    def answer(self) -> Floats:
        """The value to report at each port."""

    @abstractmethod
    def _prepare(self) -> None:
        """Derives what the step needs from the state."""

    def advance(self, slots: int) -> Step:
        for _ in range(slots):
            yield from self.step()

    def set_bounds(self, bounds: Floats) -> None:
        self.bounds = self._on_ports(bounds)

    def state(self) -> Report:
        values = {name: getattr(self, name) for name in self.STATE}
        return {
            name: self.layout.per_node(space, values[name].copy()) if space else values[name]
            for name, space in self.STATE.items()
        }

    def restore(self, **state: Any) -> None:
        for name, space in self.STATE.items():
            setattr(self, name, np.array(state[name]) if space else state[name])
        self._prepare()

    def cost_coefficients(self) -> Report:
        return self.local.cost_coefficients()

    def values(self) -> Report:
        return {"values": self.layout.per_node("port", self.answer())}

    def measure(self, agreed: Floats) -> Report:
        """The user's model at the answer, with the agreed values in place of each node's own."""
        values = self.answer().copy()
        values[self.layout.shared] = agreed
        return self.local.measure(values)

    def minimum(self, prices: Floats, with_cost: bool, on_terms: Floats | None) -> Report:
        parts = self.local.minimum(self._on_ports(prices), self.unit, with_cost, on_terms)
        return {"minimum": self.layout.per_node("node", parts)}

    def _on_ports(self, shared: Floats) -> Floats:
        full = np.zeros(self.layout.size)
        full[self.layout.shared] = shared
        return full

    def _shared(self, values: Floats) -> Any:
        return self.layout.per_node("shared", values[self.layout.shared])
