"""The totals, variables and nodes that a certificate is made of, in words."""

import numpy as np

from distopt.arrays import sum_by
from distopt.methods.blame import (
    MOST_CHANNELS,
    Direction,
    Legend,
    Next,
    first_few,
    first_of,
    involved,
    mention,
    unmet,
)
from distopt.methods.commands import Nodes, command
from distopt.methods.exchange import Exchanges, tolerating_nan
from distopt.methods.ipm.iteration import Ipm
from distopt.methods.ipm.sharpening import BLAMED
from distopt.methods.part import Part, Site
from distopt.model.routing import MOST_NAMED, name_nodes


class Culprits(Part):
    """Those that are shared are left in the `Direction`."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._ipm, self._direction = site.find(Ipm), site.find(Direction)

    @command
    @tolerating_nan
    def of_multipliers(self) -> Exchanges[None]:
        ipm = self._ipm
        program, scaled, copies = ipm.program, ipm.scaled, ipm.program.copies
        z, least = yield from ipm.sharpened()
        # What each node's own constraints put on its copies of the columns.
        own_z = scaled.for_users_rows(z)[program.own_rows]
        pulls = program.pulls(own_z) * scaled.column[copies.column]
        weights = np.zeros(self.layout.size)
        weights[copies.common_ports] = pulls[copies.common]
        weights[program.total_ports] = z[program.total_rows]
        is_shared = (np.abs(weights) >= least)[self.layout.shared]

        # A node that gives the certificate some of its margin, and shares none of it, fails alone.
        (margin,) = yield from program.tree.reduce([float(-ipm.data.b @ z)])
        margins = -own_z * program.data.b[program.own_rows]
        is_heavy = np.abs(z[program.own_rows]) >= least
        shares = sum_by(program.own_row_node, margins * is_heavy, len(self.layout.nodes))
        is_alone = shares >= BLAMED * margin
        is_alone[self.layout.node[self.layout.shared[is_shared]]] = False
        is_own_fault = (yield from program.tree.largest(1.0 * is_alone)) > 0
        self._direction.copies = (is_shared & (not is_own_fault)).astype(float)
        heavy = program.own_row_node[is_heavy]
        self._nodes = np.flatnonzero(is_alone) if is_own_fault else np.unique(heavy)

    @command
    def of_ray(self) -> Exchanges[None]:
        program, layout = self._ipm.program, self.layout
        moves = abs(program.copies.outputs) @ np.abs(self._ipm.point.x)
        self._is_moved = moves > BLAMED * (yield from program.tree.largest(moves))
        self._direction.copies = self._is_moved[layout.shared].astype(float)
        self._is_moved[layout.shared] = False

    @command
    def nodes(self, least: int) -> Exchanges[Next]:
        wanted = self._nodes[self.layout.nodes[self._nodes] >= least]
        count = sum_by(wanted, None, self.couplings.node_count)
        return (yield from first_of(self.couplings, self.layout.nodes[wanted], count))

    @command
    def private_variables(self, least: int) -> Exchanges[Next]:
        layout, is_wanted = self.layout, self._is_moved & (self.layout.channel >= least)
        channels, first = np.unique(layout.channel[is_wanted], return_index=True)
        count = sum_by(layout.node[is_wanted][first], None, self.couplings.node_count)
        return (yield from first_of(self.couplings, channels, count))


def explain_infeasible(nodes: Nodes, legend: Legend) -> tuple[str, bool]:
    """Also says whether nodes' own sets are empty."""
    nodes.tell(Culprits.of_multipliers)
    names, has_row = involved(nodes, legend)
    if names:
        return unmet(names, has_row), False
    first, count = first_few(lambda least: nodes.ask(Culprits.nodes, least), MOST_NAMED)
    owners = name_nodes([legend.labels[node] for node in first], count)
    return f"No point is feasible: the constraints of {owners} cannot all be met.", True


def explain_ray(nodes: Nodes, legend: Legend) -> str:
    nodes.tell(Culprits.of_ray)
    first, count = first_few(
        lambda least: nodes.ask(Culprits.private_variables, least), MOST_CHANNELS
    )
    more = f" and {count - len(first)} more" if count > len(first) else ""
    names = filter(None, [involved(nodes, legend)[0], ", ".join(map(mention, first)) + more])
    return f"The objective improves without limit along {', and along '.join(names)}."
