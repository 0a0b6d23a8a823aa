"""Many small fast paths as one, so that each call to numpy is made once for them all."""

from collections.abc import Sequence

import numpy as np

from distopt.arrays import Floats, owners_of, spans, starts_of, sum_by
from distopt.local.active_set import ActiveSet, Answer, Conditions, are_small
from distopt.local.box import Box
from distopt.local.diagonal import Entries, of_entries, slices_of
from distopt.local.fast import FastPath, Solution


class FastBatch:
    """Those of the ``paths`` that have a closed form come first."""

    def __init__(self, paths: Sequence[FastPath]) -> None:
        sizes = np.array([len(path.f) for path in paths])
        self._owner = owners_of(sizes)
        self._origin = np.concatenate([path.region.origin for path in paths])
        self._basis = of_entries([path.region.basis for path in paths])
        self._lift = self._basis.T
        self._f = np.concatenate([path.f for path in paths])
        self._unit = np.repeat([path.unit for path in paths], sizes)
        boxes = [path.engine for path in paths if isinstance(path.engine, Box)]
        sets = [path.engine for path in paths if isinstance(path.engine, ActiveSet)]
        self._box, self._sets = Box.joined(boxes) if boxes else None, _Sets(sets) if sets else None
        places = slices_of(sizes[: len(boxes)])
        self._boxed = [(path.region, own) for path, own in zip(paths, places, strict=False)]
        self._others, self._split = paths[len(boxes) :], int(sizes[: len(boxes)].sum())

    def solve(self, prices: Floats) -> tuple[Floats, list[Solution | None]]:
        """The outputs end to end, and each member's solution unless it is in any doubt."""
        f = (self._f + self._lift @ prices) / self._unit
        x, split = np.empty(len(f)), self._split
        found: list[Solution | None] = []
        if self._box:
            x[:split] = self._box.solve(f[:split])
            found += [Solution(region, x[own]) for region, own in self._boxed]
        if self._sets:
            x[split:], answers = self._sets.solve(f[split:])
            found += [
                Solution(path.region, own, path.scale, multipliers, path.worth)
                for path, (own, multipliers) in zip(self._others, answers, strict=True)
            ]
        for k in self._owner[~np.isfinite(x)].tolist():
            found[k] = None
        return self._origin + self._basis @ x, found


class _Sets:
    """Active sets, whose answers are checked together."""

    def __init__(self, engines: list[ActiveSet]) -> None:
        H, _, _, lower, upper = zip(*(engine.conditions for engine in engines), strict=True)
        G = [engine.sparse_rows for engine in engines]
        heights, sizes = np.array([own.shape for own in G]).T
        starts = starts_of(sizes + heights)
        # From each member's bounds and rows in turn, to all the bounds and then all the rows.
        self._order = order = np.r_[spans(starts, sizes), spans(starts + sizes, heights)]
        rows, limits = of_entries(G), (np.concatenate(own)[order] for own in (lower, upper))
        self._conditions = Conditions(
            of_entries([Entries.of(own) for own in H]), rows, rows.T, *limits
        )
        self._engines, self._places, owner = engines, slices_of(sizes), owners_of(sizes)
        # Of the five vectors whose norms `are_small` takes.
        owners = owner, owners_of(sizes + heights)[order], owner, owner, owner
        self._norm = np.concatenate([own + k * len(engines) for k, own in enumerate(owners)])
        self._scale = np.concatenate([engine.scale for engine in engines])

    def solve(self, f: Floats) -> tuple[Floats, list[Answer]]:
        """x, with NaN for each member that is in doubt, and the answers in their own units."""
        f, engines = f * self._scale, self._engines
        answers = [
            engine.attempt(f[place]) or _no_answer(engine)
            for engine, place in zip(engines, self._places, strict=True)
        ]
        x, multipliers = map(np.concatenate, zip(*answers, strict=True))
        vectors = np.concatenate([*self._conditions.errors(x, multipliers[self._order], f), f, x])
        with np.errstate(over="ignore"):
            norms = sum_by(self._norm, vectors * vectors, 5 * len(engines))
        for k in (~are_small(*norms.reshape(5, -1))).nonzero()[0].tolist():
            engines[k].forget()
            x[self._places[k]] = np.nan
        return x * self._scale, answers


def _no_answer(engine: ActiveSet) -> Answer:
    return np.full(len(engine.scale), np.nan), np.zeros(len(engine.limit_sizes))
