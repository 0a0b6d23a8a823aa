"""The figures of a graph that bear on how fast its nodes can agree."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import lobpcg

from distopt.topology.components import components

# Past these sizes the exact figure would take more than a second or two.
_EXACT_DIAMETER_WORK = 40_000_000
_EXACT_CONNECTIVITY_NODES = 2_000
_ESTIMATED_CONNECTIVITY_LINKS = 200_000
_FEWEST_SEARCHES, _MOST_SEARCHES = 4, 4000  # a few give a fair bound; each has a fixed cost too
_ESTIMATE_STEPS, _ESTIMATE_TOLERANCE = 200, 1e-9  # the steps end it: the figure can be tiny


class Measure(NamedTuple):
    value: float
    is_exact: bool


@dataclass
class Measures:
    """Degrees and distances ignore direction. The last two are of the largest component."""

    components: list[list[Hashable]]
    degrees: np.ndarray
    busiest: Hashable
    diameter: Measure
    """A lower bound where it is not exact."""
    connectivity: Measure | None
    """The Laplacian's second eigenvalue: an upper bound where not exact, None where skipped."""


def measure(graph: nx.Graph) -> Measures:
    parts = components(graph)
    nodes = [node for part in parts for node in part]
    links = link_matrix(graph, nodes)
    degrees = np.diff(links.indptr)
    largest = links[: len(parts[0]), : len(parts[0])]
    busiest = nodes[int(degrees.argmax())]
    return Measures(parts, degrees, busiest, _diameter(largest), _connectivity(largest))


def link_matrix(graph: nx.Graph, nodes: list[Hashable]) -> sp.csr_array:
    """The symmetric 0/1 matrix of `graph`, whose nodes are taken in the order given."""
    place = {node: index for index, node in enumerate(nodes)}
    pairs = np.fromiter((place[end] for link in graph.edges() for end in link), np.int32)
    pairs = pairs.reshape(-1, 2)
    u, v = pairs[pairs[:, 0] != pairs[:, 1]].T
    one_way = sp.csr_array((np.ones(len(u)), (u, v)), shape=(len(nodes), len(nodes)))
    return (one_way + one_way.T).sign().tocsr()


def hops_from(links: sp.csr_array, start: int | np.ndarray) -> np.ndarray:
    return csgraph.dijkstra(links, indices=start, unweighted=True)


def _diameter(links: sp.csr_array) -> Measure:
    """Search from one node after another, until the rest are too central to beat the best."""
    n = links.shape[0]
    lower, upper = np.zeros(n), np.full(n, np.inf)  # bounds on each node's eccentricity
    start = 0
    affordable = _EXACT_DIAMETER_WORK // (links.nnz + n)
    for search in range(max(_FEWEST_SEARCHES, min(affordable, _MOST_SEARCHES))):
        hops = hops_from(links, start)
        lower = np.maximum(lower, np.maximum(hops, hops.max() - hops))
        upper = np.minimum(upper, hops.max() + hops)
        if upper.max() <= lower.max():
            return Measure(int(lower.max()), is_exact=True)
        # Far-out nodes raise the lower bound; central ones bring the upper bounds down.
        central = np.where(lower < upper, lower, np.inf).argmin()
        start = int(central if search % 2 else upper.argmax())
    return Measure(int(lower.max()), is_exact=False)


def _connectivity(links: sp.csr_array) -> Measure | None:
    n = links.shape[0]
    if n == 1:
        return Measure(0.0, is_exact=True)
    laplacian = sp.csr_array(csgraph.laplacian(links))
    if n <= _EXACT_CONNECTIVITY_NODES:
        return Measure(float(scipy.linalg.eigvalsh(laplacian.toarray())[1]), is_exact=True)
    if links.nnz > 2 * _ESTIMATED_CONNECTIVITY_LINKS:
        return None
    # Distance from the rim is already near the eigenvector on long, thin graphs, where
    # iterating is slowest.
    hops = hops_from(links, int(hops_from(links, 0).argmax()))
    guess = np.cos(np.pi * hops / hops.max())[:, None]
    with warnings.catch_warnings(action="ignore"):  # about stopping early, which is intended
        _, vectors = lobpcg(
            laplacian,
            guess,
            M=sp.diags_array(1 / laplacian.diagonal()),
            Y=np.ones((n, 1)),
            largest=False,
            tol=_ESTIMATE_TOLERANCE,
            maxiter=_ESTIMATE_STEPS,
        )
    # The Rayleigh quotient of any vector that sums to zero is an upper bound.
    x = vectors[:, 0] - vectors[:, 0].mean()
    return Measure(float(x @ (laplacian @ x) / (x @ x)), is_exact=False)
