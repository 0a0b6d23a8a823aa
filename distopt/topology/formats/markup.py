"""GML, GraphML and GEXF, through networkx."""

import io
import re
import warnings
from collections.abc import Callable
from itertools import repeat

import networkx as nx

from distopt.errors import GraphError
from distopt.topology.listing import Listing
from distopt.topology.messages import line_at, line_error, relayed

GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)


def parse_gml(text: str) -> Listing:
    # The Topology Zoo repeats edges without declaring a multigraph, and repeats labels.
    text = GML_START.sub(r"\g<0> multigraph 1 ", text, count=1)
    # networkx would take 1e-05 for the number 1 followed by the key e.
    text = re.sub(r"(?m)^(\s*\w+[ \t]+[-+]?\d+)([eE][-+]?\d+[ \t]*)$", r"\1.0\2", text)
    listing = through_networkx("GML", lambda: nx.parse_gml(text, label=None))
    listing.use_labels_if_unique()
    return listing


def parse_graphml(text: str) -> Listing:
    refuse_entities(text)
    starts = [match.start() for match in re.finditer(r"<graph[\s>]", text)]
    if len(starts) > 1 + text.count('yfiles.foldertype="group"'):
        raise line_error(
            line_at(text, starts[1]),
            "a second graph starts here. Save each graph in a file of its own.",
        )
    return through_networkx(
        "GraphML", lambda: nx.parse_graphml(text.lstrip(), _required_id, force_multigraph=True)
    )


def parse_gexf(text: str) -> Listing:
    refuse_entities(text)
    stream = io.StringIO(text.lstrip())
    return through_networkx("GEXF", lambda: nx.read_gexf(stream, _required_id))


def _required_id(name: str | None) -> str:
    if not name:
        raise ValueError("a node has no id, or an edge lacks an end")
    return name


def refuse_entities(text: str) -> None:
    """Entities can expand a small file past any size limit."""
    if (at := text.find("<!ENTITY")) >= 0:
        raise line_error(line_at(text, at), "XML entities are not read. Write their values out.")


def through_networkx(form: str, parse: Callable[[], nx.Graph]) -> Listing:
    try:
        with warnings.catch_warnings(action="ignore"):  # about drawing hints, such as ports
            graph = parse()
    except (GraphError, ImportError, MemoryError):
        raise
    except Exception as error:  # a malformed file can raise nearly anything in these parsers
        raise GraphError(
            f"this is not valid {form}: {relayed(error)}. Correct it, or export the graph again."
        ) from error
    node_default, edge_default = (
        default if isinstance(default := graph.graph.get(key), dict) else {}
        for key in ("node_default", "edge_default")
    )
    nodes = {str(node): node_default | data for node, data in graph.nodes(data=True)}
    if len(nodes) < len(graph):
        raise GraphError("a node id appears both as a number and as text. Spell it one way.")
    links = ((str(u), str(v), edge_default | data) for u, v, data in graph.edges(data=True))
    return Listing.of(form, links, two_way=repeat(not graph.is_directed()), nodes=nodes)
