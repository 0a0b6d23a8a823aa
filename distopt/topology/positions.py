"""Where to draw each node, so that distances on the page follow hops in the graph.

Points are complex numbers here. Each component starts from classical scaling against a few pivot
nodes and is refined by stress majorisation, so the cost is linear in its size.
"""

import math
from collections.abc import Hashable

import networkx as nx
import numpy as np
import scipy.sparse as sp

from distopt.topology.components import components
from distopt.topology.measures import hops_from, link_matrix

_PAIRS = 250_000  # node-pivot pairs in one sweep: up to 500 nodes, every node is a pivot
_MIN_PIVOTS = 20  # fewer lose a large component's outline
_SWEEPS, _SETTLED = 100, 3e-3  # until no node moves by a visible part of a hop
_DAMPING = 0.8  # all nodes move at once, so a full step oscillates


def layout(graph: nx.Graph) -> dict[Hashable, tuple[float, float]]:
    """A position in the unit square for each node, the same every time, both axes to scale."""
    parts = components(graph)
    nodes = [node for part in parts for node in part]
    if not nodes:
        return {}
    links = link_matrix(graph, nodes)
    shapes, start = [], 0
    for part in parts:
        stop = start + len(part)
        if len(part) <= 2:
            shapes.append(np.arange(len(part), dtype=complex))
        else:
            pivots = min(len(part), max(_MIN_PIVOTS, _PAIRS // len(nodes)))
            shapes.append(_place(links[start:stop, start:stop], pivots))
        start = stop
    points = np.concatenate(_pack(shapes))
    points -= complex(points.real.min(), points.imag.min())
    scale = max(points.real.max(), points.imag.max(), 1.0)
    return {
        node: (point.real / scale, point.imag / scale)
        for node, point in zip(nodes, points.tolist(), strict=True)
    }


def _place(links: sp.csr_array, pivot_count: int) -> np.ndarray:
    n = links.shape[0]
    pivots, hops = _spread_pivots(links, pivot_count)
    # Nodes with the same neighbours would otherwise start, and stay, on one spot.
    jitter = np.random.default_rng(0).normal(scale=0.1, size=(n, 2)) @ [1, 1j]
    points = _classical_scaling(hops, pivots) + jitter

    # A pivot pulls for all the nodes nearest to it; a link pulls with weight one.
    region_sizes = np.bincount(hops.argmin(axis=0), minlength=len(pivots))[:, None]
    weights = np.minimum(region_sizes, hops**2) / np.maximum(hops, 1) ** 2
    weighted_hops = weights * hops
    u, v = links.nonzero()
    total = weights.sum(axis=0) + np.diff(links.indptr)
    for _ in range(_SWEEPS):
        pull = points[pivots] @ weights + links @ points
        pull += (weighted_hops * _direction(points - points[pivots, None])).sum(axis=0)
        np.add.at(pull, u, _direction(points[u] - points[v]))
        step = _DAMPING * (pull / total - points)
        points += step
        if np.abs(step).max() < _SETTLED:
            break
    return points if pivot_count == n else points + jitter  # only pivots push such twins apart


def _direction(offsets: np.ndarray) -> np.ndarray:
    return offsets * (1 / (np.abs(offsets) + 1e-12))


def _spread_pivots(links: sp.csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes far from one another, and the hops from each of them to every node."""
    if count == links.shape[0]:
        return np.arange(count), hops_from(links, np.arange(count))
    pivots, rows = [0], [hops_from(links, 0)]
    nearest = rows[0]
    while len(pivots) < count:
        pivots.append(int(nearest.argmax()))
        rows.append(hops_from(links, pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    return np.array(pivots), np.array(rows)


def _classical_scaling(hops: np.ndarray, pivots: np.ndarray) -> np.ndarray:
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    _, strengths, axes = np.linalg.svd(centred, full_matrices=False)
    points = (axes[:2].T * np.sqrt(strengths[:2])) @ [1, 1j]
    return points * hops.sum() / np.abs(points - points[pivots, None]).sum()


def _pack(shapes: list[np.ndarray]) -> list[np.ndarray]:
    """Set the components out in rows, one hop apart, to fill a roughly square page."""
    sizes = [(np.ptp(shape.real) + 1, np.ptp(shape.imag) + 1) for shape in shapes]
    page_width = max(max(w for w, _ in sizes), 1.2 * math.sqrt(sum(w * h for w, h in sizes)))
    placed, left, top, row_height = [], 0.0, 0.0, 0.0
    for shape, (width, height) in zip(shapes, sizes, strict=True):
        if left + width > page_width:
            left, top, row_height = 0.0, top - row_height, 0.0
        placed.append(shape + complex(left - shape.real.min(), top - shape.imag.max()))
        left, row_height = left + width, max(row_height, height)
    return placed
