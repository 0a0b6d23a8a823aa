"""Newton's method on the KKT conditions, from the last slot's answer.

An interior-point solve starts afresh, and takes a dozen factorisations or more. From one slot to
the next the answer moves little, and few constraints become active or cease to be. So this takes
two or three, or none for a QP whose active constraints stay the same. Nothing makes it converge,
but an answer counts only if it meets the conditions, and a miss leaves the slot to Clarabel.
"""

from functools import cached_property

import numpy as np

from distopt.arrays import Flags, Floats, Ints, max_by, owners_of, spans, starts_of, sum_by
from distopt.local.diagonal import Diagonal, end_to_end, slices_of
from distopt.local.kkt import Kkt
from distopt.local.outcome import Outcome

_MOST_STEPS = 15  # about an interior-point solve's
_LONGEST_REST = 32  # slots, for which it is not tried after several misses in a row
# What may be left of a slope and of a condition, beside their sizes; and their rounding.
_DUAL_TOLERANCE, _PRIMAL_TOLERANCE, _ROUNDING = 1e-10, 1e-11, 1e-14
# A variable near zero may yet have a vast range. So what is left of a slope must also be small
# beside the slope's own terms, unless even a range of 1e16 would not make it count.
_CANCELLATION, _NO_SLOPE = 1e-6, 1e-22
# Added to the diagonal, beside its scale, so that any order of pivots will do.
_REGULARISATION = 1e-8
# In one step, of the logarithm of a cone's exponential, and of its y.
_MOST_GROWTH, _MOST_SHRINKING = 2.0, 0.9
_NEARLY = 1e5  # in tolerances: from here the last factors finish the job


class Newton:
    """The form's objective over ``unit``, with these weights. It goes on from ``earlier``."""

    def __init__(self, kkt: Kkt, weights: Floats, unit: float, earlier: "Newton | None") -> None:
        self.kkt, self.unit, self.P_data = kkt, unit, kkt.form.P_data_with(weights) / unit
        self.u, self.multipliers = np.zeros(len(kkt.form.q)), np.zeros(kkt.condition_count)
        self.has_start, self.has_factors = False, False
        self.factored = np.zeros(kkt.condition_count, bool)  # which were active, for those
        self._misses = self._rest = 0
        if earlier and earlier.kkt is kkt:
            self.u, self.multipliers = earlier.u, earlier.multipliers * (earlier.unit / unit)
            self.has_start, self._misses = earlier.has_start, earlier._misses
            self._rest = earlier._rest

    def solve(self, prices: Floats) -> Floats | None:
        """All of u, or None where the answer is in any doubt."""
        return self._alone.solve(prices)[1][0]

    def row_multipliers(self, prices: Floats) -> Floats | None:
        return None if self.solve(prices) is None else self.unit * self._alone.z

    def start_from(self, outcome: Outcome) -> None:
        """Another solver's answer, after this has given none."""
        self._rest = max(self._rest - 1, 0)
        if self._rest or outcome.point is None or outcome.multipliers is None:
            return
        form, z = self.kkt.form, outcome.multipliers() / self.unit
        linear, self.u = form.linear_count, outcome.point
        slack = form.b - form.A @ self.u
        x, y, top = slack[linear:].reshape(-1, 3).T
        with np.errstate(all="ignore"):
            slack = np.r_[slack[:linear], top - y * np.exp(x / y)]
        self.multipliers = np.r_[z[:linear], z[linear + 2 :: 3]]
        # An interior point has both a little slack and a little multiplier. The lesser is nothing.
        self.multipliers[form.equalities :] *= (self.multipliers > slack)[form.equalities :]
        self.has_start, self.has_factors = True, False

    def note(self, u: Floats | None, multipliers: Floats) -> None:
        if u is not None:
            self.u, self.multipliers, self._misses = u, multipliers, max(self._misses - 1, 0)
        elif self.has_start:
            self._rest = min(2**self._misses, _LONGEST_REST)
            self.has_start, self._misses = False, self._misses + (self._rest < _LONGEST_REST)

    @cached_property
    def _alone(self) -> "NewtonBatch":
        return NewtonBatch([self])


