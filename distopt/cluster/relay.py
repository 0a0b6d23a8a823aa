"""Messages between actors that no link of the graph joins, which the driver passes on unread."""

from collections.abc import Iterable, Sequence
from typing import Any

from distopt.cluster.watchdog import Member


class Relay:
    """For one set of links. It works only while the driver waits on `calls`."""

    def __init__(self, members: Sequence[Member], run: int, groups: Iterable[int] = ()) -> None:
        self._members, self._run = members, run
        self.calls: dict[Any, int] = {}  # each ends when its group has something to send
        for g in groups:
            self._listen(g)

    def pass_on(self, g: int, messages: list[tuple[int, bytes]]) -> None:
        """Takes what one of `calls` returned, which is nothing if the links were closed."""
        for peer, message in messages:
            self._members[peer].actor.deliver.remote(message)
        if messages:
            self._listen(g)

    def _listen(self, g: int) -> None:
        self.calls[self._members[g].actor.outgoing.remote(self._run)] = g
