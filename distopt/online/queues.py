"""The paper's two virtual queue updates."""

import numpy as np
from numpy.typing import NDArray


def advance(
    queues: NDArray[np.float64], excess: NDArray[np.float64], floor: NDArray[np.float64] | float
) -> NDArray[np.float64]:
    """The queues one slot later, given each constraint's ``excess``, y − c or w − d.

    A floor of 0 gives (5), Q ← max[Q + y − c, 0]. A floor of −∞ gives (44), Z ← Z + w − d.
    """
    return np.maximum(queues + excess, floor)


def floors(inequalities: int, equalities: int) -> NDArray[np.float64]:
    """The ``floor`` of an array that holds the queues Q and then the queues Z."""
    return np.repeat([0.0, -np.inf], [inequalities, equalities])
