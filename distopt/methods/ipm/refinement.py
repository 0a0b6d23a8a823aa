"""Solving a system accurately with the factors of one that is only near it.

Plain iterative refinement stalls if the factors are poor in even one direction. Anderson's mixing
of all the corrections so far is as strong as GMRES, and still takes one sweep for each
but the first.
"""

import math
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
    tree, solving = system.tree, system.solving(side)
    yield from tree.sweep(*first, solving)
    values, residuals, corrected = system.values(solving), [], []
    best, idle = Solution(values, np.inf), 0
    for count in range(_MOST_CORRECTIONS):
        residuals.append(side - times(values))
        mixing = Pooling(tree, residuals, [0.0], summary=_gram, conclude=_mix)
        # Most solutions need no correction. Once one has, the next is likely to be worth a solve
        # before that is known, if this saves a sweep.
        early = [system.solving(residuals[-1])] if count and not tree.is_alone else []
        yield from tree.sweep(*early, mixing)
        norm, weights = mixing.figures[0], mixing.figures[1 : len(residuals) + 1]
        idle = 0 if norm < best.residual / 2 else idle + 1
        if norm < best.residual:
            best = Solution(values, norm)
        if not goal < norm < np.inf or idle == _PATIENCE:
            break
        solving = early[0] if early else system.solving(residuals[-1])
        if not early:
            yield from tree.sweep(solving)
        corrected.append(values := values + system.values(solving))
        if count:
            values = values + weights @ (np.array(corrected) - values)
    return best


def _gram(residuals: list[Floats]) -> tuple[Floats, tuple[()]]:
    table = np.array(residuals)
    return (table @ table.T).ravel(), ()


def _mix(figures: Floats) -> Floats:
    """The last residual's norm, and the weights, of sum 1, under which their mean is least."""
    count = math.isqrt(len(figures) - 1)
    if count == 1:
        return np.array([math.sqrt(figures[1]), 1.0])
    gram, found = figures[1:].reshape(count, count), np.zeros(len(figures))
    norms = np.sqrt(gram.diagonal())
    found[0] = norms[-1]
    if np.isfinite(gram).all() and norms.all():
        scale = over(np.full(count, norms.min()), norms)
        cosines = gram / norms / norms[:, None] + _RIDGE * np.eye(count)
        weights = scale * np.linalg.solve(cosines, scale)
        found[1 : count + 1] = weights / weights.sum()
    return found
