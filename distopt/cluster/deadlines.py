"""How long the driver waits for the replies of a turn."""

from collections.abc import Callable
from time import monotonic
from typing import Any

# Patience is for a group that lags behind the others. Until one has answered, the work itself may
# be slow, so that may take so many times as long as in the last turn, and at least this long.
_MOST_SLOWING, _LEAST_SECONDS = 10.0, 1.0
_FIRST_SECONDS = 60.0


class Deadlines:
    def __init__(self) -> None:
        self._for_the_first = _FIRST_SECONDS

    def wait(
        self, ended: Callable[[int, float], list[Any]], count: int, patience: float
    ) -> list[Any]:
        """``ended(n, seconds)`` gives n of the ``count`` calls, or those that end in that time."""
        began = monotonic()
        if not count:
            return []
        if not ended(1, self._for_the_first + patience):
            self._for_the_first *= _MOST_SLOWING
            return []
        first = monotonic() - began
        self._for_the_first = max(_MOST_SLOWING * first, _LEAST_SECONDS)
        # One patience is spent by the neighbours of a silent group, and the other is their own.
        return ended(count, first + 2 * patience)
