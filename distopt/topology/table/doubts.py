"""Refusing tables that would read as some graph, but probably not the one that was meant."""

import re
from collections import Counter
from collections.abc import Sequence

from distopt.topology.hints import NUMBER_COLUMNS, QUOTE_NAMES, SPACES, Hints, say_format
from distopt.topology.messages import line_error
from distopt.topology.table.preamble import LinkTable
from distopt.topology.table.rows import Lines, QuotedRow, Rows, split_line
from distopt.topology.values import are_integers, are_numbers, is_missing, is_number

_SUMMARY = re.compile(r"(?i)((grand |sub)?totals?|sum|count|table|figure|nodes|edges|links):?")
_HEADINGS = {"id", "label", "name", "source", "target", "from", "to"}
_BLANKS = {"", "-", "–", "—", "?", "#N/A", "#REF!"}
_FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*")
_EXPONENT = re.compile(r"(?i)[-+]?\d[.,]\d+e[-+]\d+")
_SMALLEST_MATRIX = 3  # a smaller square is as likely two links
_LARGEST_SQUARE_LIST = 5  # a list of links seldom has more columns, and just as many rows
_IF_LINKS = f"If each row is a link, {NUMBER_COLUMNS}."
_IF_LISTS = (
    f"If each row lists a node's neighbours, pass {say_format('adjlist')}, or 'sif' or 'metis'."
)


def refuse_matrix(rows: Rows) -> None:
    """An adjacency matrix, with or without labels on its rows and columns."""
    width = rows.width
    if width < _SMALLEST_MATRIX or len(rows) < 2:
        return
    cells = [row + [""] * (width - len(row)) for row in rows.cells[: width + 3]]
    is_matrix = len(rows) > 2 and all({*row} <= {"0", "1", "-1"} for row in rows.cells)
    for top in range(3):  # the rows that a title and a header may take
        block = cells[top:]
        if len(block) == width and len(rows) == len(cells):
            is_matrix |= _is_square_of_weights(block)
        if len(block) == width - 1 and len(rows) == len(cells):
            header = [cell for cell in cells[top - 1] if cell] if top else []
            is_labelled = header[-len(block) :] == [row[0] for row in block]
            is_matrix |= is_labelled and (len(block) > 2 or not cells[top - 1][0])
            is_matrix |= _is_square_of_weights([row[1:] for row in block], strictly=True)
    if is_matrix:
        raise line_error(
            rows.lines[0],
            "this looks like an adjacency matrix, not a list of links. Convert it, for example "
            f"with networkx.from_numpy_array or networkx.from_pandas_adjacency. {_IF_LINKS}",
        )


def _is_square_of_weights(block: list[list[str]], strictly: bool = False) -> bool:
    if len(block) < _SMALLEST_MATRIX or not are_numbers(cell for row in block for cell in row):
        return False
    diagonal = [row[index] for index, row in enumerate(block)]
    if all(is_missing(cell) or re.fullmatch(r"0([.,]0*)?(e\+0+)?|inf", cell) for cell in diagonal):
        return True
    is_symmetric = block == [list(column) for column in zip(*block, strict=True)]
    is_laplacian = any(cell.startswith("-") for cell in block[0])
    is_large = len(block) > _SMALLEST_MATRIX
    if is_symmetric and (is_large or len(set(diagonal)) == 1 or is_laplacian):
        return True
    return len(block) > _LARGEST_SQUARE_LIST and not strictly


def refuse_spaces_in_names(table: LinkTable) -> None:
    """Split at spaces, such names leave uneven rows with words where the values should be."""
    body, widths = table.body, table.body.widths
    least = min(widths)
    if len(widths) == 1 or least < 2 or are_integers(body.distinct(0, 1)):
        return
    row = body.first(lambda cells: len(cells) > least and not are_numbers(cells[2:]))
    if row and max(widths) > len(table.header or ()):
        raise row.error(
            f"has {len(row.cells)} cells and another row has {least}. "
            f"{QUOTE_NAMES} {_IF_LISTS} {_IF_LINKS}"
        )


def refuse_doubtful_links(
    table: LinkTable, lines: Lines, ends: tuple[int, int], names: set[str], hints: Hints
) -> None:
    """Whoever gives the end columns by number vouches for the rows, so fewer doubts apply."""
    body = table.body
    if row := body.first_at(names & _BLANKS, ends):
        raise row.error(
            "lacks one end of its link. Complete the row or delete it. If the cells are split in "
            "the wrong place, pass separator= (--separator)."
        )
    _refuse_uneven_rows(table, lines, hints.names_columns)
    if row := body.first_at({name for name in names if "\n" in name}, ends):
        raise line_error(
            row.line, "a quoted name runs on into the next line. Close the quote on this one."
        )
    if not str(hints.source).isdecimal():
        _refuse_stray_rows(table, ends, names)
        if table.header is None:
            _refuse_unlikely_ends(table, ends, names)
            _refuse_neighbour_lists(body)


