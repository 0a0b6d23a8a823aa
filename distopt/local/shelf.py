"""What was compiled for one plan, for the next to use again."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Same:
    """In a key, the very object. cvxpy's ``==`` makes a constraint, and an ``id`` can be reused."""

    def __init__(self, item: object) -> None:
        self._item = item

    def __hash__(self) -> int:
        return id(self._item)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and other._item is self._item


class Shelf:
    """Whatever is not taken from ``earlier`` goes with it."""

    def __init__(self, earlier: "Shelf | None" = None) -> None:
        self._earlier: dict[Hashable, Any] = earlier._earlier | earlier._items if earlier else {}
        self._items: dict[Hashable, Any] = {}

    def take(self, key: Hashable, make: Callable[[], T]) -> T:
        """A key of None is never found again."""
        if key is None or key not in self._items:
            is_kept = key is not None and key in self._earlier
            self._items[key] = self._earlier[key] if is_kept else make()
        return self._items[key]

    def clear_out(self) -> None:
        self._earlier = {}
