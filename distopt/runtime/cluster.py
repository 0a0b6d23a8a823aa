"""The one way to start or join Ray, for a solve and for a script that shares a cluster with it."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from distopt.cluster.startup import connection

_ACTORS_MODULES = ("distopt.cluster.actor", "distopt.runtime.rehearsal")


def connected(
    address: str | None, say: Callable[[str], None] | None = None
) -> AbstractContextManager[None]:
    """It tells ``say`` what it waits for, if it has to."""
    return connection.connected(address, say, _ACTORS_MODULES)


def head_start(address: str | None) -> AbstractContextManager[None]:
    """Lets a local cluster start, for a call of `connected` within it."""
    return connection.head_start(address, _ACTORS_MODULES)
