"""All of a group's subproblems, behind flat arrays over its ports."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from distopt.arrays import Flags, Floats, Ints, joined, largest, sum_by
from distopt.local.form import ConicForm
from distopt.local.measure import measure, quietly
from distopt.local.subproblem import Subproblem
from distopt.model.blocks import Block, assemble, separate
from distopt.model.checks import check_parameters
from distopt.model.layout import Layout
from distopt.model.plan import Excerpt, Share
from distopt.model.standard import StandardNode


class Measured(NamedTuple):
    """A `Measurement` of each of a group's nodes."""

    cost: Floats  # by node, as is the next
    violation: Floats
    rows: Floats  # the nodes' own rows, end to end
    sides: Floats


@dataclass
class Resident:
    """What a group is given for each of its nodes."""

    label: Hashable
    model: StandardNode | None
    shares: list[Share]


@dataclass
class Placed:
    node: int  # among the group's
    subproblem: Subproblem
    place: slice  # in the outputs of all the subproblems, end to end
    is_own: bool


class PlacedForm(NamedTuple):
    node: int  # among the group's
    block: Block
    form: ConicForm
    ports: Ints  # the entry of each of its outputs


class LocalProblems:
    def __init__(
        self,
        layout: Layout,
        residents: list[Resident],
        excerpts: Mapping[Excerpt, StandardNode],
        parameters: dict[int, cp.Parameter],
        proximal: bool,
        solver: Any,
    ) -> None:
        self._layout, self._residents = layout, residents
        self.with_cost = True
        self._blocks: list[Placed] = []
        self._variables: dict[int, Ints] = {}  # where each modelled node's variables are
        compiled: dict[Any, Subproblem] = {}
        entries, start = [], 0
        for k, (node, resident) in enumerate(zip(layout.nodes.tolist(), residents, strict=True)):
            for shares in separate(resident.shares):
                first = shares[0]
                # Estimates of one set are the same subproblem at every node, so compile it once.
                key = (
                    (first.excerpt, *first.variables)
                    if len(shares) == 1 and not first.rows
                    else None
                )
                subproblem = compiled.get(key) if first.excerpt and key else None
                if subproblem is None:
                    block = assemble(resident.label, resident.model, shares, excerpts, parameters)
                    subproblem = compiled[key] = self._compile(resident, block, proximal, solver)
                if first.excerpt is None:
                    self._variables[k] = layout.entries(node, first.variables.values())
                block = subproblem.block
                entries.append(layout.entries(node, [*block.variables, *block.rows]))
                place = slice(start, start := start + subproblem.size)
                self._blocks.append(Placed(k, subproblem, place, first.excerpt is None))
        self._entry = joined(entries, np.intp)
        self._block_node = np.array([placed.node for placed in self._blocks], np.intp)

    def _compile(self, resident: Resident, block: Any, proximal: bool, solver: Any) -> Subproblem:
        self._check_parameters(block)
        return Subproblem(block, proximal, solver)

    def _check_parameters(self, block: Any) -> None:
        check_parameters(f"Node {block.label!r}", block.parameters)

    def refresh(self) -> None:
        """Takes in new Parameter values."""
        for placed in self._blocks:
            self._check_parameters(placed.subproblem.block)
            placed.subproblem.refresh()

    def forms(self) -> list[PlacedForm]:
        """For a method that works on the matrices themselves."""
        return [
            PlacedForm(p.node, p.subproblem.block, p.subproblem.exact_form(), self._entry[p.place])
            for p in self._blocks
        ]

    def weigh(self, weights: Floats | None, unit: float, precise: bool = False) -> None:
        gathered = None if weights is None else weights[self._entry]
        for placed in self._blocks:
            own = None if gathered is None else gathered[placed.place]
            self._in_use(placed).weigh(own, unit, precise)

    def solve(self, prices: Floats, near: Floats | None = None) -> Floats:
        """Each port's value at its subproblem's minimum: 0 where it has none, a sum where many."""
        prices, outputs = prices[self._entry], np.empty(len(self._entry))
        near = None if near is None else near[self._entry]
        for placed in self._blocks:
            place = placed.place
            guess = None if near is None else near[place]
            outputs[place] = self._in_use(placed).solve(prices[place], guess)
        return sum_by(self._entry, outputs, self._layout.size)

    def costs(self) -> Floats:
        """Each node's cost at the last solve."""
        return self._by_node([self._in_use(placed).cost() for placed in self._blocks])

    def cost_coefficients(self) -> Floats:
        """Two rows: the largest number in the linear and in the quadratic part of each cost."""
        sizes = np.array([p.subproblem.cost_coefficients for p in self._blocks if p.is_own])
        nodes, found = list(self._variables), np.zeros((2, len(self._residents)))
        found[:, nodes] = sizes.reshape(-1, 2).T
        return found

    def minimum(
        self, prices: Floats, unit: float, with_cost: bool, on_terms: Floats | None
    ) -> Floats:
        """Each node's part of the dual function, up to the first −∞, which decides the sum.

        ``on_terms`` are further prices, on the rows of each node's own model.
        """
        prices, parts, start = prices[self._entry], np.zeros(len(self._blocks)), 0
        for k, placed in enumerate(self._blocks):
            own, subproblem = prices[placed.place], placed.subproblem
            model = self._residents[placed.node].model
            if on_terms is not None and placed.is_own and model:
                further = on_terms[start : (start := start + model.row_size)]
                if further.any():
                    own, subproblem = np.r_[own, further], subproblem.with_rows(model.rows)
            if with_cost:
                parts[k] = subproblem.minimum(own, unit)
            elif own.any():
                parts[k] = subproblem.without_cost.minimum(own, largest(own), strict=True)
            if parts[k] == -np.inf:
                break
        return self._by_node(parts)

    def slopes_at_infinity(self, moved: Flags, direction: Floats) -> Floats:
        moved, direction, slopes = moved[self._entry], direction[self._entry], []
        for placed in self._blocks:
            held, own = moved[placed.place], direction[placed.place]
            slopes.append(
                placed.subproblem.slope_at_infinity(held, own[held]) if own.any() else 0.0
            )
        return self._by_node(slopes)

    def measure(self, values: Floats) -> Measured:
        with quietly():
            found = {
                k: measure(model, values[entries])
                for k, entries in self._variables.items()
                if (model := self._residents[k].model)
            }
        cost, violation = np.zeros((2, len(self._residents)))
        for k, measured in found.items():
            cost[k], violation[k] = measured.cost, measured.violation
        rows, sides = [m.rows for m in found.values()], [m.sides for m in found.values()]
        return Measured(cost, violation, joined(rows), joined(sides))

    def _in_use(self, placed: Placed) -> Subproblem:
        return placed.subproblem if self.with_cost else placed.subproblem.without_cost

    def _by_node(self, values: Any) -> Floats:
        return sum_by(self._block_node, values, len(self._residents))
