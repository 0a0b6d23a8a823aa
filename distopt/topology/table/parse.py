"""From the text of an edge list or table to its links."""

import re
from collections.abc import Iterable, Set, Sized
from typing import Any

from distopt.errors import GraphError
from distopt.topology.hints import SPACES, Hints
from distopt.topology.listing import Attributes, Listing
from distopt.topology.messages import quoted
from distopt.topology.table import doubts
from distopt.topology.table.ends import align_row_names, find_ends
from distopt.topology.table.marked import find_marked_links
from distopt.topology.table.preamble import LinkTable, take_preamble
from distopt.topology.table.rows import (
    EARLY,
    Lines,
    Rows,
    find_lines,
    split_lines,
    take_dictionaries,
)
from distopt.topology.table.separators import NAMES, find_separator
from distopt.topology.values import by_row, convert_columns, is_number

_CELL_AND_COMMENT = re.compile(r"(.*?\S)\s+[#%](\s?)(?!\s*\d+$)")


def parse_table(text: str, hints: Hints, marked_links: Set[int] = frozenset()) -> Listing:
    """`marked_links` are the lines that a first reading found to be links, and not comments."""
    lines = find_lines(text, hints.comment_marks, marked_links)
    separator = _take_declared_separator(lines) if lines.texts else None
    _require_links(lines.texts, lines)
    dictionaries = take_dictionaries(lines) if "{" in text else {}
    separator = hints.separator or separator or find_separator(lines, hints)
    marks = "".join(mark for mark in hints.comment_marks if mark in text)
    rows = split_lines(lines, separator, marks)
    _require_links(rows, lines)
    if separator != SPACES and marks:
        _cut_trailing_comments(rows, marks)

    if not hints.names_columns:
        doubts.refuse_matrix(rows)
    table = LinkTable(rows, separator)
    take_preamble(table, lines.comments, hints)
    body = table.body
    _require_links(body, lines)
    if separator == SPACES and not hints.names_columns:
        doubts.refuse_spaces_in_names(table)
    first_line = lines.texts[lines.numbers.index(body.lines[0])]
    align_row_names(table, first_line.lstrip().startswith('"'), hints)
    ends = find_ends(table, hints)
    listing = Listing(_form(table, ends), body.column(ends[0]), body.column(ends[1]))
    names = set(listing.names)
    doubts.refuse_doubtful_links(table, lines, ends, names, hints)
    # networkx writes names unquoted, so `Bus 1 Bus 2 {}` cannot be taken apart.
    is_bare = table.header is None and not hints.names_columns
    if is_bare and len(body.cells[0]) > 2 and body.lines[0] in dictionaries:
        raise body.row(0).error(
            "is more than two names. If names hold spaces, write the file again with "
            "networkx.write_edgelist(..., delimiter=';')."
        )
    if hints.comments is None and lines.comments and not marked_links:
        links, notices = find_marked_links(lines.comments, table, names)
        if links:
            listing = parse_table(text, hints, links)
            listing.notices += notices
            return listing
        table.notices += notices

    columns = {name: body.column(i) for i, name in _attribute_names(table, ends).items()}
    values, notices = convert_columns(columns, body.lines, hints.decimal, separator)
    listing.attributes = _attributes(values, dictionaries, body.lines)
    listing.declared_nodes = table.declared_nodes
    listing.notices = table.notices + notices
    return listing


def _form(table: LinkTable, ends: tuple[int, int]) -> list[str]:
    header, separator = table.header or [], table.separator
    split_at = NAMES[separator] + "s" if separator in NAMES else quoted(separator)
    source, target = (quoted(header[end]) if end < len(header) else end + 1 for end in ends)
    return [
        f"an edge list split at {split_at}",
        *table.form,
        f"ends in columns {source} and {target}",
    ]


def _require_links(found: Sized, lines: Lines) -> None:
    if found:
        return
    advice = "List one link on each line, such as '1 2'."
    if lines.comments:
        advice += " If names begin with # or %, pass comments='' (--comments '')."
    raise GraphError(f"it holds no links: it is empty but for any header or comments. {advice}")


def _take_declared_separator(lines: Lines) -> str | None:
    """Excel reads the separator from a first line such as `sep=;`."""
    declared = re.fullmatch(r'"?sep=([^"\'])"?[,;\t]*', lines.texts[0], re.IGNORECASE)
    if not declared:
        return None
    del lines.texts[0], lines.numbers[0]
    return declared[1]


def _cut_trailing_comments(rows: Rows, marks: str) -> None:
    """Cut `a,b # spare` short, but not `a,Room # B`: a comment follows a number or a known node."""
    marked = [
        (row, match)
        for row in rows.cells
        for mark in marks
        if mark in row[-1] and (match := _CELL_AND_COMMENT.match(row[-1])) and len(row) > 1
    ]
    if not marked or not rows.distinct(0).isdisjoint(row[-1] for row, _ in marked):
        return
    names = rows.distinct(0, 1)
    marked = [(row, match) for row, match in marked if match.end() < len(row[-1])]  # not "50 %"
    if any(is_number(match[1]) or (match[2] and match[1] in names) for _, match in marked):
        for row, match in marked:
            if match[2] or is_number(match[1]):
                row[-1] = match[1]


def _attribute_names(table: LinkTable, ends: tuple[int, int]) -> dict[int, str]:
    header = table.header or []
    names: dict[int, str] = {}
    for column in range(table.body.width):
        name = header[column] if column < len(header) else ""
        if column in ends or (not name and column < max(ends)):  # row numbers, or an arrow
            continue
        if not header and column == max(ends) + 1:
            cells = table.body[:EARLY].column(column)
            name = "weight" if 2 * sum(map(is_number, cells)) > sum(map(bool, cells)) else ""
        names[column] = name if name and name not in names.values() else f"column{column + 1}"
    return names


def _attributes(
    values: dict[str, list[Any]], dictionaries: dict[int, Attributes], lines: list[int]
) -> Iterable[Attributes] | None:
    if not values:
        return (dictionaries.get(line, {}) for line in lines) if dictionaries else None
    for name in list(values):
        if name.lower() == "weight":  # Gephi writes "Weight", and networkx looks for "weight"
            values.setdefault("weight", values[name])
    rows = by_row(values)
    if dictionaries:
        rows = (row | dictionaries.get(line, {}) for row, line in zip(rows, lines, strict=True))
    return rows