def _refuse_uneven_rows(table: LinkTable, lines: Lines, ends_are_settled: bool) -> None:
    """A row of another length may have a separator inside a name, which shifts its ends."""
    body, header, separator = table.body, table.header, table.separator
    widths = Counter(map(len, body.cells))
    if header is not None:
        # Between spaces an empty cell leaves no trace, so a short row may lack any of them.
        odd = [w for w in widths if w > len(header) or (w < len(header) and separator == SPACES)]
        if not odd or (max(odd) < len(header) and ends_are_settled):
            return
        expected = f"the header has {len(header)}"
    elif len(widths) == 1 or ends_are_settled or _lack_only_values(body, lines, separator):
        return
    else:
        usual = widths.most_common(1)[0][0]
        odd, expected = [w for w in widths if w != usual], f"other rows have {usual}"
    advice = "Fill in what is missing, and quote any name or number that holds the separator."
    if separator == SPACES:
        advice += " Spaces inside a name split it."
    if header is None:
        advice += f" {_IF_LISTS} {_IF_LINKS}"
    if row := body.first(lambda cells: len(cells) in odd):
        raise row.error(f"has {len(row.cells)} cells, but {expected}. {advice}")


def _lack_only_values(body: Rows, lines: Lines, separator: str) -> bool:
    """Whether the short rows lack only values at their ends, so that nothing has shifted."""
    further = {cell for row in body.cells for cell in row[2:]} - {""}
    if are_numbers(further) and not are_integers(further):
        return True  # such weights are no nodes
    if separator.strip(" ") == "":
        return False
    names, width = body.distinct(0, 1), body.width
    is_numbered = are_integers(names | further)
    if body.starts_uniquely() and (further <= names or (is_numbered and len(body.widths) > 2)):
        return False  # an adjacency list, padded by a spreadsheet
    if separator == "\t" and not is_numbered and all(map(is_number, body.column(2))):
        return True  # editors trim the tabs at a line's end, and no name holds one
    texts = dict(zip(lines.numbers, lines.texts, strict=True))
    short = (line for cells, line in body if len(cells) < width)
    written = {len(split_line(texts[line], separator, '"')) for line in short}
    full = next(line for cells, line in body if len(cells) == width)
    return written == {max(width, len(split_line(texts[full], separator, '"')))}


def _refuse_unlikely_ends(table: LinkTable, ends: tuple[int, int], names: set[str]) -> None:
    """Without a header, only the cells themselves vouch for being nodes."""
    if are_integers(names):
        return
    complaints = {name: complaint for name in names if (complaint := _complaint_about(name))}
    may_have_more_words = table.separator == SPACES and table.body.width > ends[1] + 1
    for cells, line in table.body if complaints or may_have_more_words else ():
        if complaint := complaints.get(cells[ends[0]]) or complaints.get(cells[ends[1]]):
            raise QuotedRow(cells, line).error(f"{complaint} {_IF_LINKS}")
        if may_have_more_words and _has_more_words(cells, ends):
            raise QuotedRow(cells, line).error(
                "could be two names with spaces in them, or two names and an attribute. "
                f"Quote the names, or {NUMBER_COLUMNS}."
            )


def _complaint_about(name: str) -> str | None:
    if name[0] in "([{" and not any(mark in name for mark in ")]}"):
        return "has brackets around its link. Remove them."
    if name[-1] in ":;," and not name.endswith("::"):
        return "has punctuation that would become part of a name. Remove it."
    if is_measurement(name):
        return "has a fraction where a node should be. Is an end missing?"
    return None


def is_measurement(cell: str) -> bool:
    if _EXPONENT.fullmatch(cell):  # numpy.savetxt writes node 12 as 1.2e+01
        return not float(cell.replace(",", ".")).is_integer()
    return "," not in cell and bool(_FRACTION.fullmatch(cell))


def _has_more_words(cells: Sequence[str], ends: tuple[int, int]) -> bool:
    after = cells[ends[1] + 1] if len(cells) > ends[1] + 1 else ""
    was_quoted = " " in cells[ends[0]] or " " in cells[ends[1]]
    return not (was_quoted or is_number(after) or is_missing(after))


def _refuse_neighbour_lists(body: Rows) -> None:
    """The adjacency list of a regular graph has even rows, and so passes for a weighted list."""
    if len(body.cells[0]) < 3 or len(body) < 3 or not body.starts_uniquely():
        return
    neighbours = {row[0]: set(row[1:]) for row in body.cells}
    is_mutual = all(
        u in neighbours.get(v, ()) and u != v for u in neighbours for v in neighbours[u]
    )
    # One column of weights may well match the nodes' numbers, but hardly several, all different.
    if is_mutual or all(
        len({*row}) == len(row) > 3 and neighbours.keys() >= {*row} for row in body.cells
    ):
        raise line_error(
            body.lines[0],
            "this looks like an adjacency list, with a node and its neighbours on each line. "
            f"If it is, pass {say_format('adjlist')}. {_IF_LINKS}",
        )


def _refuse_stray_rows(table: LinkTable, ends: tuple[int, int], names: set[str]) -> None:
    """A total, a row of units, a sign-off or a second table's header would add a link."""
    body = table.body
    if len(body) < 3:
        return
    sources, targets = map(body.column, ends)
    suspects = {0, len(body) - 1}
    if len(headings := {name for name in names if name.lower() in _HEADINGS}) > 1:
        suspects |= {row for row, name in enumerate(sources) if name in headings}
    for row in sorted(suspects):
        u, v, first = sources[row], targets[row], body.cells[row][0]
        is_total = _SUMMARY.fullmatch(first) and v[0].isdigit()
        is_stray = bool(is_total) and body.column(0).count(first) == 1 and first not in targets
        if not is_stray and not is_number(u) and (row or table.header):
            is_odd = {u, v} <= headings or (not is_number(v) and are_integers(names - {u, v}))
            is_stray = is_odd and sum(map([*sources, *targets].count, {u, v})) == 2
        if is_stray:
            raise body.row(row).error(
                f"looks like a remark, a heading or a total, not a link. Delete it. {_IF_LINKS}"
            )
