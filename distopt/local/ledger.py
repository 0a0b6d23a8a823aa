"""The sums of what a group's nodes did, since a cost at the average decision would mean nothing."""

import numpy as np

from distopt.arrays import Flags, Floats, Ints, starts_of
from distopt.local.measure import Measurement
from distopt.local.problems import Measured


class Ledger:
    """``row_counts`` is by node. A node that is missing or not yet there decides nothing, so each
    port counts the slots over which its average is taken.
    """

    def __init__(self, row_counts: Ints, port_count: int) -> None:
        self._row_starts = starts_of(row_counts).tolist()
        self.cost, self.last_costs = np.zeros((2, len(row_counts)))
        self.rows, self.sides, self.limits, self.last_limits = np.zeros((4, row_counts.sum()))
        self.slots = np.zeros(port_count)

    def forget(self) -> None:
        for name in ("cost", "rows", "sides", "limits", "slots"):
            setattr(self, name, np.zeros_like(getattr(self, name)))

    def begin_slot(self, is_counted: Flags | bool = True) -> None:
        self.last_costs, self.slots = np.zeros(len(self.cost)), self.slots + is_counted

    def add(self, k: int, measured: Measurement) -> None:
        rows = slice(self._row_starts[k], self._row_starts[k] + len(measured.rows))
        self.last_costs[k] = measured.cost
        self.cost[k] += measured.cost
        self.rows[rows] += measured.rows
        self.sides[rows] += measured.sides
        self.limits[rows] += measured.limits
        self.last_limits[rows] = measured.limits

    def expect(self, k: int, limits: Floats) -> None:
        self.last_limits[self._row_starts[k] : self._row_starts[k] + len(limits)] = limits

    def add_bounds_alone(self) -> Floats:
        """The rows of a slot with no decisions. A bound that a node carries stays as it was."""
        self.rows, self.limits = self.rows - self.last_limits, self.limits + self.last_limits
        return -self.last_limits

    def averages(self, slots: int, row_ports: Ints) -> Measured:
        """The set X held in every slot, so its violation is 0."""
        row_slots = np.maximum(self.slots[row_ports], 1)
        by_row = (sums / row_slots for sums in (self.rows, self.sides, self.limits))
        return Measured(self.cost / slots, np.zeros(len(self.cost)), *by_row)
