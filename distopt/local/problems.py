"""All of a group's subproblems, behind flat arrays over its ports."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from distopt.arrays import Flags, Floats, Ints, joined, largest, sum_by
from distopt.local.duals import Multiplier
from distopt.local.form import ConicForm
from distopt.local.measure import measure, quietly
from distopt.local.molds import Molds
from distopt.local.shelf import Shelf
from distopt.local.subproblem import Subproblem
from distopt.local.together import Together
from distopt.model.blocks import Block, assemble, separate
from distopt.model.checks import check_parameters
from distopt.model.layout import Layout
from distopt.model.narrowing import narrowed
from distopt.model.plan import Excerpt, Share
from distopt.model.standard import StandardNode


class Measured(NamedTuple):
    """A `Measurement` of each of a group's nodes."""

    cost: Floats  # by node, as is the next
    violation: Floats
    rows: Floats  # the nodes' own rows, end to end
    sides: Floats
    limits: Floats


@dataclass
class Resident:
    """What a group is given for each of its nodes."""

    label: Hashable
    model: StandardNode | None
    shares: list[Share]

    def __post_init__(self) -> None:
        for share in self.shares:
            if self.model and share.holdings:
                cut = {k: share.holdings.get(channel) for k, channel in share.variables.items()}
                held = {k: own.entries for k, own in cut.items() if own and own.entries is not None}
                self.model = narrowed(self.model, held)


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


class Found(NamedTuple):
    """What one subproblem bears of a constraint's multiplier."""

    holder: int  # the node that solves it
    source: tuple[Hashable, int]  # as in `Block.sources`
    multiplier: Multiplier


def output_entries(layout: Layout, node: int, share: Share, channels: Iterable[int]) -> Ints:
    """Where these outputs of a subproblem are among the ports."""
    found = [
        layout.entries(node, own.channels)[own.order]
        if (own := share.holdings.get(channel))
        else layout.entries(node, [channel])
        for channel in channels
    ]
    return joined(found, np.intp)


def _outputs(shares: list[Share]) -> list[int]:
    """The channels of their block's variables, and then of its rows."""
    variables = (channel for share in shares for channel in share.variables.values())
    return list(dict.fromkeys([*variables, *(c for share in shares for c in share.rows.values())]))


