"""Telling what stands above the first link: a title, a header or a line of counts."""

import re
from dataclasses import dataclass, field

from distopt.topology.hints import SAY_HEADER, SPACES, Hints
from distopt.topology.messages import counted, listed
from distopt.topology.table.counts import take_counts
from distopt.topology.table.names import best_pairs, is_known_header, named_columns
from distopt.topology.table.rows import EARLY, Rows, split_line
from distopt.topology.values import are_integers, are_numbers, is_missing, is_number, words_among

_MAX_TITLE_ROWS = 30  # room for the notes above a spreadsheet's table
_HEADER_COMMENTS = 3  # a header in a comment is among the last ones above the rows
_MIDDLE_ROWS = 100  # from halfway down, where neither a title nor a total stands
_JUDGED_COLUMNS = 50  # each takes a pass over the early rows
_MANY_LINKS = 10  # among so many, a first link would share a name or a shape with some other
_IF_LINK = "If it is a link, pass header=False (--no-header)."


@dataclass
class LinkTable:
    body: Rows
    separator: str
    header: list[str] | None = None
    header_line: int = 0
    declared_nodes: int = 0
    form: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def take_preamble(table: LinkTable, comments: dict[int, str], hints: Hints) -> None:
    """Leave only the links in the body of `table`."""
    if hints.header is False:
        return
    rows = table.body
    if (start := _find_header(rows, hints)) is not None:
        _take_header(table, start)
    elif not _take_commented_header(table, comments, hints):
        titles = _count_titles(rows)
        _take_first_row(table, titles, comments, hints)
        if titles and not hints.header and table.header is None:
            table.notices.append(f"line {rows.lines[0]}, {rows.row(0)}, is skipped as a title.")


def _take_first_row(table: LinkTable, titles: int, comments: dict[int, str], hints: Hints) -> None:
    """Below the titles stands a header of unfamiliar names, a line of counts, or a link."""
    rest = table.body[titles:]
    cells, line = first = rest.row(0)
    taken = f"line {line}, {first}, is taken as"
    # pandas writes no comments, and seldom spaces. Many a list with those begins with 0 1.
    is_like_pandas = table.separator != SPACES and not any(above < line for above in comments)
    if hints.header and (titles == 0 or _stands_out(rest)):
        if are_integers(" ".join(cells).split()) and not _is_range(cells):
            table.body = rest[1:]
        else:
            _take_header(table, titles)
    elif counts := take_counts(rest):
        table.declared_nodes, table.body = counts
        table.form.append("a first line of counts")
        if len(cells) == len(table.body.cells[0]):
            table.notices.append(f"{taken} counts. {_IF_LINK}")
    elif _is_pandas_header(rest, is_like_pandas) or _is_unknown_header(rest):
        _take_header(table, titles)
        table.notices.append(f"{taken} a header. {_IF_LINK}")
    else:
        table.body = rest
        if len(rest) > 1 and _is_range(cells) and (is_like_pandas or cells[2:]):
            table.notices.append(
                f"{taken} a link. If pandas wrote it as the columns' names, pass "
                "header=True (--header); header=False (--no-header) says that it is a link."
            )


def _take_header(table: LinkTable, start: int) -> None:
    header, line = table.header, table.header_line = table.body.row(start)
    table.form += [f"{counted(start, 'title line')} skipped"] * (start > 0)
    table.form.append(f"header on line {line}")
    # Files that were joined end to end repeat their header, but pandas' 0,1 can also be a link.
    body = table.body[start + 1 :]
    is_link = _is_range(header) and are_integers(body[:1].column(0))
    table.body = body if is_link else body.without(header)


def _find_header(rows: Rows, hints: Hints) -> int | None:
    """The row that names the end columns, if only titles stand above it."""
    top = rows.cells[:_MAX_TITLE_ROWS]
    found = [i for i, row in enumerate(top) if named_columns(row, hints)]
    if found and not (is_number(str(hints.source)) and is_number(str(hints.target))):
        return found[0]
    found = [i for i, row in enumerate(top) if is_known_header(row)]
    if not found:
        return None
    # The title "Links from A to B" passes for a header, but is wider than the one below it.
    start = found[0]
    if found[1:2] == [start + 1] and len(top[start]) > len(top[start + 1]):
        start += best_pairs(top[start + 1])[0].role in ("from", "source", "src")

    header, pair = top[start], best_pairs(top[start])[0]
    ends = [header[pair.source], header[pair.target]]
    below = rows[start + 1 :].without(header)
    names = below.distinct(pair.source, pair.target) - {""}
    above = [row for row in top[:start] if len(row) > 1]
    known = names.union(*(row[:2] for row in above))
    recurs = not known.isdisjoint(ends)
    follows_links = any(_is_link(row, names.union(ends)) for row in above)
    if not follows_links and (hints.header or _stands_out(rows[start:])):
        return start
    if _shaped_like(ends, known) or (recurs and (follows_links or _differ_in_last(*ends))):
        return None  # node1,node2 beside node2,node3
    if follows_links:
        raise rows.row(start).error(
            "looks like a header, but a row above it looks like a link. "
            "Delete one or the other, or pass header=False (--no-header) if all are links."
        )
    if recurs:
        nodes = listed([name for name in ends if name in known])
        raise rows.row(start).error(
            f"could be a header or a link, as {nodes} is also a node. {SAY_HEADER}"
        )
    return start


