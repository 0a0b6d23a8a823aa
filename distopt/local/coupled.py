"""One slot of the nodes that must decide together, as a static problem whose prices change."""

from collections.abc import Hashable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from distopt.arrays import Floats, Ints, joined
from distopt.local.compiling import holding
from distopt.local.decisions import DecidingProblems
from distopt.local.diagnosis import explain_failure
from distopt.local.events import stand_ins
from distopt.local.outcome import EmptySet
from distopt.local.problems import LocalProblems, Resident
from distopt.local.shelf import Shelf
from distopt.local.states import new_price
from distopt.local.subproblem import Subproblem
from distopt.model.blocks import Block
from distopt.model.layout import Layout
from distopt.model.packing import packed_expression, packed_size
from distopt.model.plan import Excerpt, Share
from distopt.model.standard import StandardNode


class CoupledProblems(LocalProblems):
    """``layout`` and ``shares`` are of the exact part's own plan, and ``outer`` is the run's.

    All that a queue or a State charges a node comes into its cost, times a Parameter.
    """

    def __init__(
        self,
        layout: Layout,
        shares: Mapping[int, list[Share]],
        outer: DecidingProblems,
        shelf: Shelf,
    ) -> None:
        self._outer, self._shelf = outer, shelf
        self._keys: dict[int, Hashable] = {}
        self._prices: dict[int, list[tuple[cp.Parameter, Ints]]] = {}  # with the run's ports
        self._now: dict[int, dict[cp.Parameter, Any]] = {}
        residents, ports, outer_ports = [], [], []
        for k, node in enumerate(layout.nodes.tolist()):
            if node not in shares:
                residents.append(Resident(None, None, []))
                continue
            model, channels = self._priced(k)
            residents.append(Resident(model.label, model, shares[node]))
            (own,) = shares[node]
            ports.append(layout.entries(node, [*own.variables.values(), *own.rows.values()]))
            outer_ports.append(outer.ports_of(k, channels))
        self._ports, self._outer_ports = joined(ports, np.intp), joined(outer_ports, np.intp)
        super().__init__(layout, residents, {}, {}, True, None, shelf)

    def _priced(self, k: int) -> tuple[StandardNode, list[int]]:
        """With the run's channels for its variables and its rows."""
        outer = self._outer
        model, share, is_exact = outer.posed[k], outer.shares[k], outer.rules.is_exact
        variables = {c: model.variables[position] for position, c in share.variables.items()}
        rows = {c: model.rows[position] for position, c in share.rows.items()}
        charged = [(c, r.expression, not r.equality) for c, r in rows.items() if not is_exact[c]]
        if has_prices := outer.rules.has_targets or outer.has_links(k):
            charged += [(c, variable, False) for c, variable in variables.items()]
        key = self._keys[k] = "coupled", outer.key_of(k), has_prices, is_exact[list(rows)].tobytes()
        cost, self._prices[k] = model.cost, []
        for place, (channel, part, is_signed) in enumerate(charged):
            price = self._shelf.take((key, place), partial(new_price, packed_size(part), is_signed))
            cost = cost + price @ packed_expression(part)
            self._prices[k].append((price, outer.ports_of(k, [channel])))
        exact = {c: row for c, row in rows.items() if is_exact[c]}
        priced = StandardNode(
            model.label, cost, model.constraints, [*exact.values()], [*variables.values()]
        )
        return priced, [*variables, *exact]

    def _key(self, k: int, share: Share, excerpts: Mapping[Excerpt, StandardNode]) -> Hashable:
        return self._keys[k]

    def _compile(self, k: int, block: Block, proximal: bool, solver: Any) -> Subproblem:
        with holding(stand_ins(block.parameters)):
            subproblem = Subproblem(block, proximal, solver, changes=True, molds=self._molds)
            subproblem.exactly_compiled()
        return subproblem

    def seen_by(self, k: int) -> AbstractContextManager[None]:
        return holding(self._now[k])

    def pose(self, prices: Floats) -> None:
        """``prices`` are at the run's ports."""
        for placed in self._blocks:
            k = placed.node
            own = {price: prices[ports] for price, ports in self._prices[k]}
            self._now[k] = self._outer.conditions.now[k] | own
            with self.seen_by(k):
                placed.subproblem.refresh()

    def check_sets(self) -> None:
        for placed in self._blocks:
            with self.seen_by(placed.node):
                if isinstance(fault := explain_failure(placed.subproblem.block, []), EmptySet):
                    raise fault

    def at_outer_ports(self, values: Floats) -> Floats:
        found = np.zeros(self._outer.size)
        found[self._outer_ports] = values[self._ports]
        return found
