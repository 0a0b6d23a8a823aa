"""Calling into cvxpy so that neither leftover values nor its own errors get in the way."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import cvxpy as cp

from distopt.errors import DistoptError, ModelError, describe_user_error


@contextmanager
def holding(values: Mapping[Any, Any]) -> Iterator[None]:
    """Gives leaves these values for a while. Other nodes in this process may share them."""
    before = [leaf._value for leaf in values]
    try:
        for leaf, value in values.items():
            leaf.save_value(value)
        yield
    finally:
        for leaf, value in zip(values, before, strict=True):
            leaf._value = value


def without_values(problem: cp.Problem) -> Any:
    """cvxpy works out starting points from any values that variables have, and can fail at it."""
    return holding(dict.fromkeys(problem.variables()))


@contextmanager
def compiling(label: Hashable) -> Iterator[None]:
    try:
        yield
    except (DistoptError, MemoryError):
        raise
    except Exception as error:
        cause = describe_user_error(error)
        raise ModelError(f"Node {label!r}: cvxpy cannot compile it: {cause}") from error
