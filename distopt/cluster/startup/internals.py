"""Ray's private names. Any release may drop one, so each caller says what happens without it."""

import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Ray reads these from the environment once, on import, which may be long past.
CONSTANTS = "ray._private.ray_constants"


def find(path: str) -> Any:
    """What ``"module"`` or ``"module:name"`` stands for, or None if this Ray lacks it."""
    try:
        return pkgutil.resolve_name(path if ":" in path else f"{path}:")
    except (ImportError, AttributeError):
        return None


@contextmanager
def replaced(module: str, name: str, value: object) -> Iterator[bool]:
    """Gives the name this value for a while, and tells whether there is such a name."""
    owner = find(module)
    if not hasattr(owner, name):
        yield False
        return
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield True
    finally:
        setattr(owner, name, before)
