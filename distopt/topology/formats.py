"""Telling a file's format from its content, since names such as .txt and .net say little."""

import re
from collections.abc import Callable
from pathlib import PurePath

from distopt.errors import GraphError
from distopt.topology import markup, numbered, pajek
from distopt.topology.listing import Listing
from distopt.topology.options import Options
from distopt.topology.table.parse import parse_table

_HEAD = 100_000
_COMMENTS = r"(?:\s*[#%].*\n)*+\s*"
_XML = r"\s*(?:(?:<\?.*?\?>|<!--(?s:.*?)-->|<!DOCTYPE[^>\[]*(?:\[[^\]]*\])?>)\s*)*+"

_FORMATS: tuple[tuple[str, Callable[[str], Listing]], ...] = (
    (r"(?i)\s*%+\s*MatrixMarket", numbered.parse_matrix_market),
    (r"\s*%[ \t]*(sym|asym|bip)([ \t]+\w+)?[ \t]*\n", numbered.parse_konect),
    (r"(?:\s*[c%#].*\n)*+\s*p[ \t]+[a-z]+([ \t]+[0-9]{1,18}){2}\s", numbered.parse_dimacs),
    (rf"(?i){_COMMENTS}\*(vertices|network)\s", pajek.parse_pajek),
    (r"(?:\s*(?:#|(?i:creator|version|comment)\s).*\n)*+\s*graph\s*\[", markup.parse_gml),
    (rf"{_XML}<graphml", markup.parse_graphml),
    (rf"{_XML}<gexf", markup.parse_gexf),
)

_EXPORT = "Export it as an edge list, GML or GraphML."
_DOWNLOAD = "Download the raw file itself."
_FOREIGN = (
    (rf"(?i){_XML}<html|\s*<!DOCTYPE html", "a web page", _DOWNLOAD),
    (r"version https://git-lfs", "a Git LFS pointer", _DOWNLOAD),
    (r"\s*<(\?xml|\w[^>\n]*+>\s*<)", "XML, but not GraphML or GEXF", _EXPORT),
    (r'\s*(\{\s*("[^"\n]*"\s*:|\})|\[\s*[\[{\]])', "JSON", _EXPORT),
    (r"(?i)(?:\s*(?://|#).*\n)*+\s*(strict\s+)?(di)?graph\b[^{\n]*\s*\{", "Graphviz DOT", _EXPORT),
    (r"(?i)\s*dl[\s,]+n\w?\s*=", "a UCINET DL file", _EXPORT),
    (r"\s*nodedef>", "a GDF file", _EXPORT),
    (rf"{_COMMENTS}LEDA\.GRAPH", "a LEDA file", _EXPORT),
    (rf"{_COMMENTS}function\s+\w+\s*=", "MATLAB code", "Save its branch table as CSV."),
    (r">>(graph|sparse)6<<", "a graph6 file", _EXPORT),
)
# Nothing inside these tells them from an edge list.
_FOREIGN_SUFFIXES = {
    ".adjlist": "an adjacency list",
    ".lgl": "an LGL adjacency list",
    ".tgf": "Trivial Graph Format",
}


def parse(text: str, name: str, options: Options) -> Listing:
    head = text[:_HEAD] + "\n"
    for pattern, parser in _FORMATS:
        if re.match(pattern, head):
            listing = parser(text)
            if options.names_columns:
                raise GraphError(
                    f"a {listing.form[0]} file has no columns to choose from. "
                    "Leave out source and target."
                )
            return listing
    if not options.names_columns:
        for pattern, kind, remedy in _FOREIGN:
            if re.match(pattern, head):
                raise GraphError(f"this is {kind}, which is not read as a graph. {remedy}")
        for suffix in PurePath(name.lower()).suffixes:
            if suffix in _FOREIGN_SUFFIXES:
                raise GraphError(
                    f"its name marks it as {_FOREIGN_SUFFIXES[suffix]}, which is not read. "
                    f"{_EXPORT} If it is an edge list, rename it."
                )
    return parse_table(text, options)
