"""A picture of a graph, saved as PNG, SVG or PDF."""

import warnings
from pathlib import Path

import matplotlib
import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from distopt.errors import GraphError
from distopt.topology.components import components
from distopt.topology.messages import clipped, counted, printable, quoted
from distopt.topology.positions import layout

MAX_DRAWN = 100_000  # nodes, and links
_MAX_LABELLED, _MAX_IN_LARGE_TYPE = 150, 50  # nodes; past these, names cover one another
_CROWDED = 1000  # links, at which thick lines and arrowheads would blot out the graph
_LARGEST_COLOUR, _OTHER_COLOUR, _LINK_COLOUR = "#2b6cb0", "#dd6b20", "#a0aec0"
# Names come from a file: "$x$" is a name, whatever the user's matplotlibrc says.
_PLAIN_TEXT = {"text.parse_math": False, "text.usetex": False}


def draw(graph: nx.Graph, path: str, title: str) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise GraphError(f"Cannot draw to {quoted(path)}. End the name in .png, .svg or .pdf.")
    if max(len(graph), graph.number_of_edges()) > MAX_DRAWN:
        raise GraphError(f"Only graphs of up to {MAX_DRAWN:,} nodes and links can be drawn.")
    with matplotlib.rc_context(_PLAIN_TEXT), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(9, 9))
        axes = figure.add_subplot(aspect="equal")
        sizes = f"{counted(len(graph), 'node')}, {counted(graph.number_of_edges(), 'link')}"
        axes.set_title(f"{printable(clipped(title, 60))}: {sizes}", pad=16)
        _plot(graph, axes)
        try:
            figure.savefig(path, dpi=150, bbox_inches="tight")
        except OSError as error:
            raise GraphError(
                f"Cannot write {quoted(path)}: {error.strerror}. Choose another place."
            ) from None


def _plot(graph: nx.Graph, axes: Axes) -> None:
    position = layout(graph)
    largest = set(components(graph)[0])
    segments = [(position[u], position[v]) for u, v in graph.edges]
    width = 1.0 if len(segments) < _CROWDED else 0.3
    axes.add_collection(LineCollection(segments, colors=_LINK_COLOUR, linewidths=width, zorder=1))
    axes.scatter(
        [x for x, _ in position.values()],
        [y for _, y in position.values()],
        s=np.clip(4000 / len(graph), 2, 80),
        c=[_LARGEST_COLOUR if node in largest else _OTHER_COLOUR for node in position],
        linewidths=0,
        zorder=2,
    )
    axes.set_axis_off()
    if len(graph) > _MAX_LABELLED:
        return
    for node, point in position.items():
        name = printable(clipped(str(node), 24))
        size = 9 if len(graph) <= _MAX_IN_LARGE_TYPE else 6
        axes.annotate(name, point, (4, 4), textcoords="offset points", fontsize=size)
    if graph.is_directed() and len(segments) < _CROWDED:
        arrow = {"arrowstyle": "-|>", "color": _LINK_COLOUR, "shrinkB": 5}
        for start, end in segments:
            axes.annotate("", end, start, arrowprops=arrow, zorder=1)
