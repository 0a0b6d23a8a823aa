"""Solving a system accurately with the factors of one that is only near it.

Plain iterative refinement stalls if the factors are poor in even one direction. Anderson's mixing
of all the corrections so far is as strong as GMRES, and still takes one sweep for each.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distopt.arrays import Floats, over
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.elimination import System
from distopt.methods.ipm.sweeps import Job, Pooling

_MOST_CORRECTIONS = 12
# It has reached the floor that rounding sets when this many in a row have not halved the residual.
_PATIENCE = 3
_RIDGE = 1e-13  # just over the rounding in the cosines between residuals, which may be parallel


class Solution(NamedTuple):
    values: Floats
    residual: float  # its norm


def refine(
    system: System, times: Callable[[Floats], Floats], side: Floats, goal: float, *first: Job
) -> Exchanges[Solution]:
    """Solves times(values) = side, until the residual is under ``goal`` or falls no further."""
    solving = system.solving(side)
    yield from system.tree.sweep(*first, solving)
    values, residuals, corrected = solving.values(), [], []
    best, idle = Solution(values, np.inf), 0
    for _ in range(_MOST_CORRECTIONS):
        residuals.append(side - times(values))
        solving = system.solving(residuals[-1])
        mixing = Pooling(system.tree, np.array(residuals), [0.0], summary=_gram, conclude=_mix)
        yield from system.tree.sweep(solving, mixing)
        norm, weights = mixing.figures[0], mixing.figures[1 : len(residuals) + 1]
        idle = 0 if norm < best.residual / 2 else idle + 1
        if norm < best.residual:
            best = Solution(values, norm)
        if not goal < norm < np.inf or idle == _PATIENCE:
            break
        corrected.append(values + solving.values())
        values = corrected[-1] + weights @ (np.array(corrected) - corrected[-1])
    return best


def _gram(residuals: Floats) -> tuple[Floats, tuple[()]]:
    return (residuals @ residuals.T).ravel(), ()


def _mix(figures: Floats) -> Floats:
    """The last residual's norm, and the weights, of sum 1, under which their mean is least."""
    count = int(np.sqrt(len(figures) - 1))
    gram, found = figures[1:].reshape(count, count), np.zeros(len(figures))
    norms = np.sqrt(gram.diagonal())
    found[0] = norms[-1]
    if np.isfinite(gram).all() and norms.all():
        scale = over(np.full(count, norms.min()), norms)
        cosines = gram / norms / norms[:, None] + _RIDGE * np.eye(count)
        weights = scale * np.linalg.solve(cosines, scale)
        found[1 : count + 1] = weights / weights.sum()
    return found
