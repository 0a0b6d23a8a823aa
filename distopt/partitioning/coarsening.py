"""Which vertices to merge, so that a cut of the smaller hypergraph is still a good one."""

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Ints, joined
from distopt.partitioning.hypergraph import Hypergraph

# A pin is tied to only this many of those after it in its net, or a long net would cost its square.
_REACH = 2


def clusters(graph: Hypergraph, heaviest: float, rng: np.random.Generator) -> Ints:
    """Each vertex's number in a smaller hypergraph, whose vertices weigh up to about that much."""
    own = np.arange(len(graph.weights))
    best = _best_neighbours(graph, rng)
    is_paired, is_chosen = best[best] == own, np.bincount(best, minlength=len(own)) > 0
    # To join every vertex to its choice would make long chains.
    joins = is_paired[best] | ~is_chosen
    leader = np.where(is_paired, np.minimum(own, best), np.where(joins, best, own))
    depth = np.where(is_paired | ~joins, 0, np.where(is_paired[best] | ~joins[best], 1, 2))
    leader = leader[leader[leader]]
    leader[best == own] = -1  # those in no net go together

    order = np.lexsort((best, depth, leader))
    leader, weights = leader[order], graph.weights[order]
    is_first, ends = np.r_[True, np.diff(leader) != 0], np.cumsum(weights)
    within = ends - np.maximum.accumulate(np.where(is_first, ends - weights, 0))
    is_first[1:] |= np.diff((within - weights / 2) // heaviest) != 0
    numbers = np.empty_like(own)
    numbers[order] = np.cumsum(is_first) - 1
    return numbers


def _best_neighbours(graph: Hypergraph, rng: np.random.Generator) -> Ints:
    """A long net ties its vertices weakly. A vertex with no neighbour has itself."""
    count, net, vertex = len(graph.weights), graph.net_of_pin, graph.pins.indices
    pairs = [(k, np.flatnonzero(net[k:] == net[:-k])) for k in range(1, _REACH + 1)]
    first, second = joined([at for _, at in pairs]), joined([at + k for k, at in pairs])
    strengths = (graph.costs / (graph.sizes - 1))[net[first]]
    ties = sp.csr_array((strengths, (vertex[first], vertex[second])), (count, count))
    ties.data *= 1 + 1e-6 * rng.random(ties.nnz)  # equals are told apart alike from both ends
    ties = ties + ties.T

    degrees = np.diff(ties.indptr)
    own, best = np.repeat(np.arange(count), degrees), np.arange(count)
    if ties.nnz:
        ratings = ties.data / (graph.weights[own] + graph.weights[ties.indices])
        highest = np.maximum.reduceat(ratings, ties.indptr[:-1][degrees > 0])
        is_best = ratings == np.repeat(highest, degrees[degrees > 0])
        best[own[is_best]] = ties.indices[is_best]
    return best