class LocalProblems:
    def __init__(
        self,
        layout: Layout,
        residents: list[Resident],
        excerpts: Mapping[Excerpt, StandardNode],
        parameters: dict[int, cp.Parameter],
        proximal: bool,
        solver: Any,
        shelf: Shelf,
    ) -> None:
        self._layout, self._residents = layout, residents
        self.with_cost, self._molds = True, shelf.take(Molds, Molds)
        self._blocks: list[Placed] = []
        self._variables: dict[int, Ints] = {}  # where each modelled node's variables are
        entries, start = [], 0
        for k, (node, resident) in enumerate(zip(layout.nodes.tolist(), residents, strict=True)):
            for shares in separate(resident.shares):
                first, given = shares[0], (resident.label, resident.model, shares)
                block = partial(assemble, *given, excerpts, parameters)
                key = self._key(k, first, excerpts) if len(shares) == 1 else None
                subproblem = shelf.take(key, partial(self._make, k, block, proximal, solver))
                if first.excerpt is None:
                    self._variables[k] = output_entries(
                        layout, node, first, first.variables.values()
                    )
                entries.append(output_entries(layout, node, first, _outputs(shares)))
                place = slice(start, start := start + subproblem.size)
                self._blocks.append(Placed(k, subproblem, place, first.excerpt is None))
        self._entry = joined(entries, np.intp)
        self._block_node = np.array([placed.node for placed in self._blocks], np.intp)

    def _key(self, k: int, share: Share, excerpts: Mapping[Excerpt, StandardNode]) -> Hashable:
        """Equal for shares that make the same subproblem, as estimates of one set do."""
        if share.excerpt is None or share.rows:
            return None
        return excerpts[share.excerpt].label, replace(share.excerpt, node=0), *share.variables

    def _make(self, k: int, block: Callable[[], Block], proximal: bool, solver: Any) -> Subproblem:
        return self._compile(k, block(), proximal, solver)

    def _compile(self, k: int, block: Block, proximal: bool, solver: Any) -> Subproblem:
        self._check_parameters(block)
        return Subproblem(block, proximal, solver, molds=self._molds)

    def _check_parameters(self, block: Any) -> None:
        check_parameters(f"Node {block.label!r}", block.parameters)

    def seen_by(self, k: int) -> AbstractContextManager[None]:
        """In which the Parameters have the values that they have for the group's node k."""
        return nullcontext()

    def refresh(self) -> None:
        """Takes in new Parameter values."""
        for placed in self._blocks:
            self._check_parameters(placed.subproblem.block)
            placed.subproblem.refresh()

    def with_suspect_rows(self) -> list[int]:
        """The nodes that have one."""
        found = (p.node for p in self._blocks if p.is_own and p.subproblem.has_suspect_row)
        return [int(self._layout.nodes[node]) for node in found]

    def forms(self) -> list[PlacedForm]:
        """For a method that works on the matrices themselves."""
        return [
            PlacedForm(p.node, own.block, own.exactly_compiled().form, self._entry[p.place])
            for p, own in ((placed, placed.subproblem) for placed in self._blocks)
        ]

    def multipliers_of_rows(self, z: Floats) -> list[Found]:
        """``z`` is over the rows of the `forms`, end to end."""
        found, end = [], 0
        for placed in self._blocks:
            compiled = placed.subproblem.exactly_compiled()
            own = z[end : (end := end + len(compiled.form.b))]
            found += self._found(placed, compiled.duals(own))
        return found

    def multipliers(self, prices: Floats, near: Floats | None = None) -> list[Found]:
        """Where `solve` has its minimum."""
        found = []
        for placed in self._blocks:
            entries = self._entry[placed.place]
            guess = None if near is None else near[entries]
            found += self._found(placed, placed.subproblem.multipliers(prices[entries], guess))
        return found

    def weigh(self, weights: Floats | None, unit: float, precise: bool = False) -> None:
        gathered = None if weights is None else weights[self._entry]
        self._together.drop_batches()
        for placed in self._blocks:
            own = None if gathered is None else gathered[placed.place]
            self._in_use(placed).weigh(own, unit, precise)

    def solve(self, prices: Floats, near: Floats | None = None) -> Floats:
        """Each port's value at its subproblem's minimum: 0 where it has none, a sum where many."""
        near = None if near is None else near[self._entry]
        outputs = self._together.solve(prices[self._entry], near)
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
            found = {}
            for k, entries in self._variables.items():
                if model := self._residents[k].model:
                    with self.seen_by(k):
                        found[k] = measure(model, values[entries])
        cost, violation = np.zeros((2, len(self._residents)))
        for k, measured in found.items():
            cost[k], violation[k] = measured.cost, measured.violation
        by_row = joined([np.c_[m.rows, m.sides, m.limits] for m in found.values()]).reshape(-1, 3)
        return Measured(cost, violation, *by_row.T)

    def _found(self, placed: Placed, multipliers: list[Multiplier]) -> list[Found]:
        holder, sources = int(self._layout.nodes[placed.node]), placed.subproblem.block.sources
        return [Found(holder, *pair) for pair in zip(sources, multipliers, strict=True)]

    @property
    def _together(self) -> Together:
        return self._with_cost if self.with_cost else self._without_cost

    @cached_property
    def _with_cost(self) -> Together:
        return Together([p.subproblem for p in self._blocks], [p.place for p in self._blocks])

    @cached_property
    def _without_cost(self) -> Together:
        subproblems = [placed.subproblem.without_cost for placed in self._blocks]
        return Together(subproblems, [placed.place for placed in self._blocks])

    def _in_use(self, placed: Placed) -> Subproblem:
        return placed.subproblem if self.with_cost else placed.subproblem.without_cost

    def _by_node(self, values: Any) -> Floats:
        return sum_by(self._block_node, values, len(self._residents))
