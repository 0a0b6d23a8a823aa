"""Improving a cut with the moves of Fiduccia and Mattheyses."""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distopt.arrays import Ints
from distopt.partitioning.hypergraph import Hypergraph

_PATIENCE = 150  # moves in a row that may bring nothing, to get out of a local optimum
_MOST_PASSES = 8  # later ones gain next to nothing
_CANDIDATES = 2000  # a pass starts from this many of each side's cheapest moves, and makes few
_FAIR_LOAD = 1.1  # a better balance than this is not worth one more net

Move = tuple[bool, int, int, int]  # far from the cut, loss, how long ago it changed, vertex


class Score(NamedTuple):
    """Lower is better. A side's load is its weight over its share."""

    imbalance: float  # beyond what is allowed
    loaded_cost: float
    load: float


class Cut(NamedTuple):
    score: Score
    sides: Ints


@dataclass(frozen=True)
class Goal:
    shares: tuple[float, float]  # of the weight, by side
    slack: float  # how far a side's weight may be from its share

    def score(self, excess: float, cost: int) -> Score:
        """``excess`` is the weight that side 0 has over its share."""
        load = 1 + abs(excess) / self.shares[excess < 0]
        return Score(max(abs(excess) - self.slack, 0), cost * max(load, _FAIR_LOAD), load)


def improved(graph: Hypergraph, sides: Ints, goal: Goal) -> Cut:
    best = _Pass(graph, sides, goal).run()
    for _ in range(_MOST_PASSES - 1):
        if (found := _Pass(graph, best.sides, goal).run()).score >= best.score:
            break
        best = found
    return best


class _Pass:
    """Moves the cheapest vertex across, even at a loss, and keeps the best cut that it passes."""

    def __init__(self, graph: Hypergraph, sides: Ints, goal: Goal) -> None:
        sides, nets_of, costs = sides.copy(), graph.nets_of, graph.costs
        counts = [graph.sizes - (on_1 := graph.pins @ sides), on_1]
        is_cut = (counts[0] > 0) & (counts[1] > 0)
        gains = [nets_of @ (costs * (count == 1)) for count in counts]
        losses = nets_of @ (costs * ~is_cut) - np.where(sides, gains[1], gains[0])
        self._goal, self._cost = goal, int(costs[is_cut].sum())
        self._excess = float(graph.weights @ (1 - sides) - goal.shares[0])

        is_far = (nets_of @ is_cut == 0) & (np.diff(nets_of.indptr) > 0)
        order = np.lexsort((losses, is_far))
        self._queues: list[list[Move]] = []
        for side in (0, 1):
            first = order[sides[order] == side][: _CANDIDATES + int(abs(self._excess))]
            columns = (is_far[first], losses[first], 0 * first, first)
            self._queues.append(list(zip(*(own.tolist() for own in columns), strict=True)))

        # Views are nearly as quick to index as lists, and cost nothing to make.
        self._sides, self._losses, self._counts = sides.data, losses.data, [c.data for c in counts]
        self._weights, self._costs = graph.weights.data, costs.data
        self._pins, self._nets = ((m.indptr.data, m.indices.data) for m in (graph.pins, nets_of))
        self._moved: dict[int, None] = {}  # in order

    def run(self) -> Cut:
        best, kept = self._goal.score(self._excess, self._cost), 0
        while len(self._moved) - kept < _PATIENCE and (vertex := self._cheapest()) is not None:
            self._move(vertex)
            if (reached := self._goal.score(self._excess, self._cost)) < best:
                best, kept = reached, len(self._moved)
        sides = np.asarray(self._sides)
        sides[list(self._moved)[kept:]] ^= 1
        return Cut(best, sides)

    def _cheapest(self) -> int | None:
        """Those at the cut go first, and among equals those of the heavier side."""
        heavier, lighter = self._queues[self._excess < 0], self._queues[self._excess >= 0]
        givers = [heavier, lighter] if abs(self._excess) <= self._goal.slack else [heavier]
        for queue in givers:
            while queue and (
                queue[0][3] in self._moved or queue[0][1] != self._losses[queue[0][3]]
            ):
                heapq.heappop(queue)
        if not any(givers):
            return None
        return heapq.heappop(min(filter(None, givers), key=lambda queue: queue[0][:2]))[3]

    def _move(self, vertex: int) -> None:
        sides, losses, moved = self._sides, self._losses, self._moved
        (net_starts, nets), (pin_starts, pins) = self._nets, self._pins
        source = sides[vertex]
        here, there = self._counts[source], self._counts[1 - source]
        moved[vertex], sides[vertex] = None, 1 - source
        self._cost += losses[vertex]
        self._excess += self._weights[vertex] if source else -self._weights[vertex]
        changed = set()
        for net in nets[net_starts[vertex] : net_starts[vertex + 1]]:
            left, met = here[net] - 1, there[net]
            here[net], there[net] = left, met + 1
            if left > 1 and met > 1:
                continue  # no one move could mend it, before or now
            cost = self._costs[net]
            behind, ahead = -cost * ((met == 0) + (left == 1)), cost * ((met == 1) + (left == 0))
            for other in pins[pin_starts[net] : pin_starts[net + 1]]:
                if (change := behind if sides[other] == source else ahead) and other not in moved:
                    losses[other] += change
                    changed.add(other)
        for other in changed:
            heapq.heappush(self._queues[sides[other]], (False, losses[other], -len(moved), other))
