"""How a method asks for a round of messages, without knowing what carries them."""

from collections.abc import Generator
from typing import NamedTuple, TypeVar

from distopt.arrays import Floats
from distopt.model.layout import Route

T = TypeVar("T")


class Exchange(NamedTuple):
    """Send entries of ``source`` along ``route``, and fill ``target`` with what comes.

    The route indexes their first axis.
    """

    route: Route
    source: Floats
    target: Floats


# Work that every group does at once. It yields each exchange that it needs, and returns a T.
Exchanges = Generator[Exchange, None, T]
