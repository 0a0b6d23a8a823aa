"""One solve of each of a group's subproblems, in batches where they are small and plain."""

from typing import Any, NamedTuple

import numpy as np

from distopt.arrays import Floats, Ints, spans
from distopt.local.batch import FastBatch
from distopt.local.box import Box
from distopt.local.fast import FastPath
from distopt.local.newton import Newton, NewtonBatch
from distopt.local.subproblem import Subproblem

# Enough to spread numpy's cost a call, and few enough to stay in the processor's cache.
_MOST_MEMBERS = 128


class _Batch(NamedTuple):
    solver: FastBatch | NewtonBatch
    members: list[int]
    outputs: Ints
    lower: Floats
    upper: Floats


class Together:
    """``places`` are of each subproblem's outputs, end to end."""

    def __init__(self, subproblems: list[Subproblem], places: list[slice]) -> None:
        self._subproblems, self._places = subproblems, places
        self._starts = np.array([place.start for place in places], np.intp)
        self._sizes = np.array([place.stop for place in places], np.intp) - self._starts
        self._engines: list[Any] = []
        self._batches: list[_Batch] = []

    def solve(self, prices: Floats, near: Floats | None) -> Floats:
        subproblems, outputs = self._subproblems, np.empty(len(prices))
        engines = [subproblem.engine_for_batch() for subproblem in subproblems]
        if engines != self._engines:
            self._engines, self._batches = engines, self._batched(engines)
        left = [k for k, engine in enumerate(engines) if engine is None]
        for batch in self._batches:
            y, solutions = batch.solver.solve(prices[batch.outputs])
            outputs[batch.outputs] = np.minimum(np.maximum(y, batch.lower), batch.upper)
            for k, solution in zip(batch.members, solutions, strict=True):
                if solution is None:
                    left.append(k)
                else:
                    subproblems[k].take(solution)
        for k in sorted(left):
            place, subproblem = self._places[k], subproblems[k]
            solve = subproblem.solve_carefully if engines[k] else subproblem.solve
            outputs[place] = solve(prices[place], None if near is None else near[place])
        return outputs

    def drop_batches(self) -> None:
        """Before the engines are replaced, lest the old and the new be in memory at once."""
        self._engines, self._batches = [], []

    def _batched(self, engines: list[FastPath | Newton | None]) -> list[_Batch]:
        paths = {k: engine for k, engine in enumerate(engines) if isinstance(engine, FastPath)}
        fast = sorted(paths, key=lambda k: not isinstance(paths[k].engine, Box))
        smooth = [k for k, engine in enumerate(engines) if isinstance(engine, Newton)]
        return [
            self._batch(members[start : start + _MOST_MEMBERS], engines)
            for members in (fast, smooth)
            for start in range(0, len(members), _MOST_MEMBERS)
        ]

    def _batch(self, members: list[int], engines: list[Any]) -> _Batch:
        lower, upper = np.concatenate([self._subproblems[k].output_box for k in members], axis=1)
        outputs = spans(self._starts[members], self._sizes[members])
        own = [engines[k] for k in members]
        solver = FastBatch(own) if isinstance(own[0], FastPath) else NewtonBatch(own)
        return _Batch(solver, members, outputs, lower, upper)
