"""Whether the point proves that there is no optimum, and what that proof is made of.

A small residual is not enough: a limit of 1e12 leaves only 1e-12 of one. So the entries that are
fading are dropped, and what remains must cancel in every equation, against that equation's own terms.
"""

import numpy as np

from distopt.arrays import Flags, Floats, largest, max_by, over
from distopt.methods.blame import MOST_CHANNELS, Direction, Legend, Next, first_few, first_of, involved, mention
from distopt.methods.commands import Nodes, command
from distopt.methods.exchange import Exchanges, quietly
from distopt.methods.ipm.sharpening import sharpened
from distopt.methods.ipm.iteration import Ipm
from distopt.methods.part import Part, Site
from distopt.model.routing import MOST_NAMED, name_nodes

# Entries fade as the residual does, or as its square root. This power of it lies above both.
_FADING = 1 / 3
_UNCANCELLED = 1e-2  # of an equation's terms: more than the entries dropped can account for
# The method's certificate has a little of everything that can be in one. Only entries with this
# share of the heaviest are blamed.
_BLAMED = 1e-3


class Certificate(Part):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._ipm, self._direction = site.find(Ipm), site.find(Direction)

    @command
    def proves_infeasible(self, residual: float) -> Exchanges[bool]:
        """Aᵀz = 0 and bᵀz < 0."""
        program, data = self._ipm.program, self._ipm.data
        z = yield from self._lasting(self._ipm.point.z, residual)
        rest = np.zeros(len(z) + 1)
        sums, terms = yield from program.tree.pool([np.r_[data.At @ z, rest], np.r_[abs(data.At) @ abs(z), rest]])
        margin, worst = yield from program.tree.reduce([-data.b @ z], [largest(over(sums, terms))])
        return bool(margin > 0 and worst <= _UNCANCELLED)

    @command
    def proves_unbounded(self, residual: float) -> Exchanges[bool]:
        """Px = 0, Ax + s = 0 and qᵀx < 0. Limits that stand for infinity hold nothing back."""
        ipm = self._ipm
        program, data, member = ipm.program, ipm.data, ipm.program.cones.member
        x = yield from self._lasting(ipm.point.x, residual)
        sums, terms = yield from program.tree.pool(
            [np.r_[data.P @ x, data.A @ x, 0.0], np.r_[abs(data.P) @ abs(x), abs(data.A) @ abs(x), 0.0]]
        )
        rows, signed = sums[program.rows], slice(program.equalities, program.linear)
        rows[signed] = np.maximum(rows[signed], 0.0)
        rows[program.linear :] += ipm.point.s[program.linear :]
        rows[ipm.scaled.has_no_limit | ~program.is_counted[program.rows]] = 0.0
        by_cone = over(*(max_by(member, abs(v), len(member)) for v in (rows, terms[program.rows])))
        own = largest(np.r_[over(sums, terms)[program.columns], by_cone])
        margin, worst = yield from program.tree.reduce([-data.q @ x], [own])
        return bool(margin > 0 and worst <= _UNCANCELLED)

    @command
    @quietly
    def blame_multipliers(self) -> Exchanges[None]:
        ipm = self._ipm
        program, scaled, copies = ipm.program, ipm.scaled, ipm.program.common_copies
        z = yield from sharpened(program, ipm.data, ipm.point, ipm.found.mu)
        least = _BLAMED * (yield from self._heaviest(z))
        # What each node's own constraints put on a common variable.
        pulls = (scaled.rows.T @ z)[program.own_rows] @ program.own_A
        weights = np.zeros(self.layout.size)
        weights[program.common_copy_ports] = (pulls * scaled.column[program.column_of])[copies]
        weights[program.total_ports] = z[program.total_rows]
        self._direction.copies = (np.abs(weights) >= least)[self.layout.shared].astype(float)
        self._nodes = np.unique(program.own_row_node[np.abs(z[program.own_rows]) >= least])

    @command
    def blame_variables(self) -> Exchanges[None]:
        ipm, layout = self._ipm, self.layout
        moves = abs(ipm.program.outputs) @ np.abs(ipm.point.x) * ~layout.is_row
        is_moved = (moves > 0) & (moves >= _BLAMED * (yield from self._heaviest(moves)))
        self._direction.copies = is_moved[layout.shared].astype(float)
        is_moved[layout.shared] = False
        self._private: Flags = is_moved

    @command
    def nodes(self, least: int) -> Exchanges[Next]:
        wanted = self._nodes[self.layout.nodes[self._nodes] >= least]
        count = np.bincount(wanted, minlength=self.couplings.node_count).astype(float)
        return (yield from first_of(self.couplings, self.layout.nodes[wanted], count))

    @command
    def private_variables(self, least: int) -> Exchanges[Next]:
        layout, is_wanted = self.layout, self._private & (self.layout.channel >= least)
        channels, first = np.unique(layout.channel[is_wanted], return_index=True)
        count = np.bincount(layout.node[is_wanted][first], minlength=len(layout.nodes))
        return (yield from first_of(self.couplings, channels, count.astype(float)))

    def _lasting(self, entries: Floats, residual: float) -> Exchanges[Floats]:
        least = max(residual, np.finfo(float).eps) ** _FADING * (yield from self._heaviest(entries))
        return np.where(np.abs(entries) >= least, entries, 0.0)

    def _heaviest(self, entries: Floats) -> Exchanges[float]:
        return float((yield from self._ipm.program.tree.reduce(peaks=[largest(entries)]))[0])


def explain_infeasible(nodes: Nodes, legend: Legend) -> str:
    nodes.tell(Certificate.blame_multipliers)
    first, count = first_few(lambda least: nodes.ask(Certificate.nodes, least), MOST_NAMED)
    owners = count and name_nodes([legend.labels[node] for node in first], count)
    names, has_row = involved(nodes, legend)
    if has_row:
        return f"No point is feasible: {names} cannot be met within the nodes' sets."
    if names:
        return f"No point is feasible: the nodes' sets do not meet in {names}."
    return f"No point is feasible: the constraints of {owners} cannot all be met."


def explain_ray(nodes: Nodes, legend: Legend) -> str:
    nodes.tell(Certificate.blame_variables)
    first, count = first_few(lambda least: nodes.ask(Certificate.private_variables, least), MOST_CHANNELS)
    names = [involved(nodes, legend)[0], *map(mention, first)]
    more = f" and {count - len(first)} more" if count > len(first) else ""
    return f"The cost falls without limit along {', '.join(filter(None, names))}{more}."