def _take_commented_header(table: LinkTable, comments: dict[int, str], hints: Hints) -> bool:
    """SNAP and numpy put the header in a comment above the data."""
    rows, width = table.body, table.body[:_MAX_TITLE_ROWS].width
    for line in [line for line in comments if line < rows.lines[0]][::-1][:_HEADER_COMMENTS]:
        text = re.sub(r"(?i)^[#%\s]*((columns|fields|format)\s*:\s*)?", "", comments[line])
        for mark in (table.separator, ",", SPACES):
            header = split_line(text, mark, '"')
            if len(header) == width and (named_columns(header, hints) or is_known_header(header)):
                if hints.header or take_counts(rows):
                    return False
                table.header, table.header_line = header, line
                table.form.append(f"header in the comment on line {line}")
                return True
    return False


def _count_titles(rows: Rows) -> int:
    """Rows at the top that are text of another shape than the table, and name none of its nodes."""
    count, width = 0, len(rows.cells[-1])
    for row in rows.cells[: min(_MAX_TITLE_ROWS, len(rows) - 1)]:
        filled = [cell for cell in row if cell]
        if all(map(is_number, " ".join(filled).split())) or width < 2:
            break
        is_like_rows = len(row) in (width, width - 1) or is_number(filled[0])
        if len(filled) > 1 and (is_like_rows or not _has_numbered_ends(rows)):
            break
        if any(filled[0] in below[:2] for below in rows.cells[count + 1 :]):
            break
        count += 1
    return count


def _has_numbered_ends(rows: Rows) -> bool:
    middle = rows.cells[len(rows) // 2 :][:_MIDDLE_ROWS]
    return are_integers(cell for row in middle for cell in row[:2])


def _is_pandas_header(rows: Rows, is_like_pandas: bool) -> bool:
    """Whether the first row is 0,1,2, as pandas names bare columns, and unlike the links below."""
    if len(rows) < 2 or not _is_range(first := rows.cells[0]):
        return False
    below = rows[1:]
    if not any(map(is_number, below.cells[0][:2])):
        return True
    if {"0", "1", "2"}.isdisjoint(below.distinct(0, 1)):  # an island, below the other numbers
        return True
    if not is_like_pandas:
        return False
    has_only_floats = (not any(map(str.isdecimal, below.column(i))) for i in range(2, len(first)))
    return any(has_only_floats) or any(row[:2] == first[:2] for row in below.cells)


def _is_unknown_header(rows: Rows) -> bool:
    """Whether a first row of unfamiliar words is a header. Raises if it could as well be a link."""
    if len(rows) < 2 or len(rows.cells[0]) < 2:
        return False
    first, below = rows.cells[0], rows[1:]
    if not first[0] and (_is_range(first[1:]) or not any(map(is_number, first))):
        return all(below.column(0)) and len(first) > 2  # pandas and R leave the index unnamed
    if are_integers(first[:2]):
        return False
    others = below.without(first)
    if not others or not all(first[:2]):
        return False
    names = others.distinct(0, 1) | words_among(others.column(2))
    if not names.isdisjoint(first[:2]):
        return False
    if _stands_out(rows):
        return True
    if _shaped_like(first[:2], names) or all(len(name) == 1 for name in [*first[:2], *names]):
        return False
    if len(others) >= _MANY_LINKS and best_pairs(first):  # hero1,hero2 above names unlike them
        return True
    if any(map(is_number, first[2:])) or all(map(is_number, first[:2])):
        return False
    if first[2:] and set(first[2:]) <= names:
        return False
    raise rows.row(0).error(
        f"could be a header, or a link between two nodes that have no other. {SAY_HEADER}"
    )


def _stands_out(rows: Rows) -> bool:
    """Whether the first row is all words, with a column of numbers under one of them."""
    first = rows.cells[0]
    below = rows[1:EARLY].without(first)
    if not below or any(map(is_number, first)):
        return False
    return any(
        not is_missing(name) and are_numbers(below.column(index))
        for index, name in enumerate(first[:_JUDGED_COLUMNS])
    )


def _is_link(row: list[str], names: set[str]) -> bool:
    # A number after a word is no sign of a link: "Table 1", "Nodes:,11".
    return are_integers(row[:2]) or row[0] in names or (row[1] in names and not is_number(row[1]))


def _differ_in_last(one: str, other: str) -> bool:
    return one[:-1] == other[:-1] != ""


def _is_range(cells: list[str]) -> bool:
    """Whether these are the names that pandas gives to columns that have none."""
    return len(cells) > 1 and cells == [str(index) for index in range(len(cells))]


def _shaped_like(ends: list[str], names: set[str]) -> bool:
    """Whether both ends are numbered names, such as r1, of a pattern that `names` also has."""
    shapes = {re.sub(r"\d+", "0", end) for end in ends}
    if not all("0" in shape for shape in shapes):
        return False
    return any(re.sub(r"\d+", "0", name) in shapes for name in names)
