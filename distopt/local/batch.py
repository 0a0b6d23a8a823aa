"""Many small fast paths as one, so that each call to numpy is made once for them all."""

from typing import Any

import numpy as np

from distopt.arrays import Floats, Ints, spans, starts_of, sum_by
from distopt.local.active_set import ActiveSet, Answer, Conditions, are_small
from distopt.local.box import Box
from distopt.local.diagonal import of_dense, owners_of, slices_of
from distopt.local.fast import FastPath, Solution


class FastBatch:
    """Its members' engines are all boxes, or all active sets."""

    def __init__(self, paths: list[FastPath]) -> None:
        self._paths, sizes = paths, np.array([len(path.f) for path in paths])
        self._places, self._owner = slices_of(sizes), owners_of(sizes)
        self._origin = np.concatenate([path.region.origin for path in paths])
        self._basis = of_dense([path.region.basis for path in paths])
        self._lift = self._basis.T
        self._f = np.concatenate([path.f for path in paths])
        self._unit = np.repeat([path.unit for path in paths], sizes)
        engines: list[Any] = [path.engine for path in paths]
        self._engine = (
            Box.joined(engines) if isinstance(engines[0], Box) else _ActiveSets(engines, sizes)
        )

    def solve(self, prices: Floats) -> tuple[Floats, list[Solution | None]]:
        """The outputs end to end, and each member's solution unless it is in any doubt."""
        f, paths = (self._f + self._lift.dot(prices)) / self._unit, self._paths
        found: list[Solution | None]
        if isinstance(self._engine, Box):
            x = self._engine.solve(f)
            doubts = self._owner[~np.isfinite(x)]
            found = [Solution(p.region, x[own]) for p, own in zip(paths, self._places, strict=True)]
        else:
            x, answers, doubts = self._engine.solve(f)
            found = [
                Solution(p.region, own, p.scale, multipliers, p.worth)
                for p, (own, multipliers) in zip(paths, answers, strict=True)
            ]
        for k in doubts.tolist():
            found[k] = None
        return self._origin + self._basis.dot(x), found


class _ActiveSets:
    def __init__(self, engines: list[ActiveSet], sizes: Ints) -> None:
        H, G, _, lower, upper = zip(*(engine.conditions for engine in engines), strict=True)
        heights = np.array([len(own) for own in G])
        starts = starts_of(sizes + heights)
        # From each member's bounds and rows in turn, to all the bounds and then all the rows.
        self._order = order = np.r_[spans(starts, sizes), spans(starts + sizes, heights)]
        rows, limits = of_dense(G), (np.concatenate(own)[order] for own in (lower, upper))
        self._conditions = Conditions(of_dense(H), rows, rows.T, *limits)
        self._engines, self._places, self._owner = engines, slices_of(sizes), owners_of(sizes)
        self._limit_owner = owners_of(sizes + heights)[order]
        self._scale = np.concatenate([engine.scale for engine in engines])

    def solve(self, f: Floats) -> tuple[Floats, list[Answer], Ints]:
        f, engines, count = f * self._scale, self._engines, len(self._engines)
        answers = [
            engine.attempt(f[place]) or _no_answer(engine)
            for engine, place in zip(engines, self._places, strict=True)
        ]
        x, multipliers = map(np.concatenate, zip(*answers, strict=True))
        with np.errstate(all="ignore"):
            gradient, slack, curvature = self._conditions.errors(x, multipliers[self._order], f)
            owners = self._owner, self._limit_owner, self._owner, self._owner, self._owner
            vectors = zip(owners, (gradient, slack, curvature, f, x), strict=True)
            is_solved = are_small(*(sum_by(owner, own * own, count) for owner, own in vectors))
        for k in (doubts := np.flatnonzero(~is_solved)):
            engines[k].forget()
        return x * self._scale, answers, doubts


def _no_answer(engine: ActiveSet) -> Answer:
    return np.full(len(engine.scale), np.nan), np.zeros(len(engine.limit_sizes))
