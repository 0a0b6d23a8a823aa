"""Limits that are far larger than what they limit."""

from typing import Any

import numpy as np

from distopt.arrays import Floats

# Many tools write infinity as 1e20 or 1e30. HiGHS and Clarabel read it so from here on.
NO_LIMIT = 1e20
# Half of a float's digits. A limit this many times its terms spoils the sums that it enters.
FAR = 1e8


def felt_size(limit: Any, terms: Any) -> Floats:
    """The magnitude of each upper limit, or 0 where it is so slack that it would hide a miss."""
    return np.where(limit / FAR >= np.maximum(np.abs(terms), 1.0), 0.0, np.abs(limit))
