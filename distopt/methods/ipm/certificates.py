"""The last test of a certificate whose residual is small.

That alone is not enough, since a limit of 1e12 leaves a residual of only 1e-12. So wherever an
entry that matters appears in an equation, the residual must be small beside that entry's own term.
"""

import numpy as np

from distopt.arrays import Floats, max_by, over
from distopt.methods.commands import command
from distopt.methods.exchange import Exchanges
from distopt.methods.ipm.iteration import Ipm
from distopt.methods.part import Part, Site

_MATTERS = 1e-4  # of the largest entry. The others have faded to the root of the residual, or less.
_UNCANCELLED = 1e-2


class Certificate(Part):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._ipm = site.find(Ipm)

    @command
    def proves_infeasible(self) -> Exchanges[bool]:
        """Aᵀz = 0. A limit that holds at zero adds nothing to the margin, and so cannot matter."""
        ipm = self._ipm
        program, data, z = ipm.program, ipm.data, ipm.point.z
        lasting = yield from self._mattering(z)
        parts = [data.At_times(z), (lasting * ~ipm.scaled.is_limit) @ abs(data.A)]
        sums, terms = yield from program.tree.pool([program.vector(part, 0.0) for part in parts])
        return (yield from program.tree.largest(over(sums, terms))) <= _UNCANCELLED

    @command
    def proves_unbounded(self) -> Exchanges[bool]:
        """Px = 0 and Ax + s = 0. Limits that stand for infinity hold nothing back."""
        ipm = self._ipm
        program, data, (x, s, *_) = ipm.program, ipm.data, ipm.point
        lasting = yield from self._mattering(x)
        sums, terms = yield from program.tree.pool(
            [
                program.vector(data.P @ x, data.A_times(x)),
                program.vector(abs(data.P) @ lasting, abs(data.A) @ lasting),
            ]
        )
        rows, signed = sums[program.rows], program.cones.inequalities
        rows[signed] = np.maximum(rows[signed], 0.0)
        rows[signed.stop :] += s[signed.stop :]
        rows[ipm.scaled.is_no_limit | ~program.is_counted[program.rows]] = 0.0
        member = program.cones.member
        by_cone = over(*(max_by(member, abs(v), len(member)) for v in (rows, terms[program.rows])))
        shares = np.r_[over(sums, terms)[program.columns], by_cone]
        return (yield from program.tree.largest(shares)) <= _UNCANCELLED

    def _mattering(self, entries: Floats) -> Exchanges[Floats]:
        """Their magnitudes, or zero."""
        least = _MATTERS * (yield from self._ipm.program.tree.largest(entries))
        return np.abs(entries) * (np.abs(entries) >= least)