class NewtonBatch:
    """Its members end to end. Each takes its own steps, and stops by its own errors."""

    def __init__(self, members: list[Newton]) -> None:
        self._members, self._kkts = members, [member.kkt for member in members]
        forms = [kkt.form for kkt in self._kkts]
        self._whole = whole = Diagonal(forms, [member.P_data for member in members])
        self._unit = np.repeat([member.unit for member in members], whole.widths)
        counts = np.array([kkt.condition_count for kkt in self._kkts])
        self._owner, self._conditions = owners_of(counts), slices_of(counts)
        self._condition = end_to_end([kkt.condition for kkt in self._kkts], counts)  # of each row
        self._is_equality = np.zeros(counts.sum(), bool)
        self._is_equality[self._condition[whole.is_equality]] = True
        self._x, self._y, self._top = np.flatnonzero(whole.is_in_cone).reshape(-1, 3).T.copy()
        self._cone_owner = self._owner[self._condition[self._x]]
        self._has_cones = np.array([bool(form.other_cones) for form in forms])
        self._lay_out(counts)

    def solve(self, prices: Floats) -> tuple[Floats, list[Floats | None]]:
        """The outputs end to end, and each member's u unless it is in any doubt."""
        members, whole = self._members, self._whole
        u = np.concatenate([member.u for member in members])
        multipliers = np.concatenate([member.multipliers for member in members])
        is_going = np.array([member.has_start for member in members])
        is_solved = np.zeros(len(members), bool)
        if is_going.any():
            with np.errstate(all="ignore"):
                q = (whole.q + whole.lift(prices)) / self._unit
                is_solved = self._iterate(u, multipliers, q, is_going)
        found = [u[own] if ok else None for own, ok in zip(whole.columns, is_solved, strict=True)]
        for member, point, own in zip(members, found, self._conditions, strict=True):
            member.note(point, multipliers[own])
        return whole.outputs(u), found

    def _iterate(self, u: Floats, multipliers: Floats, q: Floats, is_going: Flags) -> Flags:
        """In place. It takes at least one step, so that the least change of price tells."""
        whole, is_solved = self._whole, np.zeros(len(is_going), bool)
        self._factored = np.concatenate([member.factored for member in self._members])
        for count in range(_MOST_STEPS + 1):
            excess, allowed = self._linearise(u, multipliers)
            self.z = multipliers[self._condition] * self._slopes
            gradient, size = whole.P @ u + q, np.maximum(np.abs(u), 1.0)
            unmet = gradient + whole.A_transposed @ self.z
            is_active = self._is_equality | (multipliers > 0) | (excess > allowed)
            excess = np.where(is_active, excess, 0.0)
            is_stale = sum_by(self._owner, is_active != self._factored, len(is_going)) > 0
            if count:
                level = self._level(u, q, gradient, size)
                error = np.maximum(
                    np.maximum.reduceat(np.abs(unmet) / level, whole.starts),
                    max_by(self._owner, np.abs(excess) / allowed, len(is_going)),
                )
                is_solved |= is_going & (error <= 1)
                is_going &= (error > 1) & (error < np.inf)
                if count == _MOST_STEPS or not is_going.any():
                    break
                is_stale |= self._has_cones & ((error > _NEARLY) | (count > _MOST_STEPS // 3))
            self._factor(is_going, is_stale, is_active, multipliers, size)
            self._step(u, multipliers, unmet, excess, is_going)
        return is_solved

    def _level(self, u: Floats, q: Floats, gradient: Floats, size: Floats) -> Floats:
        """How much of each slope may be left."""
        whole, costs = self._whole, np.abs(q)
        terms = whole.P_size @ np.abs(u) + costs + whole.A_size_transposed @ np.abs(self.z)
        level = _DUAL_TOLERANCE * (1 / size + np.abs(gradient)) + _ROUNDING * costs
        return np.minimum(level, _CANCELLATION * terms + _NO_SLOPE)

    def _linearise(self, u: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        """Each condition's value, and how far from zero that may be. Its gradient is slopes·A."""
        whole, count = self._whole, len(self._owner)
        slack = whole.b - whole.A @ u
        self._heights = y = np.where(slack[self._y] > 0, slack[self._y], np.nan)
        self._ratios = ratio = slack[self._x] / y
        self._growths = growth = np.exp(ratio)
        self._slopes = slopes = np.ones(len(slack))
        slopes[self._x], slopes[self._y] = -growth, growth * (ratio - 1)
        terms = np.abs(slopes) * (whole.b_size + whole.A_size @ np.abs(u))
        # Each condition is homogeneous in the slack, and so equals its gradient times that.
        excess = -sum_by(self._condition, slopes * slack, count)
        # Where all its terms vanish it may still be a hair out, if that is worth next to nothing.
        hair = 1 / (1 / _ROUNDING + np.abs(multipliers) / _DUAL_TOLERANCE)
        return excess, _PRIMAL_TOLERANCE * sum_by(self._condition, terms, count) + hair

    def _factor(
        self, is_going: Flags, is_stale: Flags, is_active: Flags, multipliers: Floats, size: Floats
    ) -> None:
        members, whole = self._members, self._whole
        is_due = is_going & (is_stale | [not member.has_factors for member in members])
        if not is_due.any():
            return
        bends = np.zeros(len(whole.b))
        bend = np.sqrt(multipliers[self._condition[self._x]] * self._growths / self._heights)
        bends[self._x], bends[self._y] = bend, -bend * self._ratios
        stiffness, diagonal = whole.P_diagonal + size**-2, np.full(self._size, -1.0)
        give = sum_by(self._condition, whole.A_squared @ (1 / stiffness), len(is_active))
        diagonal[self._of_u] = _REGULARISATION * stiffness
        diagonal[self._of_conditions] = np.where(give > 0, -_REGULARISATION * give, -1.0)
        rows, values, bent = whole.A.indices, whole.A.data, self._bent
        in_J = (self._slopes * is_active[self._condition])[rows] * values
        terms = np.concatenate([in_J, bends[rows[bent]] * values[bent], whole.P_data, diagonal])
        entries = sum_by(self._slots, terms, 0)
        for k in np.flatnonzero(is_due).tolist():
            members[k].has_factors = is_going[k] = self._kkts[k].factor(entries[self._entries[k]])
            own = self._conditions[k]
            members[k].factored = self._factored[own] = is_active[own]

    def _step(
        self, u: Floats, multipliers: Floats, unmet: Floats, excess: Floats, is_going: Flags
    ) -> None:
        whole, (side, step) = self._whole, np.zeros((2, self._size))
        side[self._of_u], side[self._of_conditions] = unmet, excess
        for k in np.flatnonzero(is_going).tolist():
            step[self._unknowns[k]] = self._kkts[k].solve(side[self._unknowns[k]])
        back, lower = step[self._of_u], step[self._of_conditions]
        if len(self._x):
            rise = whole.A @ back
            dx, dy = rise[self._x] / self._heights, rise[self._y] / self._heights
            too_long = np.maximum(abs(dx - self._ratios * dy) / _MOST_GROWTH, -dy / _MOST_SHRINKING)
            cut = np.fmax(max_by(self._cone_owner, too_long, len(is_going)), 1.0)
            back, lower = back / cut[whole.owner], lower / cut[self._owner]
        u -= back
        multipliers -= lower
        multipliers[(multipliers < 0) & ~self._is_equality] = 0.0

    def _lay_out(self, counts: Ints) -> None:
        """Where each member's unknowns and its matrix's terms are, among them all."""
        kkts, widths = self._kkts, self._whole.widths
        sizes, lengths = np.array([(kkt.size, kkt.matrix.nnz) for kkt in kkts]).T
        self._size = sizes.sum()
        self._unknowns, self._entries = slices_of(sizes), slices_of(lengths)
        self._of_u = spans(starts_of(sizes), widths)
        self._of_conditions = spans(starts_of(sizes) + widths, counts)
        parts = np.array([(k.form.A.nnz, len(k.bent), k.form.P.nnz, k.size) for k in kkts])
        self._bent = end_to_end([kkt.bent for kkt in kkts], parts[:, 0])
        by_kind = spans(starts_of(parts.ravel()).reshape(-1, 4).T.ravel(), parts.T.ravel())
        self._slots = end_to_end([kkt.slots for kkt in kkts], lengths)[by_kind]
