"""An atom's name, data and arguments as cvxpy 1.9 gives them, whichever version built it.

Digests of these are in users' checkpoints, which should outlast an upgrade of cvxpy.
"""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.utilities.canonical import Canonical

_RENAMED = {"HuberAtom": "huber", "PerspectiveAtom": "perspective"}
# How many data 1.9 lists. The others show in the shape, or are among `parts.UNLISTED_DATA`.
_LISTED = {"norm1": 1, "norm_inf": 1, "perspective": 0, "SuppFuncAtom": 0}
_TRACE_SWAPS_AXES = not cp.__version__.startswith("1.9.")


def name_of(kind: type) -> str:
    return _RENAMED.get(kind.__name__, kind.__name__)


def listed_data_of(part: Canonical) -> list[Any]:
    data = list(part.get_data() or ())
    if isinstance(part, cp.Constraint):
        return data[:-1]  # without its id
    if isinstance(part, GeoMean):
        return [part.p, *data[1:]]
    return data[: _LISTED.get(name_of(type(part)))]


def arguments_of(part: Canonical) -> list[Any]:
    """trace(A @ B) is a sum of A * Bᵀ, whose transpose has two spellings."""
    if _TRACE_SWAPS_AXES and isinstance(part, cp.multiply):
        left, right = part.args
        if isinstance(right, transpose) and right.axes == [1, 0]:
            return [left, right.args[0].T]
    return part.args
