"""The Inet generator's files: a line of counts, a line for each node, and then the links."""

from distopt.errors import GraphError
from distopt.topology.formats.records import (
    head_of,
    links_from,
    nodes_from,
    require_count,
    require_even_rows,
    require_listed_ends,
    split_rows,
)
from distopt.topology.hints import Hints
from distopt.topology.listing import Listing
from distopt.topology.table.rows import Rows
from distopt.topology.values import are_integers


def fits(text: str, hints: Hints, is_named: bool) -> bool:
    top = split_rows(head_of(text), hints.comment_marks)
    if len(top) < 3 or not _has_counts(top):
        return False
    size, links = map(int, top.cells[0])
    nodes = top[1 : size + 1]
    first = int(top.cells[1][0] == "1")
    ids = [str(first + index) for index in range(len(nodes))]
    if size < 2 or nodes.column(0) != ids or nodes.widths != {3}:
        return False
    # In an edge list that happens to begin so, the second column holds nodes and not positions.
    is_position = any(not x.isdecimal() or int(x[:18]) > size for x in nodes.column(1))
    rows = len(split_rows(text, hints.comment_marks)) - 1
    if rows == links:
        return False
    return is_named or is_position or rows == size + links != 2 * links


def parse_inet(text: str, hints: Hints) -> Listing:
    rows = split_rows(text, hints.comment_marks)
    if not rows or not _has_counts(rows):
        raise GraphError("an Inet file begins with its counts of nodes and links, such as '6 7'.")
    size, links = map(int, rows.cells[0])
    nodes, body = rows[1 : size + 1], rows[size + 1 :]
    require_count(rows.lines[0], size, len(nodes), "Inet nodes")
    require_count(rows.lines[0], links, len(body), "Inet links")
    require_even_rows(body)
    listing = links_from("Inet", body, ["weight"], two_way=True)
    listing.nodes = nodes_from(nodes, ["x", "y"])
    require_listed_ends(body, listing.nodes)
    return listing


def _has_counts(rows: Rows) -> bool:
    first = rows.cells[0]
    return len(first) == 2 and are_integers(first) and min(map(int, first)) >= 0
