"""How a method asks for a round of messages, without knowing what carries them."""

from collections.abc import Callable, Generator
from functools import wraps
from typing import NamedTuple, ParamSpec, TypeVar

import numpy as np

from distopt.arrays import Floats
from distopt.model.layout import Route

P = ParamSpec("P")
T = TypeVar("T")


class Exchange(NamedTuple):
    """Send entries of ``source`` along ``route``, and fill ``target`` with what comes.

    The route indexes their first axis.
    """

    route: Route
    source: Floats
    target: Floats
    topic: int | None = None  # if an earlier slot's message on the same one is better than none


# Work that every group does at once. It yields each exchange that it needs, and returns a T.
Exchanges = Generator[Exchange, None, T]


def tolerating_nan(work: Callable[P, Exchanges[T]]) -> Callable[P, Exchanges[T]]:
    """For work in which NaN and overflow are findings, and nothing to warn of."""

    @wraps(work)
    def quiet(*given: P.args, **named: P.kwargs) -> Exchanges[T]:
        steps = work(*given, **named)
        while True:
            with np.errstate(all="ignore"):
                try:
                    exchange = next(steps)
                except StopIteration as end:
                    return end.value
            yield exchange

    return quiet
