"""What users pass in, turned into numbers that the paper's arithmetic cannot overflow on."""

import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distopt.errors import ModelError

Floats = NDArray[np.float64]

# No slot multiplies more than five inputs together, so below this size none can overflow. One
# comparison on the way in then does the work of a check after every operation.
LARGEST = 1e50


def real_array(value: Any, name: str) -> Floats:
    """``value`` as floats. It may share memory with ``value``, and None becomes NaN."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufO":
            return np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        pass
    raise ModelError(
        f"{name} must be real numbers, in rows of one length, but is {reprlib.repr(value)}."
    )


def finite_array(value: Any, name: str, largest: float = LARGEST) -> Floats:
    """The same, refusing NaN and anything larger in size than ``largest``."""
    array = real_array(value, name)
    if array.size and not np.abs(array).max() <= largest:
        index = tuple(np.argwhere(~(np.abs(array) <= largest))[0])
        raise unusable_entry(name, index, array[index], largest)
    return array


def unusable_entry(
    name: str, index: tuple[int, ...], entry: float, largest: float = LARGEST
) -> ModelError:
    place = f"{name}[{', '.join(map(str, index))}]" if index else name
    if np.isfinite(entry):
        return ModelError(
            f"{place} is {entry:g}, which risks overflow. Scale it below {largest:g}."
        )
    return ModelError(f"{place} is {entry}. Give a finite number.")


def vector(value: Any, name: str) -> Floats:
    """A copy of ``value`` as one finite row. A number is a row of one, and None of none."""
    array = finite_array(() if value is None else value, name)
    if sum(length > 1 for length in array.shape) > 1:
        raise ModelError(f"{name} has shape {array.shape}. Give one flat list of numbers.")
    return array.flatten()


def nonnegative(value: Any, name: str) -> float:
    array = real_array(value, name)
    if array.ndim or not 0 <= array <= LARGEST:
        raise ModelError(f"{name} is {reprlib.repr(value)}. Give one number from 0 to {LARGEST:g}.")
    return float(array)


def positive(value: Any, name: str) -> float:
    array = real_array(value, name)
    if array.ndim or not 1 / LARGEST <= array <= LARGEST:
        raise ModelError(
            f"{name} is {reprlib.repr(value)}. "
            f"Give one positive number, from {1 / LARGEST:g} to {LARGEST:g}."
        )
    return float(array)


def whole_number(value: Any, name: str, at_least: int) -> int:
    """Floats such as ``1e5`` count, since that is how people write a number of slots."""
    array = real_array(value, name)
    if array.ndim or not at_least <= array <= LARGEST or array % 1:
        raise ModelError(
            f"{name} is {reprlib.repr(value)}. Give a whole number, {at_least} or more."
        )
    return int(array)
