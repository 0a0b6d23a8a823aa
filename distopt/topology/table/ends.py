"""Choosing the two columns that hold the ends of each link."""

from distopt.errors import GraphError
from distopt.topology.hints import NAME_COLUMNS, NUMBER_COLUMNS, QUOTE_NAMES, SPACES, Hints
from distopt.topology.messages import line_error, listed, quoted
from distopt.topology.table.names import UNSURE, best_pairs, column_named, is_measure, is_row_number
from distopt.topology.table.preamble import LinkTable
from distopt.topology.table.rows import Rows
from distopt.topology.values import are_integers, are_numbers, is_number, words_among

_ARROWS = {"->", "-->", "--", "-", "<->", "=>", "→", "–", "—"}
_SHOWN_COLUMNS = 30  # the reader has to choose from them


def find_ends(table: LinkTable, hints: Hints) -> tuple[int, int]:
    if hints.source is not None and hints.target is not None:
        source, target = (_chosen(table, name) for name in (hints.source, hints.target))
        if source == target:
            raise GraphError("source and target are the same column. Give two different ones.")
        return source, target
    if table.header is None:
        return _by_position(table)
    pairs = best_pairs(table.header)
    if len(pairs) > 1:
        choices = [listed([table.header[pair.source], table.header[pair.target]]) for pair in pairs]
        raise line_error(
            table.header_line,
            f"the ends could be {choices[0]} or {choices[1]}. To settle it, {NAME_COLUMNS}.",
        )
    for doubt, source, target, _ in pairs:
        if doubt < UNSURE or _overlap(table.body, source, target):
            return source, target
    return _by_elimination(table, table.header)


def align_row_names(table: LinkTable, first_cell_is_quoted: bool, hints: Hints) -> None:
    """R's `write.table` gives the column of row names no cell in the header."""
    header, body = table.header, table.body
    if header is None or body.width != len(header) + 1:
        return
    if 2 * sum(len(row) > len(header) for row in body.cells) <= len(body):
        return  # a few long rows are a fault of their own
    first, last = body.column(0), body.column(len(header))
    is_unique = body.starts_uniquely()
    is_count = first == [str(number) for number in range(1, len(first) + 1)]
    if is_unique and (
        (first_cell_is_quoted and (is_count or not _overlap(body, 0, 1)))
        or _starts_with_row_ids(body)
    ):
        table.header = ["", *header]
    elif are_numbers(last) and (not is_unique or (len(header) == 2 and not are_integers(last))):
        table.header = [*header, "weight" if len(header) == 2 else ""]
    elif str(hints.source).isdecimal():
        table.header = None
    else:
        raise line_error(
            table.header_line,
            f"the header has {len(header)} names, but the rows have {len(header) + 1} cells."
            f"{_if_spaces(table)} Add the missing name, or {NUMBER_COLUMNS}.",
        )


def _if_spaces(table: LinkTable) -> str:
    """Spaces may have split a name, or may be the true separator."""
    first = table.body.cells[0]
    if table.separator == SPACES:
        return "" if all(map(is_number, first)) else f" {QUOTE_NAMES}"
    if " " in "".join(first):
        return " If spaces separate the cells, pass separator='space' (--separator space)."
    return ""


def _chosen(table: LinkTable, name: str | int) -> int:
    column = column_named(table.header or [], name)
    if column is not None:
        return column
    width = table.body.width
    if str(name).isdecimal() and 1 <= int(str(name)[:9]) <= width:
        return int(name) - 1
    names = f"one of {listed(table.header, _SHOWN_COLUMNS)}, or " if table.header else ""
    raise line_error(
        table.header_line or table.body.lines[0],
        f"there is no column {quoted(name)}. Give {names}a column number from 1 to {width}.",
    )


def _by_position(table: LinkTable) -> tuple[int, int]:
    body, first = table.body, table.body.cells[0]
    indent = next((i for i, cell in enumerate(first) if cell), 0)
    if indent and not any(any(row[:indent]) for row in body.cells):  # a table placed in column B
        return indent, indent + 1
    if body.width < 3:
        return 0, 1
    if len(first) > 2 and first[1] in _ARROWS and body.distinct(1) <= _ARROWS | {""}:
        return 0, 2
    rival = "2 and 3" if _starts_with_row_ids(body) else _rival_among_names(body)
    if rival:
        raise line_error(
            body.lines[0],
            f"with no header, the ends in {body.row(0)} could be columns 1 and 2 or columns "
            f"{rival}.{_if_spaces(table)} To settle it, {NUMBER_COLUMNS}.",
        )
    return 0, 1


def _by_elimination(table: LinkTable, header: list[str]) -> tuple[int, int]:
    """Under unfamiliar names, accept only two columns that nothing else rivals."""

    def could_hold_nodes(column: int) -> bool:
        cells = table.body.distinct(column) - {""}
        is_fractional = are_numbers(cells) and not are_integers(cells)
        return not (is_fractional or is_row_number(header[column]) or is_measure(header[column]))

    candidates = list(filter(could_hold_nodes, range(len(header))))
    if header[:3] == ["", "0", "1"]:
        return 1, 2
    if header[:2] == ["0", "1"]:
        return 0, 1
    if len(header) == 2:
        is_alike = are_numbers(table.body.column(0)) == are_numbers(table.body.column(1))
        if is_alike and (len(candidates) == 2 or _overlap(table.body, 0, 1)):
            return 0, 1
    elif len(candidates) == 2 and _overlap(table.body, *candidates):
        return candidates[0], candidates[1]
    raise line_error(
        table.header_line,
        f"nothing shows which of the columns {listed(header, _SHOWN_COLUMNS)} hold the ends of a "
        f"link. If this is a table of links, {NAME_COLUMNS}.",
    )


def _starts_with_row_ids(body: Rows) -> bool:
    """Whether column 1 could number the rows, with columns 2 and 3 making the likelier graph."""
    if len(body) < 3 or not body.starts_uniquely():
        return False
    first, second, third = map(body.column, range(3))
    if not all(third) or any(map(str.__eq__, second, third)):
        return False
    has_loops = any(map(str.__eq__, first, second))
    if has_loops and are_integers(third):
        return True
    return _overlap(body, 1, 2) > _overlap(body, 0, 1)


def _rival_among_names(body: Rows) -> str | None:
    """A tag, as in `e 1 2` or `a knows b`, shares no name with the column beside it."""
    if are_integers(body.cells[0][:2]):
        return None
    if _overlap(body, 0, 1):
        third = words_among(body.column(2))
        has_nodes = third and 2 * len(third & body.distinct(0, 1)) >= len(third)
        return "1 and 3" if has_nodes else None
    if _overlap(body, 0, 2):
        return "1 and 3"
    if _overlap(body, 1, 2) or are_integers(body.distinct(1, 2)):
        return "2 and 3"
    is_tag = len(body) > 1 and len(body.distinct(1)) == 1 and not are_numbers(body.column(2))
    return "1 and 3" if is_tag else None


def _overlap(body: Rows, one: int, other: int) -> float:
    """The share of two columns' names that both have. The ends of links usually share many."""
    a, b = body.distinct(one) - {""}, body.distinct(other) - {""}
    return len(a & b) / max(1, len(a | b))
