"""What the coordinator can establish about an answer, by asking the nodes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distopt.arrays import Floats, largest, max_by, sum_by
from distopt.methods.base import Nodes
from distopt.methods.couplings import Couplings

# Below this relative size, a violation is the local solvers' rounding.
NOISE = 1e-9


@dataclass
class Point:
    """The user's model at the values that would be reported."""

    values: Floats  # by copy, before agreement
    value: float
    cost_size: float  # Σ|f|
    violation: float
    set_violation: float  # the part of it in the nodes' sets X
    sums: Floats  # by coordinate: each total, and each queued constraint's excess
    excess: Floats  # by coordinate: what is violated
    sides: Floats  # by coordinate: the magnitude of what adds up to it


class Evidence:
    def __init__(self, couplings: Couplings, nodes: Nodes) -> None:
        self._couplings, self._nodes = couplings, nodes

    def point(self, values: Floats) -> Point:
        c = self._couplings
        found = self._nodes.ask("measure", agreed=c.per_node(c.agreed(values)))
        with np.errstate(invalid="ignore"):
            sums = sum_by(c.row_coordinate, found["rows"], c.size)
            terms = sum_by(c.row_coordinate, found["sides"], c.size)
            sides = np.maximum(terms, bound_size := c.bound_size(terms))
            excess = c.violated(sums - c.bound)
            either_side = np.where(c.is_total, np.maximum(np.abs(sums), bound_size), sides)
            violations = [found["violation"], excess / np.maximum(c.channel_peak(either_side), 1.0)]
            value, size = float(found["cost"].sum()), float(np.abs(found["cost"]).sum())
        if c.plan.is_online:  # what happened includes each node acting on its own copy
            violations.append(c.disagreement(values))
        violation = np.nan_to_num(largest(np.concatenate(violations)), nan=np.inf, posinf=np.inf)
        in_sets = largest(found["violation"])
        return Point(values, value, size, float(violation), in_sets, sums, excess, sides)

    def dual(self, prices: Floats, with_cost: bool = True, on_terms: Floats | None = None) -> float:
        """The dual function at the nearest valid multipliers: at most the optimum, always.

        ``on_terms`` adds a multiplier for each row, which every node pays on its own term.
        """
        c = self._couplings
        multipliers = c.multipliers(prices)
        parts = self._nodes.ask(
            "minimum",
            prices=c.per_node(multipliers),
            with_cost=with_cost,
            on_terms=None if on_terms is None else c.per_row(on_terms),
        )
        on_rows = c.row_prices(multipliers) + (0.0 if on_terms is None else on_terms)
        total = parts["minimum"].sum() - on_rows @ c.bound
        # Rounding in a sum of large parts must not lift the bound.
        return float(total - 1e-13 * np.abs(parts["minimum"]).sum())

    def worth_of_violation(self, point: Point, prices: Floats) -> float:
        """What breaking the constraints takes off the value, at the present prices."""
        c = self._couplings
        worth = np.abs(c.row_prices(prices)) @ np.abs(point.excess)
        if point.set_violation > NOISE:
            worth += np.abs(prices) @ np.abs(c.spread(point.values))
        return float(worth)

    def breaches(self, point: Point, reach: Floats) -> list[Floats]:
        """By copy, each kind of violation left, over its channel's ``reach``: free of units."""
        c = self._couplings
        kinds = [point.excess[c.coordinate]]
        if point.set_violation > 0:
            kinds.append(c.spread(point.values))
        return [over(kind, reach[c.coordinate]) for kind in kinds]

    def raised_duals(
        self, point: Point, prices: Floats, reach: Floats, worth: float
    ) -> Iterator[float]:
        """The dual function, at prices raised until a kind of violation is worth ``worth`` more.

        The dual function is concave. So if it is no higher there, it gains under ``worth``
        anywhere along that line; and if it is, the multipliers have far to go.
        """
        c = self._couplings
        for k, breach in enumerate(self.breaches(point, reach)):
            if largest(breach) <= NOISE:
                continue
            squares = c.peak(breach) ** 2 if k == 0 else breach**2
            rise = over(breach, reach[c.coordinate]) * worth / squares.sum()
            if k == 0 and c.plan.formulation == "replicated":
                # A higher J would move only the root's estimates, and those cost nothing to move.
                yield self.dual(prices, on_terms=c.row_prices(rise))
            else:
                yield self.dual(prices + rise)

    def infeasibility(self, growth: Floats, reach: Floats) -> str | None:
        """Why no point is feasible, if the way the multipliers grow proves it.

        With no cost, the dual function is at most 0 at any multipliers when a feasible point
        exists. The likeliest channel is tried alone first, so that the message blames no other.
        """
        c = self._couplings
        growth = c.multipliers(growth)
        weight = np.abs(growth) * reach[c.coordinate]
        if not (heaviest := largest(weight)) > 0:
            return None
        channel = c.channel_of[c.coordinate]
        top = channel == max_by(channel, weight, len(c.start)).argmax()
        significant = [weight > share * heaviest for share in (0.3, 1e-2, 1e-6)]
        tried: list[Floats] = []
        for kept in [*(top & kept for kept in significant), *significant[1:]]:
            direction = c.multipliers(growth * kept)
            if direction.any() and not any(np.array_equal(direction, old) for old in tried):
                tried.append(direction)
                margin = 1e-8 * np.abs(direction) @ reach[c.coordinate]
                if self.dual(direction, with_cost=False) > margin:
                    return f"No point is feasible: {self._blame(direction)}."
        return None

    def unboundedness(self, drift: Floats) -> str | None:
        """Why the cost falls without limit, if the way the values drift proves it."""
        c = self._couplings
        drift = np.where(c.on_row, drift, c.agreed(drift)) * c.own
        if not (farthest := largest(drift)) > 0:
            return None
        for share in (1e-2, 1e-7):
            direction = drift * (np.abs(drift) > share * farthest) / farthest
            direction = np.where(c.on_row, c.cancelled(direction), direction)
            slopes = self._nodes.ask("slopes_at_infinity", direction=c.per_node(direction))[
                "slopes"
            ]
            if slopes.sum() < -1e-7 * np.abs(slopes).sum():
                return f"The objective improves without limit along {self._involved(direction)}."
        return None

    def _blame(self, direction: Floats) -> str:
        c = self._couplings
        involved, on_rows = self._involved(direction), c.on_row[direction != 0]
        if not on_rows.any():
            return f"the nodes' sets do not meet in {involved}"
        return f"{involved} cannot be met within the nodes' sets"

    def _involved(self, direction: Floats, most: int = 4) -> str:
        c, plan = self._couplings, self._couplings.plan
        channel, names = c.channel_of[c.coordinate], []
        # Rows first: they are what a user would loosen.
        used = sorted(np.unique(channel[direction != 0]), key=lambda k: -plan.channels.all[k].kind)
        for index in used[:most]:
            users = plan.channels.all[index].users
            moving = set(c.node[(channel == index) & (direction != 0)].tolist())
            is_row = plan.channels.all[index].kind and plan.formulation != "admm"
            nodes = users if is_row else [n for n in users if n in moving] or users
            names.append(f"{plan.channels.all[index]} ({plan.network.names(nodes)})")
        return ", ".join(names) + (f" and {len(used) - most} more" if len(used) > most else "")


def over(numerator: Floats, denominator: Floats) -> Floats:
    """The ratio, with 0 where the denominator is."""
    return np.divide(numerator, denominator, out=np.zeros(len(numerator)), where=denominator > 0)
