"""What depends on a program's shape and not on its numbers, kept from one solve to the next."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class Kept:
    """The last thing that each maker made. It is made again unless every argument is as it was.

    So nothing goes stale, as long as a maker reads only its arguments and no one writes to those.
    """

    def __init__(self) -> None:
        self._last: dict[Callable[..., Any], tuple[tuple[Any, ...], Any]] = {}

    def __call__(self, make: Callable[..., T], *given: Any) -> T:
        if make not in self._last or not _are_same(self._last[make][0], given):
            self._last.pop(make, None)  # so that the two are never in memory together
            self._last[make] = given, make(*given)
        return self._last[make][1]


def _are_same(old: Any, new: Any) -> bool:
    if old is new:
        return True
    if type(old) is not type(new):
        return False
    if isinstance(old, tuple):
        return len(old) == len(new) and all(map(_are_same, old, new))
    return np.array_equal(old, new) if isinstance(old, np.ndarray) else bool(old == new)
