"""The levels of one cut."""

import numpy as np

from distopt.partitioning.coarsening import clusters
from distopt.partitioning.hypergraph import Hypergraph
from distopt.partitioning.refinement import Cut, Goal, improved

_SMALL = 50  # a hypergraph of this many vertices is cut directly
_STARTS = 6  # the cut of a small one depends on the vertex that it grows from
_HEAVIEST = 0.05  # of the whole weight: merged vertices that are heavier are hard to balance
_GROWTH = 3  # of their weight from one level to the next; more levels cost more time
_WORTHWHILE = 0.9  # a level that keeps more of the vertices than this is skipped


def bisect(graph: Hypergraph, share: float, slack: float = 0.0) -> Cut:
    """Side 0 gets a weight of ``share``, give or take ``slack``. It always gives the same cut."""
    rng, total = np.random.default_rng(0), float(graph.weights.sum())
    limit, heaviest = _HEAVIEST * total, total / len(graph.weights)

    def goal(level: Hypergraph) -> Goal:
        unavoidable = min(float(level.weights.max() - 1), 2 * limit)
        return Goal((share, total - share), max(slack, unavoidable))

    finer = []
    while (count := len(graph.weights)) > _SMALL:
        heaviest = min(_GROWTH * heaviest, limit)
        if (into := clusters(graph, heaviest, rng)).max() < _WORTHWHILE * count:
            finer.append((graph, into))
            graph = graph.merged(into)
        elif heaviest == limit:
            break

    starts = [
        (np.arange(count) != seed).astype(np.intp) for seed in rng.permutation(count)[:_STARTS]
    ]
    cut = min((improved(graph, sides, goal(graph)) for sides in starts), key=lambda cut: cut.score)
    for graph, into in reversed(finer):
        cut = improved(graph, cut.sides[into], goal(graph))
    return cut
