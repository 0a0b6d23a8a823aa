"""What the entries of an array belong to, so that it can be split among groups and joined again."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distopt.arrays import Ints, sum_by
from distopt.model.plan import Plan

GENERATOR_WORDS = 6  # the state of one node's random generator


class Space(Enum):
    NODE = auto()
    PORT = auto()
    END = auto()
    COPY = auto()  # a shared port's entry
    ROW = auto()  # an entry of a row of a node's own model
    GENERATOR = auto()
    STATE = auto()  # an entry of a State
    CHANNEL = auto()  # held by its keeper, as is the next
    COORDINATE = auto()  # one real number of a channel
    # Rows that each begin with their node's number, for what only a compiled model has a count of.
    TAGGED = auto()


class Spaces:
    """Who holds what. An array with no entries at all stands for one that is not yet set."""

    def __init__(self, plan: Plan, group_of: Ints) -> None:
        wiring, trees = plan.wiring, plan.trees
        self.group_count, self.leading_group = group_of.max() + 1, int(group_of[trees.root])
        self.group_of = group_of
        drawing = np.array([n for n, own in plan.outlines.items() if own.has_events], np.intp)
        rows = trees.row_seats
        states = [(n, s.shape.size) for n, own in plan.outlines.items() for s in own.states]
        state_nodes, state_sizes = np.array(states, np.intp).reshape(-1, 2).T
        # For each run of entries, its node and its length.
        self._runs: dict[Space, tuple[Ints, Any]] = {
            Space.NODE: (np.arange(len(group_of)), 1),
            Space.PORT: (wiring.node, wiring.size),
            Space.END: (wiring.node[wiring.end_port], wiring.size[wiring.end_port]),
            Space.COPY: (wiring.node, wiring.size * wiring.shared),
            Space.ROW: (trees.seat_node[rows], trees.size[trees.seat_channel[rows]]),
            Space.GENERATOR: (drawing, GENERATOR_WORDS),
            Space.STATE: (state_nodes, state_sizes),
            Space.CHANNEL: (trees.keeper, 1),
            Space.COORDINATE: (trees.keeper, trees.size),
            Space.TAGGED: (wiring.node, wiring.size),  # a guess, for `size` alone
        }

    def is_held_like(self, other: "Spaces") -> bool:
        """Of two plans with the same wiring, whose keepers may still differ."""
        return np.array_equal(self.group_of, other.group_of) and np.array_equal(
            self._holders(Space.CHANNEL), other._holders(Space.CHANNEL)
        )

    def size(self, space: Space, group: int | None = None) -> int:
        """How many entries the nodes hold between them, or those of one group."""
        nodes, sizes = self._runs[space]
        is_counted = (nodes >= 0) & (group is None or self.group_of[nodes] == group)
        return int(np.sum(is_counted * sizes))

    def run_sizes(self, space: Space) -> Ints:
        nodes, sizes = self._runs[space]
        return np.broadcast_to(sizes, len(nodes))

    def counts(self, space: Space) -> Ints:
        """How many entries each node has, in a space that is in node order."""
        return sum_by(self._runs[space][0], self.run_sizes(space), len(self.group_of)).astype(int)

    def split(self, space: Space, whole: NDArray[Any]) -> list[NDArray[Any]]:
        if not len(whole):
            return [whole] * self.group_count
        is_tagged = space is Space.TAGGED
        holders = self.group_of[whole[:, 0].astype(int)] if is_tagged else self._holders(space)
        if len(whole) != len(holders):
            raise ValueError(f"an array has {len(whole)} entries, and not {len(holders)}")
        return [whole[holders == g] for g in range(self.group_count)]

    def join(self, space: Space, parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """Entries that no node holds are 0."""
        held = np.concatenate(parts)
        if space is Space.TAGGED:
            return held[np.argsort(held[:, 0], kind="stable")]
        holders = self._holders(space)
        order = np.argsort(holders, kind="stable")[np.count_nonzero(holders < 0) :]
        if len(order) and not len(held):
            return held
        whole = np.zeros((len(holders), *held.shape[1:]), held.dtype)
        whole[order] = held
        return whole

    def _holders(self, space: Space) -> Ints:
        nodes, sizes = self._runs[space]
        return np.repeat(np.where(nodes < 0, -1, self.group_of[nodes]), sizes)
