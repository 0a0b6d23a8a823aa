"""Whether a problem's new data are of the size that its last cold start saw."""

from collections.abc import Sequence

import numpy as np

from distopt.arrays import Floats, max_by
from distopt.methods.couplings import Couplings

# Past this factor, the last solve's state and its sense of what is small are worse than none.
_MOST_CHANGE = 100.0


def channel_sizes(c: Couplings, values: Floats) -> tuple[float, ...]:
    peaks = c.peak(values)
    return tuple(_by_channel(c, np.maximum(peaks, c.bound_size(peaks))).tolist())


def are_costs_alike(now: Sequence[float], then: Sequence[float]) -> bool:
    pairs = zip(now, then, strict=True)
    return all(old / _MOST_CHANGE < new < old * _MOST_CHANGE for new, old in pairs)


def are_quantities_alike(
    c: Couplings, now: Sequence[float], then: Sequence[float], reach: Floats
) -> bool:
    """Of each channel's size in a first slot. ``reach`` is the most that it has been since."""
    new, old, most = np.array(now), np.array(then), _by_channel(c, reach)
    has_grown = (new > _MOST_CHANGE * most) & (most > 0)
    # A quantity that begins near zero shows only rounding, and so nothing of the data.
    has_shrunk = (_MOST_CHANGE * new < old) & (_MOST_CHANGE * old > most)
    return not (has_grown | has_shrunk).any()


def _by_channel(c: Couplings, coordinates: Floats) -> Floats:
    return max_by(c.channel_of, coordinates, len(c.start))
