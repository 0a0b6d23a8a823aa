"""Recognising a first line that counts the nodes and links below it."""

from itertools import permutations
from typing import NamedTuple

from distopt.errors import GraphError
from distopt.topology.hints import SAY_HEADER
from distopt.topology.listing import is_plain_integer
from distopt.topology.table.rows import EARLY, Rows
from distopt.topology.values import are_integers

_MAX_COUNTS = 4  # nodes, links, and such as the source and sink of a flow
_FEW_LINKS = 5  # with fewer, a link's cells too often match the counts by chance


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

    def has_links(self, links: int) -> bool:
        rows = len(self.body)
        return rows == links or (rows == 2 * links and _lists_both_ways(self.body))


def take_counts(rows: Rows) -> Counts | None:
    """Split off a line such as `n m` or `n n m`, or `n` and `m` on two, if the rest bears it out.

    Raises where the line could as well be a link, or where it shows that links are missing.
    """
    taken = 2 if [len(row) for row in rows.cells[:2]] == [1, 1] else 1
    # Counts are often set apart by a space, whatever separates the cells below.
    cells = [word for row in rows.cells[:taken] for cell in row for word in cell.split()]
    body = rows[taken:]
    if not body or len(body.cells[0]) < 2 or len(cells) > _MAX_COUNTS or not are_integers(cells):
        return None
    numbers = [int(cell) for cell in cells]
    if min(numbers[:2]) < 1 or min(numbers) < 0:
        return None
    could_be_link = taken == 1 and len(rows.cells[0]) in body[:EARLY].widths
    if len(cells) > 2:  # numbers are no link among names
        could_be_link &= any(map(is_plain_integer, body[:EARLY].column(0)))
    if could_be_link and not _may_count_rows(numbers, body):
        return None
    names = body.distinct(0, 1) - {""}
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
        case [n, columns, m] if m == len(body) and _is_matrix_size(rows, below, n, columns):
            return Counts(n, body)
        case [m, n] if len(body) == m > n and below.has_exactly(n):
            return Counts(n, body)
        case [m, n, again] if len(body) == m > highest and below.has_exactly(n) and n == again:
            return Counts(n, body)
        case [n, m] if _are_counts(rows, below, n, m, could_be_link):
            return Counts(n, body)
        case [_, _, _, *_]:
            return _counts_among(numbers, rows, below, could_be_link)
    return None


def _may_count_rows(numbers: list[int], body: Rows) -> bool:
    """Settles most edge lists without a pass over their rows."""
    if any(len(body) in (number, 2 * number) for number in numbers):
        return True
    # Counts that the rows do not bear out are noticed only by being above every node's number.
    return max(numbers[:2]) > _largest(body[:EARLY].distinct(0, 1))


def _counts_among(
    numbers: list[int], rows: Rows, below: _Below, could_be_link: bool
) -> Counts | None:
    """Three or four numbers, of which any two may count the nodes and the links."""
    # Beside the two counts there usually stands one of them again, or a flag.
    is_padded = len(set(numbers) - {0, 1}) <= 2
    for n, m in permutations(numbers, 2):
        leads = [n, m] in (numbers[:2], numbers[1::-1])
        has_n_nodes = below.has_exactly(n) or ([n, m] == numbers[:2] and below.fits_in(n))
        is_telling = m >= _FEW_LINKS or (leads and below.has_exactly(n) and m > 2)
        if has_n_nodes and is_telling and below.has_links(m):
            if not could_be_link:
                return Counts(n, below.body)
            if m > below.highest or is_padded:
                raise _link_or_counts(rows, m)
        if leads and below.has_exactly(n) and m - 1 > below.highest >= _FEW_LINKS:
            raise _cut_short(rows, n, m, below)
    return None


def _is_matrix_size(rows: Rows, below: _Below, height: int, width: int) -> bool:
    if height == width:
        return below.fits_in(height)
    corner = [_largest(below.body.distinct(index)) for index in (0, 1)]
    if [height, width] == corner and len(below.body) > _FEW_LINKS:
        raise rows.row(0).error(
            "could be a link, or the size of a matrix whose rows and columns "
            f"are different things. {SAY_HEADER}"
        )
    return False


def _are_counts(rows: Rows, below: _Below, n: int, m: int, could_be_link: bool) -> bool:
    body = below.body
    if not (below.has_links(m) and below.fits_in(n)):
        if below.has_exactly(n) and (not could_be_link or m > below.highest >= _FEW_LINKS):
            raise _cut_short(rows, n, m, below)
        return False
    if not could_be_link or n == m or (below.has_exactly(n) and m > below.highest):
        return True
    if m == 1 or (m < _FEW_LINKS and not below.has_exactly(n)):  # in so few rows, a coincidence
        return False
    if rows.cells[0] in body.cells or rows.cells[0][::-1] in body.cells:
        return True  # as a link it would only repeat another
    raise _link_or_counts(rows, m)


def _cut_short(rows: Rows, n: int, m: int, below: _Below) -> GraphError:
    return rows.row(0).error(
        f"seems to count {n:,} nodes and {m:,} links, but {len(below.body):,} "
        f"rows follow. Check that the file is whole. {SAY_HEADER}",
    )


def _link_or_counts(rows: Rows, m: int) -> GraphError:
    return rows.row(0).error(
        f"could be a link, or could count the nodes and the {m:,} links below it. {SAY_HEADER}"
    )


def _largest(cells: set[str]) -> int:
    return max(map(int, filter(is_plain_integer, cells)), default=0)


def _lists_both_ways(body: Rows) -> bool:
    links = set(zip(body.column(0), body.column(1), strict=True))
    return all((v, u) in links for u, v in links)
