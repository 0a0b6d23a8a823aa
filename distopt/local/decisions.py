"""Subproblems whose every slot is a real decision: with random events, or integer variables."""

from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from distopt.arrays import Floats, Ints, joined, starts_of, sum_by
from distopt.errors import DistoptError
from distopt.local.compiling import holding
from distopt.local.events import EventSource, stand_ins
from distopt.local.measure import Measurement, measure, quietly
from distopt.local.problems import LocalProblems, Measured, Resident
from distopt.local.subproblem import Subproblem
from distopt.model.parts import parameters_in
from distopt.model.spaces import GENERATOR_WORDS


class DecidingProblems(LocalProblems):
    """Keeps the sums of what happened, since a cost at the average decision would mean nothing."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._models = {k: m.model for k, m in enumerate(self._residents) if m.model}
        self._sources = {k: EventSource(m) for k, m in self._models.items() if m.events}
        self._row_counts: Ints = np.zeros(len(self._residents), np.intp)
        for k, model in self._models.items():
            self._row_counts[k] = model.row_size
        self._row_starts = starts_of(self._row_counts).tolist()
        self.forget()

    def _compile(self, resident: Resident, block: Any, proximal: bool, solver: Any) -> Subproblem:
        if resident.model is None or resident.model.events is None:
            return super()._compile(resident, block, proximal, solver)
        with holding(stand_ins(resident.model.parameters)):
            self._check_parameters(block)
            return Subproblem(block, proximal, solver, is_provisional=True)

    def refresh(self) -> None:
        for placed in self._blocks:
            if not (placed.is_own and placed.node in self._sources):
                self._check_parameters(placed.subproblem.block)
                placed.subproblem.refresh()

    def seed(self, seed: int) -> None:
        for source in self._sources.values():
            source.seed(seed)

    def forget(self) -> None:
        self._cost = np.zeros(len(self._residents))
        self._rows, self._sides, self._limits = np.zeros((3, self._row_counts.sum()))

    def decide(self, prices: Floats, slot: int) -> Floats:
        """As ``solve``, but each node first sees its own event."""
        prices, outputs = prices[self._entry], np.empty(len(self._entry))
        with quietly():
            for placed in self._blocks:
                k, subproblem = placed.node, placed.subproblem
                source = self._sources.get(k) if placed.is_own else None
                with source.drawn(slot) if source else nullcontext():
                    try:
                        if source:
                            subproblem.refresh()
                        outputs[placed.place] = y = subproblem.solve(prices[placed.place])
                        if placed.is_own:
                            self._add(k, measure(self._models[k], y, with_set=False))
                    except DistoptError as error:
                        raise type(error)(f"{error} This was in slot {slot}.") from error.__cause__
        return sum_by(self._entry, outputs, self._layout.size)

    def parameter_uses(self) -> Iterator[tuple[int, cp.Parameter, bool]]:
        """Each node's Parameters, and whether its own events have set them."""
        nodes = self._layout.nodes.tolist()
        for placed in self._blocks:
            source, model = self._sources.get(placed.node), self._models.get(placed.node)
            in_bounds = parameters_in(model.bounds) if model and placed.is_own else []
            for parameter in placed.subproblem.block.parameters + in_bounds:
                yield nodes[placed.node], parameter, bool(source and parameter in source.ever_drawn)

    def _add(self, k: int, measured: Measurement) -> None:
        rows = slice(self._row_starts[k], self._row_starts[k] + len(measured.rows))
        self._cost[k] += measured.cost
        self._rows[rows] += measured.rows
        self._sides[rows] += measured.sides
        self._limits[rows] += measured.limits

    def averages(self, slots: int) -> Measured:
        """The set X held in every slot, so its violation is 0."""
        violation = np.zeros(len(self._residents))
        by_row = (sums / slots for sums in (self._rows, self._sides, self._limits))
        return Measured(self._cost / slots, violation, *by_row)

    def generators(self) -> NDArray[np.uint64]:
        return joined([source.state for source in self._sources.values()], np.uint64)

    def restore(self, sums: Measured, generators: NDArray[np.uint64]) -> None:
        self._cost, _, self._rows, self._sides, self._limits = sums
        states = generators.reshape(-1, GENERATOR_WORDS)
        for source, words in zip(self._sources.values(), states, strict=True):
            source.state = words
