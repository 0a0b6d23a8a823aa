"""A graph's figures as JSON values, and as text that says what they mean."""

import math
import textwrap
from typing import Any

from distopt.topology.components import describe_components
from distopt.topology.measures import Measures
from distopt.topology.messages import counted, listed, printable
from distopt.topology.reading import LoadedGraph

_WIDTH, _INDENT = 100, 14
DISCONNECTED = (
    "Nodes in different components cannot exchange messages, so they cannot share a variable or "
    "a total. Add links, or keep the largest component with --largest-component."
)


def summary_values(loaded: LoadedGraph, measures: Measures) -> dict[str, Any]:
    graph, degrees, connectivity = loaded.graph, measures.degrees, measures.connectivity
    return {
        "nodes": len(graph),
        "links": graph.number_of_edges(),
        "components": len(measures.components),
        "component_sizes": [len(part) for part in measures.components],
        "directed": graph.is_directed(),
        "degree": {
            "min": int(degrees.min()),
            "mean": float(degrees.mean()),
            "max": int(degrees.max()),
        },
        "diameter": measures.diameter.value,
        "diameter_is_exact": measures.diameter.is_exact,
        "algebraic_connectivity": connectivity.value if connectivity else None,
        "algebraic_connectivity_is_exact": bool(connectivity and connectivity.is_exact),
        "link_attributes": _attributes_in_use(loaded),
        "read_as": loaded.form,
        "notices": loaded.notices,
    }


def summary_text(loaded: LoadedGraph, measures: Measures) -> str:
    graph, degrees, parts = loaded.graph, measures.degrees, measures.components
    links = f"{graph.number_of_edges():,}, {'directed' if graph.is_directed() else 'undirected'}"
    if attributes := _attributes_in_use(loaded):
        links += f", with {listed(attributes)}"
    scope = " in the largest component" * (len(parts) > 1)
    rows = {
        "read as": [loaded.form],
        "nodes": [f"{len(graph):,}: {listed(list(graph), 5)}"],
        "links": [links],
        "components": ["1"],
        "degrees": [
            f"{degrees.min():,} to {degrees.max():,}, mean {degrees.mean():.2f}; "
            f"node {listed([measures.busiest])} has the most",
            "In each slot a node exchanges messages with every neighbour.",
        ],
        "diameter": _diameter_lines(measures, scope),
        "connectivity": _connectivity_lines(measures, scope),
    }
    if len(parts) > 1:
        rows["components"] = [f"{len(parts):,}", *describe_components(parts), DISCONNECTED]
    return "\n".join(
        textwrap.fill(
            printable(line),
            _WIDTH,
            initial_indent=("" if index else name).ljust(_INDENT),
            subsequent_indent=" " * _INDENT,
            break_on_hyphens=False,
        )
        for name, lines in rows.items()
        for index, line in enumerate(lines)
    )


def _attributes_in_use(loaded: LoadedGraph) -> list[str]:
    names = {name: None for *_, data in loaded.graph.edges(data=True) for name in data}
    return [str(name) for name in names]


def _diameter_lines(measures: Measures, scope: str) -> list[str]:
    hops = int(measures.diameter.value)
    figure = f"{'' if measures.diameter.is_exact else 'at least '}{counted(hops, 'hop')}{scope}"
    if not hops:
        return [figure]
    return [
        figure,
        f"News moves one hop a slot, so it needs {counted(hops, 'slot')} to cross the graph.",
    ]


def _connectivity_lines(measures: Measures, scope: str) -> list[str]:
    if measures.connectivity is None:
        return ["skipped: the graph is too large to estimate its algebraic connectivity quickly"]
    value, is_exact = measures.connectivity
    figure = f"{'' if is_exact else 'at most '}{value:.3g}{scope} (algebraic connectivity)"
    if len(measures.components[0]) == 1:
        return [figure]
    # Averaging with weight w = 1 / (1 + highest degree) keeps at most 1 - w·λ₂ of the slowest
    # pattern of disagreement, and (1 - x)^k <= exp(-kx).
    highest = int(measures.degrees[: len(measures.components[0])].max())
    rounds = math.ceil(float(f"{math.log(10) * (1 + highest) / value:.2g}"))
    return [
        figure,
        f"The smaller it is, the more slots agreement takes. For scale, plain averaging between "
        f"neighbours needs about {counted(rounds, 'round')}{'' if is_exact else ' or more'} to "
        "cut disagreement tenfold. A link across a bottleneck helps most.",
    ]
