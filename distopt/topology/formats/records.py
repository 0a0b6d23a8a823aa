"""What the formats share: rows of cells become links and nodes, with their attributes."""

from collections.abc import Iterator, Sequence
from itertools import repeat

from distopt.errors import GraphError
from distopt.topology.listing import Attributes, Listing
from distopt.topology.messages import line_error, quoted
from distopt.topology.table.rows import Rows
from distopt.topology.values import by_row, convert_columns

HEAD = 100_000
"""The characters that tell a file's format, so that a long edge list is not read twice."""


def split_rows(text: str, comment_marks: str) -> Rows:
    """The lines that are neither blank nor comments, split at spaces."""
    rows = Rows()
    for number, line in enumerate(text.split("\n"), 1):
        cells = line.split()
        if cells and cells[0][0] not in comment_marks:
            rows.append(cells, number)
    return rows


def head_of(text: str) -> str:
    """The first lines of `text`, whole unless the very first is too long."""
    return text if len(text) <= HEAD else text[:HEAD].rsplit("\n", 1)[0]


def links_from(form: str, body: Rows, names: Sequence[str], two_way: bool = False) -> Listing:
    """Rows of two ends, and then values under `names`."""
    if not body:
        raise GraphError(f"this {form} file holds no links. Check that it is whole.")
    attributes, notices = attributes_from(body, names, start=2)
    return Listing(
        [form], body.column(0), body.column(1), attributes, repeat(two_way), notices=notices
    )


def nodes_from(body: Rows, names: Sequence[str]) -> dict[str, Attributes]:
    """Rows of a node, and then values under `names`."""
    return dict(zip(body.column(0), attributes_from(body, names, start=1)[0], strict=False))


def attributes_from(
    body: Rows, names: Sequence[str], start: int
) -> tuple[Iterator[Attributes], list[str]]:
    """Each row's cells from column `start` on, as values; and notices."""
    further = range(start, body.width)
    names = [*names, *[f"column{index + 1}" for index in further][len(names) :]]
    columns = {names[index - start]: body.column(index) for index in further}
    values, notices = convert_columns(columns, body.lines, ".", " ")
    return by_row(values) if values else ({} for _ in body.lines), notices


def require_count(line: int, declared: int, found: int, things: str = "links") -> None:
    if declared != found:
        raise line_error(
            line,
            f"{declared:,} {things} are declared, but {found:,} follow. "
            "Check that the file is whole, or correct that line.",
        )


def require_listed_ends(body: Rows, nodes: dict[str, Attributes]) -> None:
    """In a file that lists its nodes, any other end is a slip, which would add a node."""
    if not (row := body.first_at(body.distinct(0, 1) - nodes.keys())):
        return
    if len(row.cells) < 2:
        raise line_error(row.line, "this link lacks one end. Complete the row or delete it.")
    end = next(end for end in row.cells if end not in nodes)
    raise line_error(
        row.line,
        f"a link ends at {quoted(end)}, which is not among the file's nodes. "
        "Correct the link, or add the node.",
    )


def require_even_rows(body: Rows) -> None:
    """In `1 5`, among rows such as `1 2 5`, the weight would pass for the missing end."""
    width = body.width
    if row := body.first(lambda cells: len(cells) < width):
        raise row.error(
            f"has {len(row.cells)} numbers, but other rows have {width}. "
            "Complete the row or delete it."
        )
