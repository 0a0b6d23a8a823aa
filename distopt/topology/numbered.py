"""Formats that number their nodes and declare their size: Matrix Market, DIMACS and KONECT."""

import re
from itertools import repeat

from distopt.errors import GraphError
from distopt.topology.listing import Listing
from distopt.topology.messages import line_error
from distopt.topology.table.rows import Rows
from distopt.topology.values import are_integers, by_row, convert_columns

_CHECK_WHOLE = "Check that the file is whole, or correct that line."


def parse_matrix_market(text: str) -> Listing:
    banner = text.lstrip().partition("\n")[0].lower()
    if "coordinate" not in banner:
        raise line_error(
            1,
            "this is a dense adjacency matrix, not a list of links. Write it in coordinate form: "
            "scipy.io.mmwrite(path, scipy.sparse.coo_array(matrix)).",
        )
    rows = _rows(text, "%#")
    if not rows or len(rows.cells[0]) != 3 or not are_integers(rows.cells[0]):
        raise line_error(
            rows.lines[0] if rows else 1,
            "the size line is missing. Add 'rows columns entries' below the comments.",
        )
    (height, width, entries), body = map(int, rows.cells[0]), rows.after(1)
    if height != width:
        raise line_error(
            rows.lines[0],
            f"the matrix is {height} by {width}, so its rows and columns are not the same nodes. "
            "Give a square matrix, or an edge list that names the two kinds of node apart.",
        )
    if entries != len(body):
        raise line_error(
            rows.lines[0],
            f"{entries:,} entries are declared, but {len(body):,} follow. {_CHECK_WHOLE}",
        )
    names = ["weight", "imaginary"] if "complex" in banner else ["weight"]
    is_symmetric = "symmetric" in banner or "hermitian" in banner
    listing = _listing("Matrix Market", body, names, height, two_way=is_symmetric)
    _require_even_rows(body)
    return listing


def parse_dimacs(text: str) -> Listing:
    rows = _rows(text, "c%#")
    problem = rows.cells[0]
    nodes, links = int(problem[2]), int(problem[3])
    body = Rows([], [])
    for line, row in zip(rows.lines[1:], rows.cells[1:], strict=True):
        if row[0] in ("n", "v"):  # a node's supply, weight or position
            continue
        body.cells.append(row[1:] if row[0] in ("a", "e") else row)  # PACE drops the letter
        body.lines.append(line)
    # Published colouring instances count each link once or twice, whichever way they list it.
    if links != len(body) and (problem[1] == "sp" or links not in (len(body) * 2, len(body) / 2)):
        raise line_error(
            rows.lines[0],
            f"{links:,} links are declared, but {len(body):,} follow. {_CHECK_WHOLE}",
        )
    names = {"max": ["capacity"], "min": ["lower", "capacity", "cost"]}.get(problem[1], ["weight"])
    has_arcs = any(row[0] == "a" for row in rows.cells)
    listing = _listing("DIMACS", body, names, nodes, two_way=not has_arcs)
    _require_even_rows(body)
    return listing


def parse_konect(text: str) -> Listing:
    kind = text.lstrip("% \t\n")[:3]
    body = _rows(text, "%#")
    listing = _listing("KONECT", body, ["weight", "time"], nodes=0, two_way=kind == "sym")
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


def _rows(text: str, comment_marks: str) -> Rows:
    rows = Rows([], [])
    for number, line in enumerate(text.split("\n"), 1):
        cells = line.split(maxsplit=20)
        if cells and cells[0][0] not in comment_marks:
            rows.cells.append(cells)
            rows.lines.append(number)
    return rows


def _listing(form: str, body: Rows, names: list[str], nodes: int, two_way: bool) -> Listing:
    if not body:
        raise GraphError(f"this {form} file holds no links. Check that it is whole.")
    sources, targets = body.column(0), body.column(1)
    unfit = {
        end
        for end in {*sources, *targets}
        if not are_integers([end]) or (nodes and not 0 <= int(end) <= nodes)
    }
    if unfit:
        row = next(i for i in range(len(body)) if sources[i] in unfit or targets[i] in unfit)
        limit = f" up to {nodes:,}" if nodes else ""
        raise line_error(
            body.lines[row],
            f"a {form} link needs two node numbers{limit}, not {body.shown(row)}. "
            "Complete the row or delete it.",
        )
    further = range(2, max(map(len, body.cells)))
    names = names + [f"column{index + 1}" for index in further][len(names) :]
    columns = {names[index - 2]: body.column(index) for index in further}
    values, notices = convert_columns(columns, body.lines, ".", " ")
    return Listing(
        [form],
        sources,
        targets,
        by_row(values) if values else None,
        two_way=repeat(two_way),
        declared_nodes=nodes,
        notices=notices,
    )


def _require_even_rows(body: Rows) -> None:
    """In `1 5`, among rows such as `1 2 5`, the weight would pass for the missing end."""
    width = max(map(len, body.cells))
    for row, cells in enumerate(body.cells):
        if len(cells) < width:
            raise line_error(
                body.lines[row],
                f"{body.shown(row)} has {len(cells)} numbers, but other links have {width}. "
                "Complete the row or delete it.",
            )
