"""What must hold in every slot: the quickest way that fits first, and then a solve by ipm."""

from dataclasses import replace

import numpy as np

from distopt.arrays import Floats
from distopt.local.coupled import CoupledProblems
from distopt.local.decisions import DecidingProblems
from distopt.local.outcome import EmptySet, SlotUnsolved
from distopt.methods.commands import Nodes, command
from distopt.methods.dpp.clearing import Clearing
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.control import IpmControl
from distopt.methods.judge import Verdict
from distopt.methods.part import Inner, Iteration, Part, Site
from distopt.model.channels import Kind
from distopt.options import Options

# Decisions can be only as accurate as the square root of the cost, so this aims beyond ipm's usual
# tol, and makes do with that if it stalls.
_OPTIONS = Options(method="ipm", tol=1e-10, promised_tol=1e-7, max_slots=200)


class Ending(Part):
    is_solved = False

    @command
    def end(self, is_solved: bool) -> None:
        self.is_solved = is_solved

    @command
    def check_sets(self) -> None:
        """A node whose own set is empty is a plainer cause than any certificate."""
        assert isinstance(self.local, CoupledProblems)
        self.local.check_sets()


class ExactSlot:
    """Each solve starts cold, so that a slot's decisions depend on nothing but the run's state."""

    def __init__(self, site: Site, inner: Inner, local: DecidingProblems) -> None:
        layout, is_exact = site.layout, local.rules.is_exact
        self._outer, self._local = site.couplings, inner.local
        self._on_totals = is_exact[layout.channel] & layout.is_row
        shares_variables = (site.couplings.trees.kind[is_exact] == Kind.VARIABLE).any()
        self._clearing = None if shares_variables else Clearing(site, local, self._on_totals)

        parts = [*IpmControl.parts(), Ending]
        self._site = Site(inner.layout, inner.local, inner.couplings, _OPTIONS, parts)
        parents = inner.couplings.trees.group_parents(layout.group_of)
        self._nodes = Nodes([self._site, *self._site.parts], parents, layout.me, inner.carry)
        facts = inner.facts and replace(inner.facts, is_one_slot=True)
        self._control = facts and IpmControl(self._nodes, facts, _OPTIONS)
        self._follows = parents[layout.me] >= 0

    def solve(self, prices: Floats, bounds: Floats, is_trial: bool) -> Exchanges[Floats]:
        """Two rows over the run's ports: values, and multipliers. A trial that fails gives NaN."""
        if self._clearing and (found := (yield from self._clearing.solve(prices, bounds))):
            return np.array(found)
        values, multipliers = self._by_ipm(prices, is_trial)
        # A relay has a port for a total too, and in the result a vote on its price.
        c = self._outer
        (sums,) = yield from c.up([(multipliers * self._on_totals)[c.ports]])
        (multipliers,) = yield from c.down(sums / c.users)
        return np.array([values, c.on_ports(multipliers)])

    def _by_ipm(self, prices: Floats, is_trial: bool) -> tuple[Floats, Floats]:
        local, ipm = self._local, self._site.iteration
        if self._control:
            local.pose(prices)
            verdict = _run(self._control)
            if verdict.status != "optimal" and not is_trial:
                self._nodes.tell(Ending.check_sets)
                self._nodes.ask(Site.roll_call)
                raise SlotUnsolved(verdict.message)
            self._nodes.tell(Ending.end, verdict.status == "optimal")
            self._nodes.dismiss()
        elif self._follows:
            local.pose(prices)
            self._nodes.follow()
        values, multipliers = ipm.answer(), ipm.couplings.on_ports(ipm.for_checks()[1])
        if not self._site.find(Ending).is_solved:
            values = np.full(len(values), np.nan)
        return local.at_outer_ports(values), local.at_outer_ports(multipliers)


def _run(control: IpmControl) -> Verdict:
    control.start(None)
    for step in range(1, _OPTIONS.max_slots + 1):
        control.nodes.tell(Iteration.advance, 1, False)
        try:
            _, verdict = control.check(step)
        except EmptySet as fault:
            return Verdict("infeasible", str(fault))
        if verdict:
            break
    if verdict is None or verdict.status == "slot_limit":
        return Verdict(
            "slot_limit",
            "What must hold in each slot could not be solved for to 1e-7. Look for data far from "
            "zero to centre, or for constraints that leave no room.",
        )
    return verdict
