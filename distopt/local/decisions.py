"""Subproblems whose every slot is a real decision: with events, States or integer variables."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from distopt.arrays import Floats, Ints, sum_by
from distopt.local.compiling import compiling, holding
from distopt.local.conditions import Conditions
from distopt.local.diagnosis import check_attained
from distopt.local.events import SharedEvents, stand_ins
from distopt.local.ledger import Ledger
from distopt.local.measure import known_limits, measure, quietly
from distopt.local.outcome import SubproblemFault
from distopt.local.problems import LocalProblems, Placed, Resident, output_entries
from distopt.local.shelf import Same, Shelf
from distopt.local.slopes import Slopes
from distopt.local.subproblem import Subproblem
from distopt.model.blocks import Block
from distopt.model.layout import Layout
from distopt.model.packing import assign_all
from distopt.model.parts import parameters_in
from distopt.model.pieces import Holding
from distopt.model.plan import Excerpt, Share
from distopt.model.regime import SlotRules
from distopt.model.standard import StandardNode


class DecidingProblems(LocalProblems):
    """A slot is `observe`, `pose`, `decide` and `settle`."""

    def __init__(
        self,
        layout: Layout,
        residents: list[Resident],
        excerpts: Mapping[Excerpt, StandardNode],
        parameters: dict[int, cp.Parameter],
        solver: Any,
        rules: SlotRules,
        shared: SharedEvents | None,
        shelf: Shelf,
    ) -> None:
        self.rules = rules
        self._models = models = {k: r.model for k, r in enumerate(residents) if r.model}
        shares = {k: next(s for s in residents[k].shares if not s.excerpt) for k in models}
        self.needed = {k: model.parameters_needed(shares[k].read) for k, model in models.items()}
        self.conditions = Conditions(models, self.needed, shared, rules.is_open, shelf)
        self.states, self.size = self.conditions.states, layout.size
        self.shares = {k: _holding_dealt(share) for k, share in shares.items()}
        residents = list(residents)
        for k, model in models.items():
            own = [share if share.excerpt else self.shares[k] for share in residents[k].shares]
            residents[k] = Resident(model.label, self.states.with_curves_priced(k, model), own)
        self.posed = {k: r.model for k, r in enumerate(residents) if r.model}
        super().__init__(layout, residents, excerpts, parameters, False, solver, shelf)

        nodes = layout.nodes.tolist()
        self._all_variables = {
            k: layout.entries(nodes[k], [c for _, c in sorted((s.variables | s.read).items())])
            for k, s in self.shares.items()
        }
        # The rows of the nodes that have a part in what holds in every slot.
        self._coupled = {
            k: layout.entries(nodes[k], s.rows.values())
            for k, s in self.shares.items()
            if rules.is_exact[[*s.variables.values(), *s.rows.values()]].any()
        }
        self._slopes = {
            k: shelf.take(Same(models[k]), partial(self._compile_slopes, k))
            for k in self.states.places
        }
        self._stale: set[int] = set()
        row_counts = [resident.model.row_size if resident.model else 0 for resident in residents]
        self.ledger = Ledger(np.array(row_counts, np.intp), layout.size)
        self._expect_bounds()
        self.owed = np.zeros(layout.size)  # decided by others, and to be read in the next slot

    def key_of(self, k: int) -> Hashable:
        """All that node k's own subproblem is made from, which is nothing of the graph."""
        share = self.shares[k]
        dealt = (
            share.dealt[c].tobytes() if c in share.dealt else None for c in share.variables.values()
        )
        return Same(self._models[k]), tuple(share.variables), tuple(share.rows), *dealt

    def _key(self, k: int, share: Share, excerpts: Mapping[Excerpt, StandardNode]) -> Hashable:
        return super()._key(k, share, excerpts) if share.excerpt else self.key_of(k)

    def _compile(self, k: int, block: Block, proximal: bool, solver: Any) -> Subproblem:
        if k not in self.conditions.changing or block.estimate_of is not None:
            return super()._compile(k, block, proximal, solver)
        with holding(stand_ins(self._models[k].parameters)):
            self._check_parameters(block)
            return Subproblem(block, proximal, solver, changes=True, molds=self._molds)

    def _compile_slopes(self, k: int) -> Slopes:
        model = self._models[k]
        with holding(stand_ins(model.parameters)), compiling(model.label):
            return Slopes(model, self._molds)

    def ports_of(self, k: int, channels: Iterable[int]) -> Ints:
        """Of these outputs of node k's own subproblem."""
        return output_entries(self._layout, int(self._layout.nodes[k]), self.shares[k], channels)

    def has_links(self, k: int) -> bool:
        return k in self._layout.end_node

    def recompiling(self) -> list[int]:
        """The nodes that cvxpy must compile again whenever their Parameters change."""
        found = {p.node for p in self._blocks if p.is_own and p.subproblem.recompiles}
        found |= {k for k, slopes in self._slopes.items() if slopes.recompiles}
        return self._layout.nodes[sorted(found & self.conditions.changing.keys())].tolist()

    def refresh(self) -> None:
        self.conditions.look_again()
        for placed in self._blocks:
            if not (placed.is_own and placed.node in self.conditions.changing):
                self._check_parameters(placed.subproblem.block)
                placed.subproblem.refresh()

    def seen_by(self, k: int) -> AbstractContextManager[None]:
        return holding(self.conditions.now.get(k, {}))

    def forget(self) -> None:
        self.ledger.forget()
        self.states.forget()

    def observe(self, slot: int) -> None:
        self._stale |= self.conditions.observe(slot)

    def pose(self, weights: Floats, V: float) -> Floats:
        """Readies the subproblems, with these prices on the States.

        Returns what that charges at each node's ports. Both are times V.
        """
        charged = np.zeros(self._layout.size)
        for placed in (placed for placed in self._blocks if placed.is_own):
            k = placed.node
            if curves := self.states.curve_prices(k, weights):
                self.conditions.now[k] |= {price: own / V for price, own in curves.items()}
            is_stale = k in self._stale or curves
            if is_stale or k in self._slopes:
                with self.seen_by(k), quietly():
                    if is_stale:
                        placed.subproblem.refresh()
                    if k in self._slopes:
                        own = weights[self.states.places[k]]
                        charged[self._all_variables[k]] = self._slopes[k].prices(own)
                self._stale.discard(k)
        return charged

    def decide(self, prices: Floats, is_trial: bool) -> Floats:
        """As ``solve``, for the nodes that decide alone. A trial gives NaN where it would raise."""
        alone = (p for p in self._blocks if not self._is_coupled(p))
        return self._solve_some(alone, prices, is_trial)

    def respond(self, prices: Floats) -> tuple[Floats, Floats]:
        """A trial of the others, as if they too decided alone. Also gives each node's minimum."""
        coupled, minima = (
            list(filter(self._is_coupled, self._blocks)),
            np.zeros(len(self._residents)),
        )
        y = self._solve_some(coupled, prices, is_trial=True)
        for placed in coupled:
            own = self._entry[placed.place]
            with self.seen_by(placed.node):
                minima[placed.node] = placed.subproblem.objective(prices[own], y[own])
        return y, minima

    def updates_at(self, y: Floats) -> Floats:
        updated = np.empty(len(self.states.values))
        with quietly():
            for k in self.states.places:
                assign_all(self._models[k].variables, y[self._all_variables[k]])
                with self.seen_by(k):
                    self.states.evaluate(k, updated)
        return updated

    def settle(self, y: Floats, slot: int) -> None:
        """Takes the decisions ``y`` as made, and fills in the coupled nodes' rows."""
        updated = np.empty(len(self.states.values))
        self.ledger.begin_slot()
        if self.owed.any():
            y[:], self.owed = y + self.owed, np.zeros(len(y))
        with quietly():
            for k, model in self._models.items():
                with self.seen_by(k):
                    measured = measure(model, y[self._all_variables[k]], with_set=False)
                    self.states.evaluate(k, updated)
                self.ledger.add(k, measured)
                if k in self._coupled:
                    y[self._coupled[k]] = measured.rows
        self.states.take(updated, slot)

    def pay_in_owed(self, slot: int) -> None:
        """Between slots. An update's factors are as the next slot's events will make them."""
        if self.owed.any():
            generators = self.conditions.generators
            self.observe(slot)
            self.conditions.generators = generators
            for k in self.states.places:
                with self.seen_by(k):
                    self.states.receive(k, self.owed[self._all_variables[k]])
            self.owed = np.zeros(len(self.owed))

    def parameter_uses(self) -> Iterator[tuple[int, cp.Parameter, bool]]:
        """Each node's Parameters, and whether events have set them there."""
        nodes = self._layout.nodes.tolist()
        for placed in self._blocks:
            k, used = placed.node, placed.subproblem.block.parameters
            drawn = self.conditions.ever_drawn.get(k, set())
            if placed.is_own:
                used = [*self.needed[k], *parameters_in(self._models[k].bounds), *drawn]
            for parameter in used:
                yield nodes[k], parameter, parameter in drawn

    def _expect_bounds(self) -> None:
        """A node that carries a total's bound may be missing from the very first slot."""
        for k, model in self._models.items():
            if any(row.limit is not None for row in model.rows):
                self.ledger.expect(k, known_limits(model))

    def _is_coupled(self, placed: Placed) -> bool:
        return placed.is_own and placed.node in self._coupled

    def _solve_some(self, chosen: Iterable[Placed], prices: Floats, is_trial: bool) -> Floats:
        prices, outputs = prices[self._entry], np.zeros(len(self._entry))
        with quietly():
            for placed in chosen:
                place, subproblem = placed.place, placed.subproblem
                try:
                    with self.seen_by(placed.node if placed.is_own else -1):
                        outputs[place] = subproblem.solve(prices[place], is_trial=is_trial)
                        check_attained(subproblem.block, prices[place], outputs[place])
                except SubproblemFault:
                    if not is_trial:
                        raise
                    outputs[place] = np.nan
        return sum_by(self._entry, outputs, self._layout.size)


def _holding_dealt(share: Share) -> Share:
    """A port has all of such a variable, and the subproblem only the node's own entries."""
    return replace(share, holdings={c: Holding(own, [c], own) for c, own in share.dealt.items()})
