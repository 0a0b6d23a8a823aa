"""Graphs from a short description, such as ring:20 or random:50,degree=4,seed=1."""

import random
import re
from collections.abc import Callable, Iterable
from inspect import signature
from itertools import combinations, pairwise

import networkx as nx

from distopt.errors import GraphError
from distopt.topology.messages import quoted

MAX_LINKS = 1_000_000  # a slip in the size should not fill the memory
_MAX_DIGITS = 18  # what fits in 64 bits
_REWIRED = 0.1  # of a small world's links: enough for short paths, too few to break up clusters
EXAMPLES = (
    "ring:20, path:20, star:20, grid:5x5, complete:8, tree:50,seed=1, or random, regular, "
    "smallworld or scalefree as in random:50,degree=4,seed=1"
)

_Edges = Iterable[tuple[int, int]]


def _ring(n: int) -> _Edges:
    return pairwise([*range(n), 0] if n > 2 else range(n))


def _grid(rows: int, columns: int) -> _Edges:
    for node in range(rows * columns):
        if (node + 1) % columns:
            yield node, node + 1
        if node + columns < rows * columns:
            yield node, node + columns


def _tree(n: int, seed: int) -> _Edges:
    return nx.random_labeled_tree(n, seed=seed).edges


def _random(n: int, degree: int, seed: int) -> _Edges:
    """A random tree, so that it is connected, and then random links up to the mean degree."""
    graph, generator = nx.random_labeled_tree(n, seed=seed), random.Random(seed)
    missing = n * degree // 2 - (n - 1)
    while missing > 0:
        u, v = generator.sample(range(n), 2)
        if not graph.has_edge(u, v):
            graph.add_edge(u, v)
            missing -= 1
    return graph.edges


def _regular(n: int, degree: int, seed: int) -> _Edges:
    if n * degree % 2:
        raise GraphError(f"{n} nodes cannot all have degree {degree}. Make one of the two even.")
    if 2 * degree >= n:  # networkx's search stalls on dense graphs; these are always connected
        return nx.complement(nx.random_regular_graph(n - 1 - degree, n, seed=seed)).edges
    if degree == 2:  # the only connected one is a ring
        order = random.Random(seed).sample(range(n), n)
        return ((order[u], order[v]) for u, v in _ring(n))
    generator = random.Random(seed)
    while not nx.is_connected(graph := nx.random_regular_graph(degree, n, seed=generator)):
        pass
    return graph.edges


def _small_world(n: int, degree: int, seed: int) -> _Edges:
    return nx.connected_watts_strogatz_graph(n, 2 * _half(degree), _REWIRED, seed=seed).edges


def _scale_free(n: int, degree: int, seed: int) -> _Edges:
    return nx.barabasi_albert_graph(n, _half(degree), seed=seed).edges


def _half(degree: int) -> int:
    if degree % 2:
        raise GraphError(f"This kind of graph needs an even degree, not {degree}.")
    return degree // 2


# Each takes its size, and whichever of `degree` and `seed` it names.
_FAMILIES: dict[str, Callable[..., _Edges]] = {
    "ring": _ring,
    "path": lambda n: pairwise(range(n)),
    "star": lambda n: ((0, leaf) for leaf in range(1, n)),
    "grid": _grid,
    "complete": lambda n: combinations(range(n), 2),
    "tree": _tree,
    "random": _random,
    "regular": _regular,
    "smallworld": _small_world,
    "scalefree": _scale_free,
}


def is_description(text: str) -> bool:
    """Whether `text` has the form kind:size. A Windows drive has only one letter."""
    return bool(re.fullmatch(r"[A-Za-z_-]{2,}:[^/\\]*", text))


def generate(description: str, directed: bool = False) -> nx.Graph:
    """The connected graph that `description` names, with nodes 0 to n - 1."""
    kind, _, rest = description.lower().partition(":")
    size, *given = re.split(r"[,:]", rest)
    if kind not in _FAMILIES:
        raise GraphError(
            f"{quoted(description)} is neither a file nor a kind of graph. Try {EXAMPLES}."
        )
    if not re.fullmatch("x".join([r"0*[1-9][0-9]*"] * (2 if kind == "grid" else 1)), size):
        example = "grid:5x5" if kind == "grid" else f"{kind}:20"
        raise GraphError(f"{quoted(description)} needs a size of at least 1, as in {example}.")
    # Python refuses to convert thousands of digits, and the first few are already too large.
    sides = [int(side.lstrip("0")[:_MAX_DIGITS]) for side in size.split("x")]
    n = sides[0] * sides[1] if kind == "grid" else sides[0]
    settings = _settings(kind, given, n)
    mean_degree = {"complete": n - 1, "grid": 4}.get(kind, settings.get("degree", 2))
    if n * mean_degree > 2 * MAX_LINKS:
        raise GraphError(
            f"{quoted(description)} would have more than {MAX_LINKS:,} links. Make it smaller."
        )
    graph = nx.empty_graph(n, create_using=nx.DiGraph if directed else nx.Graph)
    graph.add_edges_from(_FAMILIES[kind](*sides, **settings))
    return graph


def _settings(kind: str, given: list[str], n: int) -> dict[str, int]:
    defaults = {"degree": 4 if n > 4 else 2, "seed": 0}
    parameters = signature(_FAMILIES[kind]).parameters
    settings = {name: defaults[name] for name in defaults if name in parameters}
    for setting in given:
        name, _, value = setting.strip().partition("=")
        if name not in settings or not re.fullmatch(rf"[0-9]{{1,{_MAX_DIGITS}}}", value):
            takes = " and ".join(f"{name}=INTEGER" for name in settings) or "only a size"
            raise GraphError(f"A {kind} graph takes {takes}, not {quoted(setting)}.")
        settings[name] = int(value)
    if "degree" in settings and not 2 <= settings["degree"] < n:
        raise GraphError(
            f"The degree must be at least 2 and less than the number of nodes, {n}; "
            f"it is {settings['degree']}."
        )
    return settings
