"""The coordinator's view of what ties the nodes together, as index arrays."""

import numpy as np

from distopt.arrays import Flags, Floats, joined, max_by, spans, starts_of, sum_by
from distopt.limits import NO_LIMIT, felt_size
from distopt.model.channels import Kind
from distopt.model.layout import PerNode
from distopt.model.plan import Plan


class Couplings:
    """A *coordinate* is one real number of a channel. A *copy* is a shared port's entry for one.

    Arrays that the nodes send, such as values and prices, have an entry for each copy.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, tables, channels = plan, plan.tables, plan.channels.all
        self.node_count = len(plan.network.labels)
        sizes = np.array([channel.shape.size for channel in channels], np.intp)
        self.start = starts_of(sizes)
        self.channel_of = np.repeat(np.arange(len(channels)), sizes)
        self.size = len(self.channel_of)
        kind = np.array([channel.kind for channel in channels], np.intp)[self.channel_of]
        self.is_total, self.is_row = kind == Kind.TOTAL, kind != Kind.VARIABLE
        self.equality = np.array([c.equality for c in channels], bool)[self.channel_of]
        self.bound = joined([channel.bound() for channel in channels])
        self.has_no_limit = self.is_total & ~self.equality & (self.bound >= NO_LIMIT)

        shared = np.flatnonzero(tables.shared)
        port = np.repeat(shared, tables.size[shared])
        self.coordinate = spans(self.start[tables.channel[shared]], tables.size[shared])
        self.node, self.own = tables.node[port], tables.own[port]
        self.on_row = self.is_row[self.coordinate]
        self.on_common = self.own & ~self.on_row
        # Under admm a relay has no subproblem, so no price counts there.
        self.priced = self.own | (plan.formulation != "admm")
        self.keeps_queue = self.on_row & (tables.parent[port] < 0)
        self._counts = np.bincount(self.node, minlength=self.node_count)

        rows = np.array(
            [c for node in sorted(plan.outlines) for c in plan.channels.rows[node]], np.intp
        )
        self.row_coordinate = spans(self.start[rows], sizes[rows])
        self._row_counts = np.zeros(self.node_count, np.intp)
        for node, own in plan.channels.rows.items():
            self._row_counts[node] = sizes[own].sum()

    def per_node(self, copies: Floats) -> PerNode:
        return PerNode(copies, self._counts)

    def per_row(self, coordinates: Floats) -> PerNode:
        """For each node, the entries for the rows of its own model."""
        return PerNode(coordinates[self.row_coordinate], self._row_counts)

    def sum(self, copies: Floats | Flags) -> Floats:
        return sum_by(self.coordinate, copies, self.size)

    def mean(self, copies: Floats, counted: Flags) -> Floats:
        return self.sum(np.where(counted, copies, 0.0)) / np.maximum(self.sum(counted), 1)

    def peak(self, copies: Floats) -> Floats:
        """Each coordinate's largest magnitude over its copies."""
        return max_by(self.coordinate, np.abs(copies), self.size)

    def channel_peak(self, coordinates: Floats) -> Floats:
        """Gives each coordinate the largest magnitude in its channel."""
        return max_by(self.channel_of, np.abs(coordinates), len(self.start))[self.channel_of]

    def agreed(self, values: Floats) -> Floats:
        """For each copy, the mean over the nodes that use it. Relays and estimates have no vote."""
        return self.mean(values, self.own)[self.coordinate]

    def spread(self, values: Floats) -> Floats:
        """How far each user's copy of a common variable is from the agreed value."""
        return np.where(self.on_common, values - self.agreed(values), 0.0)

    def disagreement(self, values: Floats) -> Floats:
        """By node: the spread, over max(1, the variable's largest agreed entry)."""
        size = np.maximum(self.channel_peak(self.mean(values, self.own)), 1.0)[self.coordinate]
        return max_by(self.node, np.abs(self.spread(values)) / size, self.node_count)

    def row_prices(self, prices: Floats) -> Floats:
        """One multiplier for each coordinate of a total or queued constraint."""
        mean = self.mean(prices, self.priced) * self.is_row
        return np.where(self.equality, mean, np.maximum(mean, 0.0))

    def multipliers(self, prices: Floats) -> Floats:
        """The nearest prices at which the dual function is a bound."""
        on_variables = self.cancelled(prices * (self.priced & ~self.on_row))
        return np.where(self.on_row, self.row_prices(prices)[self.coordinate], on_variables)

    def cancelled(self, copies: Floats) -> Floats:
        """Scaled to add up to zero at each coordinate. Zeros stay zero, and no sign changes."""
        size = self.sum(np.abs(copies))
        surplus = np.divide(self.sum(copies), size, out=np.zeros(self.size), where=size > 0)
        return copies - np.abs(copies) * surplus[self.coordinate]

    def bound_size(self, terms: Floats) -> Floats:
        """The magnitude of each bound, for judging a miss beside it."""
        return np.where(self.equality, np.abs(self.bound), felt_size(self.bound, terms))

    def violated(self, excess: Floats) -> Floats:
        return np.where(self.equality, excess, np.maximum(excess, 0.0)) * self.is_row
