"""How long the driver waits for the replies of a turn."""

from collections.abc import Callable
from time import monotonic
from typing import Any

from distopt.options import LONGEST_WAIT_SECONDS

# Patience is for a group that lags behind the others. Until one has answered, the work itself may
# be slow, so that may take so many times as long as in the last turn, and at least this long.
_MOST_SLOWING, _LEAST_SECONDS = 10.0, 1.0
_FIRST_SECONDS = 60.0

# Gives so many of these calls, or those that end in so many seconds.
Ended = Callable[[list[Any], int, float], list[Any]]


class Deadlines:
    def __init__(self) -> None:
        self._for_the_first = _FIRST_SECONDS

    def wait(self, ended: Ended, pacing: list[Any], calls: list[Any], patience: float) -> list[Any]:
        """Those of the ``calls`` that end in time. The first of ``pacing`` to end sets it."""
        began = monotonic()
        if not calls:
            return []
        if not ended(pacing, 1, self._for_the_first + patience):
            self._for_the_first = min(_MOST_SLOWING * self._for_the_first, LONGEST_WAIT_SECONDS)
            return ended(calls, len(calls), 0.0)
        first = monotonic() - began
        self._for_the_first = max(_MOST_SLOWING * first, _LEAST_SECONDS)
        # One patience is spent by the neighbours of a silent group, and the other is their own.
        return ended(calls, len(calls), first + 2 * patience)
