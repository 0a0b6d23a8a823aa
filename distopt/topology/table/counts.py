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


class _Below(NamedTuple):
    """The rows under the line in question, and their nodes."""

    body: Rows
    names: set[str]
    highest: int

    def has_exactly(self, nodes: int) -> bool:
        return nodes in (len(self.names), self.highest + ("0" in self.names))

    def fits_in(self, nodes: int) -> bool:
        return self.has_exactly(nodes) or nodes >= max(self.highest, len(self.names))


def take_counts(rows: Rows) -> Counts | None:
    """Split off `n m`, `n n m`, or `n` and `m` on lines of their own, if the rest bears them out.

    Raises where the line could as well be a link, or where it shows that links are missing.
    """
    taken = 2 if [len(row) for row in rows.cells[:2]] == [1, 1] else 1
    cells = [cell for row in rows.cells[:taken] for cell in row]
    if (
        len(rows) <= taken
        or len(rows.cells[taken]) < 2
        or len(cells) > 3
        or not are_integers(cells)
    ):
        return None
    numbers = [int(cell) for cell in cells]
    if min(numbers) < 1:
        return None
    body = rows.after(taken)
    could_be_link = taken == 1 and len(cells) == len(body.cells[0])
    if could_be_link and not _may_count_rows(numbers, body):
        return None
    names = {*body.column(0), *body.column(1)} - {""}
    is_numbered = bool(names) and are_integers(names)
    if could_be_link and is_numbered and min(map(int, names)) < 0:
        return None  # files that count their nodes number them from 0 or 1
    highest = max(map(int, names)) if is_numbered else len(names)
    below = _Below(body, names, highest)

    match numbers:
        case [n] if below.has_exactly(n):
            return Counts(n, body)
        case [m] if m == len(body):
            return Counts(0, body)
        case [n, columns, m] if m == len(body):
            return Counts(n, body) if _is_matrix_size(rows, below, n, columns) else None
        case [m, n] if len(body) == m > n and below.has_exactly(n):
            return Counts(n, body)
        case [n, m] if _are_counts(rows, below, n, m, could_be_link):
            return Counts(n, body)
    return None


def _may_count_rows(numbers: list[int], body: Rows) -> bool:
    """Settles most edge lists without a pass over their rows."""
    if len(body) in (*numbers, 2 * numbers[-1]):
        return True
    # Counts that the rows do not bear out are noticed only by being above every node's number.
    early = [cell for row in body.cells[:1000] for cell in row]
    return len(numbers) == 2 and numbers[1] > _largest(early)


def _is_matrix_size(rows: Rows, below: _Below, height: int, width: int) -> bool:
    if height == width:
        return below.fits_in(height)
    corner = [_largest(below.body.column(index)) for index in (0, 1)]
    if [height, width] == corner and len(below.body) > 5:
        raise line_error(
            rows.lines[0],
            f"{rows.shown(0)} could be a link, or the size of a matrix whose rows and columns "
            f"are different things. {SAY_HEADER}",
        )
    return False


def _are_counts(rows: Rows, below: _Below, n: int, m: int, could_be_link: bool) -> bool:
    _refuse_metis(rows, n, m)
    body = below.body
    has_m_links = len(body) == m or (len(body) == 2 * m and _lists_both_ways(body))
    if not (has_m_links and below.fits_in(n)):
        if below.has_exactly(n) and (not could_be_link or m > below.highest >= 5):
            raise line_error(
                rows.lines[0],
                f"{rows.shown(0)} seems to count {n:,} nodes and {m:,} links, but {len(body):,} "
                f"rows follow. Check that the file is whole. {SAY_HEADER}",
            )
        return False
    if not could_be_link or n == m or (below.has_exactly(n) and m > below.highest):
        return True
    if m == 1 or (m < 5 and not below.has_exactly(n)):  # in so few rows, a coincidence
        return False
    if rows.cells[0] in body.cells or rows.cells[0][::-1] in body.cells:
        return True  # as a link it would only repeat another
    raise line_error(
        rows.lines[0],
        f"{rows.shown(0)} could be a link, or could count the nodes and the {m:,} links below "
        f"it. {SAY_HEADER}",
    )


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
