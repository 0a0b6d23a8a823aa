"""METIS and Chaco: a line of counts, and then on line i the neighbours of node i."""

import re
from collections import Counter

from distopt.errors import GraphError
from distopt.topology.formats.records import head_of, links_from, nodes_from, require_count
from distopt.topology.hints import Hints, say_format
from distopt.topology.listing import Listing
from distopt.topology.messages import line_at, line_error, quoted
from distopt.topology.table.rows import Rows
from distopt.topology.values import are_integers

# Nodes and links; flags for node sizes, node weights and link weights; weights for each node.
_COUNTS = re.compile(
    r"(?:\s*[%#].*\n)*+\s*([0-9]{1,9})[ \t]+([0-9]{1,18})"
    r"(?:[ \t]+([01]{1,3})(?:[ \t]+([0-9]{1,3}))?)?[ \t]*\n"
)
_TRIANGLE = 3  # so few nodes may fit by chance, and a triangle is the same read either way


def fits(text: str, hints: Hints, is_named: bool) -> bool:
    counts = _COUNTS.match(head := head_of(text))
    if not counts:
        return False
    top = _node_rows(head, counts)
    widths = top.widths - {0}
    # Uneven rows of integers are no edge list, so their faults are best told in METIS's terms.
    if is_named and len(widths) > 1 and all(map(are_integers, top.cells)):
        return True
    nodes, below = int(counts[1]), text[counts.end() :].rstrip()
    if below.count("\n") - below.count("%") - below.count("#") >= nodes:
        return False  # which settles a long edge list without a pass over its rows
    try:
        parse_metis(text, hints)
    except GraphError:
        return False
    if widths == {2} and counts[3] is None and not is_named and nodes == int(counts[2]):
        if nodes <= _TRIANGLE:
            return False
        raise line_error(
            text.count("\n", 0, counts.end()),
            "this could be a METIS file, whose rows list each node's neighbours, or an edge list "
            f"below its counts. Pass {say_format('metis')} or {say_format('edgelist')}.",
        )
    return is_named or nodes > _TRIANGLE or len(widths) > 1 or counts[3] is not None


def parse_metis(text: str, hints: Hints) -> Listing:
    counts = _COUNTS.match(text)
    if not counts:
        raise GraphError("a METIS file begins with its counts, such as '6 8' or '6 8 011'.")
    size, line = int(counts[1]), text.count("\n", 0, counts.end())
    rows = _node_rows(text, counts)
    while len(rows) > size and not rows.cells[-1]:
        del rows.cells[-1], rows.lines[-1]
    # An editor may have cut off the blank lines of isolated nodes at the end.
    if not len(rows) <= size <= 2 * len(rows):
        require_count(line, size, len(rows), "nodes")
    names, step = _layout(counts)
    nodes, arcs = Rows(), Rows()
    for node, (cells, number) in enumerate(rows, 1):
        if cells and (len(cells) < len(names) or (len(cells) - len(names)) % step):
            raise line_error(
                number, f"this lacks a weight that METIS's flags {counts[3]} promise. Add it."
            )
        nodes.append([name := str(node), *cells[: len(names)]], number)
        for start in range(len(names), len(cells), step):
            arcs.append([name, *cells[start : start + step]], number)
    links = _once_each(arcs)
    require_count(line, int(counts[2]), len(links))
    listing = links_from("METIS", links, ["weight"], two_way=True)
    listing.nodes = {str(node): {} for node in range(1, size + 1)} | nodes_from(nodes, names)
    if len(rows) < size:
        listing.notices.append(f"nodes from {len(rows) + 1:,} on have no line, and so no links.")
    return listing


def _node_rows(text: str, counts: re.Match[str]) -> Rows:
    """A row for each node, in which a blank line is a node with no links."""
    rows, first = Rows(), line_at(text, counts.end())
    for number, line in enumerate(text[counts.end() :].split("\n"), first):
        if not line.lstrip().startswith(("%", "#")):
            rows.append(line.split(), number)
    return rows


def _layout(counts: re.Match[str]) -> tuple[list[str], int]:
    """The values that begin each row, and the cells that each neighbour takes."""
    has_size, has_weights, has_link_weights = (flag == "1" for flag in (counts[3] or "").zfill(3))
    weights = has_weights * max(1, int(counts[4] or 1))
    names = ["weight"] if weights == 1 else [f"weight{index + 1}" for index in range(weights)]
    return ["size"] * has_size + names, 1 + has_link_weights


def _once_each(arcs: Rows) -> Rows:
    """Every link is listed from both of its ends, which shows that no line has slipped."""
    listings = Counter((cells[0], cells[1]) for cells in arcs.cells)
    links = Rows()
    for cells, line in arcs:
        u, v = cells[:2]
        if u == v or listings[u, v] != listings[v, u]:
            fault = "itself" if u == v else f"{quoted(v)}, which does not list it in turn"
            raise line_error(
                line,
                f"METIS node {u} lists {fault}. Check that the file is whole, with one line "
                "for each node from 1, and a blank line only for a node with no links.",
            )
        if int(u) < int(v):
            links.append(cells, line)
    return links
