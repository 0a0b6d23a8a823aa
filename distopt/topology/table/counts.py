"""Recognising a first line that counts the nodes and links below it."""

from typing import NamedTuple

from distopt.topology.listing import is_plain_integer
from distopt.topology.messages import line_error
from distopt.topology.options import SAY_HEADER
from distopt.topology.table.rows import Rows
from distopt.topology.values import are_integers


class Counts(NamedTuple):
    nodes: int
    body: Rows


def take_counts(rows: Rows) -> Counts | None:
    """Split off `n m`, `n n m`, or `n` and `m` on lines of their own, if the rest bears them out.

    Raises where the line could as well be a link, or where it shows that links are missing.
    """
    taken = 2 if [len(row) for row in rows.cells[:2]] == [1, 1] else 1
    cells = [cell for row in rows.cells[:taken] for cell in row]
    if len(rows) <= taken or len(cells) > 3 or not are_integers(cells):
        return None
    numbers = [int(cell) for cell in cells]
    if min(numbers) < 1:  # most edge lists are settled here, without a pass over their rows
        return None
    body = rows.after(taken)
    names = {*body.column(0), *body.column(1)} - {""}
    highest = max(map(int, names)) if names and are_integers(names) else len(names)
    exact = {len(names), highest + ("0" in names)}
    fits_rows = taken == 1 and len(cells) == len(body.cells[0])

    match numbers:
        case [n]:
            return Counts(n * (n in exact), body) if n in exact or n == len(body) else None
        case [n, columns, m] if n == columns and m == len(body) and n >= highest:
            return Counts(n, body)
        case [n, columns, m] if m == len(body) and max(n, columns) == highest:
            is_corner = [n, columns] == [_largest(body.column(index)) for index in (0, 1)]
            if not fits_rows or (is_corner and m > 5):
                raise line_error(
                    rows.lines[0],
                    f"{rows.shown(0)} could be a link, or the size of a matrix whose rows and "
                    f"columns are different things. {SAY_HEADER}",
                )
            return None
        case [m, n] if m == len(body) != n and n in exact and not names >= set(cells):
            pass
        case [n, m]:
            pass
        case _:
            return None

    _refuse_metis(rows, n, m)
    agrees = len(body) in (m, 2 * m) and n >= max(highest, len(names))
    if agrees and len(body) != m:
        agrees = _lists_both_ways(body)
    if agrees and fits_rows and names.issuperset([str(m)]) and n != m:
        # Either reading gives the same graph if the link is there anyway.
        if cells in body.cells or cells[::-1] in body.cells:
            return Counts(n, body) if n in exact else None
        if n not in exact:
            return None
        raise line_error(
            rows.lines[0],
            f"{rows.shown(0)} could be a link, or could count the {n} nodes and {m} links "
            f"below it. {SAY_HEADER}",
        )
    if agrees:
        return Counts(n, body)
    if n in exact and (not fits_rows or (m > n >= 5 and str(m) not in names)):
        raise line_error(
            rows.lines[0],
            f"{rows.shown(0)} seems to count {n:,} nodes and {m:,} links, but {len(body):,} "
            f"rows follow. Check that the file is whole. {SAY_HEADER}",
        )
    return None


def _largest(cells: list[str]) -> int:
    return max((int(cell) for cell in set(cells) if is_plain_integer(cell)), default=0)


def _lists_both_ways(body: Rows) -> bool:
    links = set(zip(body.column(0), body.column(1), strict=True))
    return all((v, u) in links for u, v in links)


def _refuse_metis(rows: Rows, n: int, m: int) -> None:
    """METIS has the same first line, but row i then lists the neighbours of node i."""
    if n < 4 or len(rows) != n + 1:
        return
    links = {(str(i), cell) for i, row in enumerate(rows.cells[1:], 1) for cell in row}
    if len(links) == 2 * m and all(u != v and (v, u) in links for u, v in links):
        raise line_error(
            rows.lines[0],
            "this looks like a METIS file, whose rows list each node's neighbours. Rewrite it "
            "with one link on each line, or pass header=True (--header) if it has that already.",
        )
