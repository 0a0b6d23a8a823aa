"""The processes that run a problem's groups. Here: what they all offer, and the simplest kind."""

import os
import socket
from collections.abc import Callable, Collection, Generator, Mapping
from contextlib import closing
from typing import Any, Concatenate, Generic, NamedTuple, ParamSpec, Protocol, TypeVar

import numpy as np

from distopt.arrays import Floats, Ints
from distopt.model.routing import Network
from distopt.options import Pin

P = ParamSpec("P")
T = TypeVar("T")


class GroupsLost(Exception):
    """Some groups died, hung or were cut off. The message names their nodes and hosts."""


class Call(Generic[T]):
    """A method and its arguments, for an object that may be in another process."""

    def __init__(
        self, method: Callable[Concatenate[Any, P], T], *given: P.args, **named: P.kwargs
    ) -> None:
        self.method: Callable[..., T] = method
        self.given, self.named = given, named

    def on(self, target: object) -> T:
        return self.method(target, *self.given, **self.named)


class Wire(Protocol):
    """Messages to and from other groups, which arrive in the order sent."""

    def send(self, peer: int, values: Floats, topic: int | None = None) -> None: ...

    def receive(self, peer: int, topic: int | None = None) -> Floats | None:
        """In a `Turn` it may be None, or an earlier turn's message on this ``topic``."""


class Turn(NamedTuple):
    """One round of calls, in which no message is waited for beyond a time."""

    number: int  # it rises from each to the next
    groups: Mapping[int, int]  # that take part, each with the turn since which its messages stand
    patience: float  # the seconds that each may spend in waiting for the others


# Work in several rounds of calls. It yields each, is sent the replies, and returns a T.
Errand = Generator[Mapping[int, Call[Any]], dict[int, Any], T]


class Worker(Protocol):
    """What a crew runs, one for each group."""

    wire: Wire | None


class Peers(NamedTuple):
    """The groups with which one group exchanges messages."""

    linked: list[int]
    relayed: list[int]  # no link of the graph reaches them, so the driver passes the messages on


class Crew(Protocol):
    group_of: Ints  # by node
    is_remote: bool
    hang_timeout: float

    def call(self, calls: Mapping[int, Call[T]]) -> dict[int, T]:
        """Makes each call on that group's worker, all at once."""

    def launch(self, calls: Mapping[int, Call[Any]]) -> None:
        """The same without waiting. Meanwhile, other groups can be called."""

    def collect(self) -> dict[int, Any]:
        """Waits for what was launched."""

    def connect(self, peers: Mapping[int, Peers]) -> None:
        """Makes new links, with new keys, so that nothing sent earlier can arrive."""

    def unavailable(self, seconds: float) -> set[int]:
        """The groups that are dead, or after so long are still starting or on an earlier call."""

    def dispatch(self, calls: Mapping[int, Call[T]]) -> Callable[[], dict[int, T]]:
        """Calls available groups. Once they are available again, the function gives the replies."""

    def call_in_time(
        self, calls: Mapping[int, Call[T]], turn: Turn, pacing: Collection[int]
    ) -> dict[int, T]:
        """As `call`, for available groups. It leaves out any that lag the first of ``pacing``."""

    @property
    def has_lost(self) -> bool:
        """Whether there is something for `replace_lost` to do."""

    def replace_lost(self, may_wait: bool) -> set[int]:
        """Starts an empty group in place of each one lost, and returns their numbers.

        ``may_wait`` is for an autoscaler to start a host.
        """

    def regroup(self, network: Network, earlier: list[int | None], pins: list[Pin | None]) -> None:
        """For another graph, given each node's number in the last. Groups left empty are ended."""

    def places(self) -> list[tuple[str, int]]:
        """Each group's host and process id."""

    def traffic(self) -> tuple[int, int, int]:
        """The messages, bytes and rounds between groups so far."""

    def close(self) -> None: ...


def see_through(crew: Crew, errand: Errand[T]) -> T:
    replies: Any = None
    with closing(errand):
        while True:
            try:
                calls = errand.send(replies)
            except StopIteration as end:
                return end.value
            replies = crew.call(calls)


class InProcess:
    """One group that holds every node."""

    is_remote = has_lost = False
    hang_timeout = float("inf")

    def __init__(self, worker: Callable[[], Worker], node_count: int) -> None:
        self.group_of: Ints = np.zeros(node_count, np.intp)
        self._worker = worker()
        self._launched: dict[int, Any] = {}

    def call(self, calls: Mapping[int, Call[T]]) -> dict[int, T]:
        return {g: call.on(self._worker) for g, call in calls.items()}

    def launch(self, calls: Mapping[int, Call[Any]]) -> None:
        self._launched = self.call(calls)

    def collect(self) -> dict[int, Any]:
        return self._launched

    def connect(self, peers: Mapping[int, Peers]) -> None:
        """No link leaves the group."""

    def unavailable(self, seconds: float) -> set[int]:
        return set()

    def dispatch(self, calls: Mapping[int, Call[T]]) -> Callable[[], dict[int, T]]:
        return self.call(calls).copy

    def call_in_time(
        self, calls: Mapping[int, Call[T]], turn: Turn, pacing: Collection[int]
    ) -> dict[int, T]:
        return self.call(calls)

    def replace_lost(self, may_wait: bool) -> set[int]:
        return set()

    def regroup(self, network: Network, earlier: list[int | None], pins: list[Pin | None]) -> None:
        self.group_of = np.zeros(len(earlier), np.intp)

    def places(self) -> list[tuple[str, int]]:
        return [(socket.gethostname(), os.getpid())]

    def traffic(self) -> tuple[int, int, int]:
        return 0, 0, 0

    def close(self) -> None:
        """Nothing was started."""
