"""Telling a file's format from its content, since names such as .txt and .net say little."""

import re
from collections.abc import Callable
from pathlib import PurePath

from distopt.errors import GraphError
from distopt.topology.formats import (
    adjacency,
    dot,
    epanet,
    inet,
    markup,
    matpower,
    metis,
    node_link,
    numbered,
    pajek,
    sif,
    sndlib,
    tntp,
)
from distopt.topology.formats.records import HEAD
from distopt.topology.hints import Hints, say_format
from distopt.topology.listing import Listing
from distopt.topology.table.parse import parse_table

_COMMENTS = r"(?:\s*[#%].*\n)*+\s*"
_C_COMMENTS = r"(?:\s*(?:(?://|#).*\n|/\*(?s:.*?)\*/))*+\s*"
_XML = r"\s*(?:(?:<\?.*?\?>|<!--(?s:.*?)-->|<!DOCTYPE[^>\[]*(?:\[[^\]]*\])?>)\s*)*+"
_BLOCK = r"\{(?!'|\}\n.)"  # and not networkx's dictionary, after a node called graph
_ANY_LINE = r"(?:.*+\n)*?[ \t]*+"

# Formats that announce themselves.
_SIGNATURES: tuple[tuple[str, Callable[[str], Listing]], ...] = (
    (r"(?i)\s*%+\s*MatrixMarket", numbered.parse_matrix_market),
    (r"\s*%[ \t]*(sym|asym|bip)([ \t]+\w+)?[ \t]*\n", numbered.parse_konect),
    (r"(?:\s*[c%#].*\n)*+\s*p[ \t]+[a-z]+([ \t]+[0-9]{1,18}){2}\s", numbered.parse_dimacs),
    (rf"(?i){_COMMENTS}\*(vertices|network)\s", pajek.parse_pajek),
    (r"(?:\s*(?:#|(?i:creator|version|comment)\s).*\n)*+\s*graph\s*\[", markup.parse_gml),
    (rf"{_XML}<graphml", markup.parse_graphml),
    (rf"{_XML}<gexf", markup.parse_gexf),
    (rf"{_XML}<network\b(?s:.*?)<networkStructure", sndlib.parse_xml),
    (rf"{_COMMENTS}(\?SNDlib|(META|NODES)[ \t]*\([ \t]*\n)", sndlib.parse_native),
    (r'(?:\s*(?://|```).*\n)*+\s*\{\s*("[^"\n]*"\s*:|\})', node_link.parse_node_link),
    (rf"(?i){_C_COMMENTS}(strict\s+)?(di)?graph\b[^{{\n]*{_C_COMMENTS}{_BLOCK}", dot.parse_dot),
    (rf"(?i){_ANY_LINE}<(NUMBER OF (ZONES|NODES|LINKS)|END OF METADATA)>", tntp.parse_tntp),
    (rf"(?i){_ANY_LINE}\[(JUNCTIONS|PIPES)\]\s*[;\n]", epanet.parse_epanet),
    (rf"{_ANY_LINE}(\w+\.)?(bus|branch)[ \t]*=[ \t]*\[", matpower.parse_matpower),
)

# Formats that, like an edge list, are bare rows of names and numbers, by their names for format=.
# Each has a test of whether a file is of its shape, which asks less if the suffix agrees.
_SHAPES: dict[str, tuple[Callable[..., bool], Callable[[str, Hints], Listing], set[str]]] = {
    "metis": (metis.fits, metis.parse_metis, {".graph", ".mgraph", ".metis"}),
    "inet": (inet.fits, inet.parse_inet, {".inet"}),
    "multiline-adjlist": (adjacency.fits_multiline, adjacency.parse_multiline, adjacency.SUFFIXES),
    "sif": (sif.fits, sif.parse_sif, {".sif"}),
    "adjlist": (adjacency.fits, adjacency.parse_adjacency, adjacency.SUFFIXES),
}

_EXPORT = "Export it as an edge list, GML or GraphML."
_DOWNLOAD = "Download the raw file itself."
_FOREIGN = (
    (rf"(?i){_XML}<html|\s*<!DOCTYPE html", "a web page", _DOWNLOAD),
    (r"version https://git-lfs", "a Git LFS pointer", _DOWNLOAD),
    (r"\s*<(\?xml|\w[^>\n]*+>\s*<)", "XML, but not GraphML, GEXF or SNDlib", _EXPORT),
    (r"\s*\[\s*[\[{\]]", "JSON, but not in node-link form", _EXPORT),
    (r"(?i)\s*dl[\s,]+n\w?\s*=", "a UCINET DL file", _EXPORT),
    (r"\s*nodedef>", "a GDF file", _EXPORT),
    (rf"{_COMMENTS}LEDA\.GRAPH", "a LEDA file", _EXPORT),
    (
        rf"{_COMMENTS}function\s+(\w+|\[.*\])\s*=",
        "MATLAB code with no table of buses",
        "Write the case out with MATPOWER's savecase.",
    ),
    (r">>(graph|sparse)6<<", "a graph6 file", _EXPORT),
)
# Nothing inside these tells them from an edge list.
_FOREIGN_SUFFIXES = {".lgl": "an LGL adjacency list", ".tgf": "Trivial Graph Format"}


def parse_text(text: str, name: str, hints: Hints) -> Listing:
    if hints.format in _SHAPES:
        return _SHAPES[hints.format][1](text, hints)
    if hints.format == "edgelist":
        return parse_table(text, hints)
    head = text[:HEAD] + "\n"
    for pattern, parser in _SIGNATURES:
        # Whoever makes comments of TNTP's <metadata> means to read the rest as a table.
        is_waived = parser is tntp.parse_tntp and "<" in hints.comment_marks
        if re.match(pattern, head) and not is_waived:
            listing = parser(text)
            if hints.names_columns:
                raise GraphError(
                    f"a {listing.form[0]} file has no columns to choose from. "
                    "Leave out source and target."
                )
            return listing
    if hints.names_columns:
        return parse_table(text, hints)
    suffixes = PurePath(name.lower()).suffixes
    _refuse_foreign(head, suffixes)
    for shape, (fits, _, own_suffixes) in _SHAPES.items():
        is_named = not own_suffixes.isdisjoint(suffixes)
        if hints.header is None and fits(text, hints, is_named):
            return _parse_guessed(shape, text, hints, is_named)
    return parse_table(text, hints)


def _parse_guessed(shape: str, text: str, hints: Hints, is_named: bool) -> Listing:
    otherwise = f"If it is an edge list, pass {say_format('edgelist')}."
    try:
        listing = _SHAPES[shape][1](text, hints)
    except GraphError as error:
        raise GraphError(f"{error} {otherwise}") from None
    # The other formats have counts, which bear the guess out.
    if shape in ("adjlist", "sif") and not (is_named or adjacency.NETWORKX_HEADER.match(text)):
        listing.notices.append(
            f"its rows look like {listing.form[0]}, and are read so. {otherwise}"
        )
    return listing


def _refuse_foreign(head: str, suffixes: list[str]) -> None:
    for pattern, kind, remedy in _FOREIGN:
        if re.match(pattern, head):
            raise GraphError(f"this is {kind}, which is not read as a graph. {remedy}")
    for suffix in suffixes:
        if suffix in _FOREIGN_SUFFIXES:
            raise GraphError(
                f"its name marks it as {_FOREIGN_SUFFIXES[suffix]}, which is not read. "
                f"{_EXPORT} If it is an edge list, pass {say_format('edgelist')}."
            )
