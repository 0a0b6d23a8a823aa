"""Reading a graph file: bytes, then text, then a listing of links, then a graph."""

import os
import warnings
from dataclasses import dataclass

import networkx as nx

from distopt.errors import GraphError
from distopt.process import rare_collections
from distopt.topology.decoding import decode
from distopt.topology.formats.choice import parse_text
from distopt.topology.hints import Hints
from distopt.topology.listing import assemble
from distopt.topology.messages import printable
from distopt.topology.unpacking import read_bytes


@dataclass
class LoadedGraph:
    graph: nx.Graph
    form: str
    """How the file was read, for a person."""
    notices: list[str]


def read_graph(
    path: str | os.PathLike[str],
    *,
    directed: bool = False,
    source: str | int | None = None,
    target: str | int | None = None,
    header: bool | None = None,
    separator: str | None = None,
    comments: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    format: str | None = None,
) -> nx.Graph:
    """Read a graph file, whose format is told from its content.

    It may be an edge list, a table or an adjacency list, or in Matrix Market, DIMACS, KONECT,
    METIS, Inet, Pajek, GML, GraphML, GEXF, DOT, node-link JSON, SIF, MATPOWER, TNTP, EPANET or
    SNDlib format.

    Labels are ints if all of them are plain integers, and otherwise text as written. Further
    columns become edge attributes. Repeated links merge and self-loops are dropped, with a warning.

    Args:
        path: The file, which may be compressed, or "-" for standard input.
        directed: Return a `DiGraph` that keeps each link's direction.
        source: The column where links start: its name, or its number counted from 1.
        target: The column where links end.
        header: Whether the first row is a header or a line of counts, and so not a link.
        separator: The character between cells, or "tab" or "space".
        comments: The characters that begin a comment: "#%" unless given, "" for none.
        decimal: The decimal mark of attributes, "." or ",".
        encoding: The text encoding, such as "cp1250".
        format: For bare rows that could be more than one thing: "edgelist", "adjlist",
            "multiline-adjlist", "metis", "inet" or "sif".

    Raises:
        GraphError: The file cannot be read, or could mean two things. The message gives the line
            and the option that settles it; otherwise the options after `directed` are not needed.
    """
    hints = Hints(directed, source, target, header, separator, comments, decimal, encoding, format)
    loaded = read_file(path, hints)
    for notice in loaded.notices:
        warnings.warn(notice, stacklevel=2)
    return loaded.graph


def read_file(path: str | os.PathLike[str], hints: Hints) -> LoadedGraph:
    if not isinstance(path, str | os.PathLike):
        raise GraphError(f"Give the path of a graph file, not a {type(path).__name__}.")
    path = os.path.expanduser(path)
    name = "standard input" if path == "-" else printable(path)
    try:
        data, compressions = read_bytes(path)
        text, encoding, guesses = decode(data, hints.encoding)
        del data
        with rare_collections():
            listing = parse_text(text, path, hints)
            graph, notices = assemble(listing, hints.directed)
        if not graph:
            raise GraphError("it holds no nodes. Check that the file is whole.")
    except MemoryError:
        raise GraphError(
            f"{name}: there is not enough memory to read it. Cut it down, or use a larger machine."
        ) from None
    except GraphError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise GraphError(f"{name}{joint}{error}") from error.__cause__
    form = "; ".join([*listing.form, encoding, *compressions])
    return LoadedGraph(graph, form, [f"{name}: {notice}" for notice in guesses + notices])
