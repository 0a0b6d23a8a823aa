"""The graph, coloured by disagreement and by where each node ran."""

import math
from collections import Counter
from collections.abc import Hashable
from functools import partial
from itertools import cycle
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.lines import Line2D

from distopt.record import Record
from distopt.report.facts import own_variables
from distopt.report.figures.panel import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Canvas,
    Panel,
    drawable,
    label_plainly,
)
from distopt.report.labels import node_names
from distopt.report.wording import shown
from distopt.topology.positions import layout

_HEIGHT = 4.4
_MAX_LABELLED, _MAX_LINKS, _MAX_KEYS = 40, 50_000, 6
_DENSE = 600  # nodes and links
_DECADES = 6  # of disagreement, below the worst, that get colours of their own
_HEAT = ListedColormap(colormaps["YlOrRd"](np.linspace(0.2, 1, 64)))
_GROUP_COLOURS = [BLUE, ORANGE, GREEN, "#805ad5", "#d53f8c", "#d69e2e"]
_FURTHER_COLOURS = ["#63b3ed", "#f6ad55", "#68d391", "#b794f4", "#f687b3", "#38b2ac", "#975a16"]


def network_panels(result: Record) -> list[Panel]:
    names = node_names(result)
    drawing = _Drawing(result, names)
    dense = len(names) + len(result.links) > _DENSE
    note = f" One link in {drawing.stride} is drawn." if drawing.stride > 1 else ""
    kind, groups = _groups(result)
    return [
        Panel(
            "Disagreement",
            "Each node's relative distance from the agreed values. Grey nodes have none." + note,
            partial(_draw_disagreement, drawing, result),
            _HEIGHT,
            dense,
        ),
        Panel(
            "Hosts",
            f"Nodes are coloured by {kind}. Hollow nodes only relay." + note,
            partial(_draw_groups, drawing, groups),
            _HEIGHT,
            dense,
        ),
    ]


def _groups(result: Record) -> tuple[str, dict[Hashable, str]]:
    """Each node's host; on a single host its process says more, if nodes share them."""
    placement = result.stats.placement
    hosts = {node: shown(host, 200) for node, (host, _) in placement.items()}
    if len(set(hosts.values())) == 1 and 1 < len(set(placement.values())) < len(placement):
        processes = {node: f"process {pid}" for node, (_, pid) in placement.items()}
        return "process, since all ran on one host", processes
    return "host", hosts


class _Drawing:
    """Laid out once for both panels."""

    def __init__(self, result: Record, names: dict[Hashable, str]) -> None:
        self.names = names
        owners = own_variables(result)
        self.relays = np.array([bool(owners) and node not in owners for node in names])
        self.stride = math.ceil(len(result.links) / _MAX_LINKS) or 1
        graph = nx.Graph()
        graph.add_nodes_from(names)
        graph.add_edges_from(result.links)
        position = layout(graph)
        self._points = np.array([position[node] for node in names])
        self._segments = [(position[u], position[v]) for u, v in result.links[:: self.stride]]

    def axes(self, figure: Canvas) -> Axes:
        """With the links and the names, ready for the nodes."""
        axes = figure.add_subplot()
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_axis_off()
        axes.margins(0.08 if len(self.names) <= _MAX_LABELLED else 0.02)
        width = np.clip(20 / math.sqrt(len(self._segments) + 1), 0.15, 1.0)
        alpha = np.clip(5000 / (len(self._segments) + 1), 0.2, 0.9)
        links = LineCollection(self._segments, colors=GREY, linewidths=width, alpha=alpha, zorder=0)
        axes.add_collection(links)
        if len(self.names) <= _MAX_LABELLED:
            for name, point in zip(self.names.values(), self._points, strict=True):
                text = shown(name, 16)
                axes.annotate(text, point, (0, 7), textcoords="offset points", ha="center", size=8)
        return axes

    def dots(self, axes: Axes, which: np.ndarray, **style: Any) -> PathCollection:
        size = np.clip(6000 / len(self.names), 4, 90)
        x, y = self._points[which].T
        style.setdefault("linewidths", 0)
        return axes.scatter(x, y, size, **style)


def _draw_disagreement(drawing: _Drawing, result: Record, figure: Canvas) -> None:
    axes = drawing.axes(figure)
    distances = drawable([result.disagreement.get(node, math.nan) for node in drawing.names])
    apart = distances > 1e-16
    drawing.dots(axes, ~apart, color=GREY)
    if not apart.any():
        return
    order = np.flatnonzero(apart)[distances[apart].argsort()]  # the worst on top
    top = math.ceil(math.log10(distances[order[-1]]))
    bottom = np.clip(math.floor(math.log10(distances[order[0]])), top - _DECADES, top - 1)
    scale = LogNorm(10.0**bottom, 10.0**top)
    dots = drawing.dots(axes, order, c=distances[order], cmap=_HEAT, norm=scale)
    bar = figure.colorbar(dots, ax=axes, location="bottom", shrink=0.6, aspect=32, pad=0.01)
    label_plainly(bar.ax.xaxis)


def _draw_groups(drawing: _Drawing, groups: dict[Hashable, str], figure: Canvas) -> None:
    axes = drawing.axes(figure)
    sizes = Counter(groups.values()).most_common()
    # The legend's colours are never reused, so that it cannot mislead.
    palette = zip(sizes[_MAX_KEYS:], cycle(_FURTHER_COLOURS))
    colour = {group: c for (group, _), c in [*zip(sizes, _GROUP_COLOURS, strict=False), *palette]}
    colours = np.array([colour[groups[n]] if n in groups else GREY for n in drawing.names])
    relays = drawing.relays
    drawing.dots(axes, ~relays, color=colours[~relays])
    outline = 1.5 if len(relays) < _DENSE else 0.4
    drawing.dots(axes, relays, facecolors="white", edgecolors=colours[relays], linewidths=outline)

    keys = [
        Line2D([], [], marker="o", ls="", color=colour[group], label=f"{n:,} on {shown(group, 22)}")
        for group, n in sizes[:_MAX_KEYS]
    ]
    if rest := sizes[_MAX_KEYS:]:
        label = f"{sum(n for _, n in rest):,} on {len(rest):,} more, in other colours"
        keys.append(Line2D([], [], ls="", label=label))
    if keys:
        axes.legend(
            handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, fontsize=8.5
        )
