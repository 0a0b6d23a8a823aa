"""Formats that number their nodes and declare their size: Matrix Market, DIMACS and KONECT."""

import re

from distopt.topology.formats.records import (
    links_from,
    require_count,
    require_even_rows,
    split_rows,
)
from distopt.topology.listing import Listing, is_plain_integer
from distopt.topology.messages import line_error
from distopt.topology.table.rows import Rows
from distopt.topology.values import are_integers


def parse_matrix_market(text: str) -> Listing:
    banner = text.lstrip().partition("\n")[0].lower()
    if "coordinate" not in banner:
        raise line_error(
            1,
            "this is a dense adjacency matrix, not a list of links. Write it in coordinate form: "
            "scipy.io.mmwrite(path, scipy.sparse.coo_array(matrix)).",
        )
    rows = split_rows(text, "%#")
    if not rows or len(rows.cells[0]) != 3 or not are_integers(rows.cells[0]):
        raise line_error(
            rows.lines[0] if rows else 1,
            "the size line is missing. Add 'rows columns entries' below the comments.",
        )
    (height, width, entries), body = map(int, rows.cells[0]), rows[1:]
    if height != width:
        raise line_error(
            rows.lines[0],
            f"the matrix is {height} by {width}, so its rows and columns are not the same nodes. "
            "Give a square matrix, or an edge list that names the two kinds of node apart.",
        )
    require_count(rows.lines[0], entries, len(body), "entries")
    names = ["weight", "imaginary"] if "complex" in banner else ["weight"]
    is_symmetric = "symmetric" in banner or "hermitian" in banner
    listing = numbered_links("Matrix Market", body, names, height, two_way=is_symmetric)
    require_even_rows(body)
    return listing


def parse_dimacs(text: str) -> Listing:
    rows = split_rows(text, "c%#")
    problem = rows.cells[0]
    nodes, links = int(problem[2]), int(problem[3])
    body = Rows()
    for row, line in rows[1:]:
        if row[0] not in ("n", "v"):  # those give a node's supply, weight or position
            body.append(row[1:] if row[0] in ("a", "e") else row, line)  # PACE drops the letter
    # Published colouring instances count each link once or twice, whichever way they list it.
    if problem[1] == "sp" or links not in (len(body) * 2, len(body) / 2):
        require_count(rows.lines[0], links, len(body))
    names = {"max": ["capacity"], "min": ["lower", "capacity", "cost"]}.get(problem[1], ["weight"])
    has_arcs = "a" in rows.column(0)
    listing = numbered_links("DIMACS", body, names, nodes, two_way=not has_arcs)
    require_even_rows(body)
    return listing


def parse_konect(text: str) -> Listing:
    kind = text.lstrip("% \t\n")[:3]
    body = split_rows(text, "%#")
    listing = numbered_links("KONECT", body, ["weight", "time"], nodes=0, two_way=kind == "sym")
    size = re.match(r"\s*%.*\n%[ \t]*([0-9]{1,18})([ \t]+[0-9]+){2}[ \t]*\n", text)
    if size and int(size[1]) != len(body):
        listing.notices.append(
            f"line 2 declares {int(size[1]):,} links, but {len(body):,} follow. "
            "Check that the file is whole."
        )
    if kind == "bip":
        listing.form.append("two id spaces, labelled L1, L2, ... and R1, R2, ...")
        listing.sources = ["L" + name for name in listing.sources]
        listing.targets = ["R" + name for name in listing.targets]
        for side, names in enumerate((listing.sources, listing.targets)):
            listing.nodes |= {name: {"bipartite": side} for name in dict.fromkeys(names)}
    return listing


def numbered_links(form: str, body: Rows, names: list[str], nodes: int, two_way: bool) -> Listing:
    """`links_from`, for ends that must be numbers: up to `nodes`, unless that is 0."""
    listing = links_from(form, body, names, two_way)
    listing.declared_nodes = nodes
    ends = body.distinct(0, 1)
    fit = {end for end in filter(is_plain_integer, ends) if not nodes or 0 <= int(end) <= nodes}
    if row := body.first_at(ends - fit):
        limit = f" up to {nodes:,}" if nodes else ""
        raise line_error(
            row.line,
            f"a {form} link needs two node numbers{limit}, not {row}. "
            "Complete the row or delete it.",
        )
    return listing
