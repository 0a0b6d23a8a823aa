"""The processes that run a problem's groups. Here: what they all offer, and the simplest kind."""

import os
import socket
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from distopt.arrays import Ints
from distopt.runtime.group import Group


class GroupsLost(Exception):
    """Some groups died, hung or were cut off. The message names their nodes and hosts."""


class Crew(Protocol):
    group_of: Ints  # by node
    is_remote: bool
    hang_timeout: float

    def call(self, name: str, arguments: Mapping[int, tuple[Any, ...]]) -> dict[int, Any]:
        """Calls a method of `Group` on each group listed, all at once."""

    def connect(self, peers: Mapping[int, list[int]]) -> None:
        """Makes new links, with new keys, so that nothing sent earlier can arrive."""

    def replace_lost(self) -> set[int]:
        """Starts an empty group in place of each one lost, and returns their numbers."""

    def places(self) -> list[tuple[str, int]]:
        """Each group's host and process id."""

    def traffic(self) -> tuple[int, int]:
        """The messages and bytes sent between groups so far."""

    def close(self) -> None: ...


class InProcess:
    """One group that holds every node."""

    is_remote = False
    hang_timeout = float("inf")

    def __init__(self, node_count: int) -> None:
        self.group_of: Ints = np.zeros(node_count, np.intp)
        self._group = Group()

    def call(self, name: str, arguments: Mapping[int, tuple[Any, ...]]) -> dict[int, Any]:
        return {g: getattr(self._group, name)(*given) for g, given in arguments.items()}

    def connect(self, peers: Mapping[int, list[int]]) -> None:
        """No link leaves the group."""

    def replace_lost(self) -> set[int]:
        return set()

    def places(self) -> list[tuple[str, int]]:
        return [(socket.gethostname(), os.getpid())]

    def traffic(self) -> tuple[int, int]:
        return 0, 0

    def close(self) -> None:
        """Nothing was started."""
