"""Array types and index arithmetic that every layer uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]


def starts_of(sizes: Ints) -> Ints:
    """Where each run begins when runs of these sizes are laid end to end."""
    return np.cumsum(sizes) - sizes


def spans(starts: Ints, sizes: Ints) -> Ints:
    """The ranges ``start, ..., start + size - 1``, laid end to end."""
    return np.repeat(starts - starts_of(sizes), sizes) + np.arange(sizes.sum())


def sum_by(index: Ints, values: Any, size: int) -> Floats:
    """Adds in the order given, so a node's sums do not depend on who shares its actor."""
    return np.bincount(index, values, size).astype(float, copy=False)


def max_by(index: Ints, values: Floats, size: int) -> Floats:
    """The largest of the non-negative ``values`` at each index."""
    largest = np.zeros(size)
    np.maximum.at(largest, index, values)
    return largest


def row_peaks(matrix: Any) -> Floats:
    """The largest magnitude in each row of a sparse matrix."""
    entries = matrix.tocoo()
    return max_by(entries.row, np.abs(entries.data), matrix.shape[0])


def largest(values: Any) -> float:
    """The largest magnitude, and 0 for an empty array."""
    return float(np.abs(values).max(initial=0.0))


def joined(pieces: list[Any], dtype: Any = float) -> NDArray[Any]:
    return np.concatenate(pieces) if pieces else np.zeros(0, dtype)


def over(numerator: Floats, denominator: Floats) -> Floats:
    """The ratio, with 0 where the denominator is."""
    return np.divide(numerator, denominator, out=np.zeros(len(numerator)), where=denominator > 0)


def owners_of(sizes: Ints) -> Ints:
    """For runs of these sizes end to end, the run that each entry is in."""
    return np.arange(len(sizes)).repeat(sizes)
