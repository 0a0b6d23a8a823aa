"""Attribute cells to values: numbers as numbers, in either decimal convention."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from distopt.topology.listing import Attributes, is_plain_integer
from distopt.topology.messages import line_error, quoted

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?"}
_GROUP_MARKS = " \xa0\u202f\u2009'’"  # what else groups thousands
# The share of numbers at which a column of text earns a notice. A weight is expected to be one.
_NEARLY_NUMERIC, _NEARLY_NUMERIC_WEIGHT = 0.75, 0.5
_JUDGED_CELLS = 10_000  # enough to find that share


def _number_pattern(point: str, comma: str) -> re.Pattern[str]:
    whole = (
        rf"(?:0|[1-9][0-9]{{0,99}}|[1-9][0-9]{{0,2}}(?:[{comma}{_GROUP_MARKS}][0-9]{{3}}){{1,9}})"
    )
    return re.compile(
        rf"[-+−]?(?:(?:{whole}(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:e[-+]?[0-9]+)?|inf)", re.I
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN_INTEGERS = re.compile(r"(?:(?:0|-?[1-9][0-9]{0,99})\t)++")
_PLAIN_FLOATS = re.compile(r"(?:-?(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?(?:[eE][-+]?[0-9]++)?\t)++")
_PLAIN_FLOAT = re.compile(r"-?(?:(?:0|[1-9][0-9]*+)\.[0-9]*|\.[0-9]+|[0-9](?=e))(?:e[-+]?[0-9]+)?")
_TO_PYTHON = {
    ".": str.maketrans("−", "-", "+," + _GROUP_MARKS),
    ",": str.maketrans("−,", "-.", "+." + _GROUP_MARKS),
}


def is_number(cell: str) -> bool:
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def are_numbers(cells: Iterable[str]) -> bool:
    """Whether `cells` hold numbers, and otherwise only markers of missing values."""
    present = [cell for cell in set(cells) if not is_missing(cell)]
    return bool(present) and all(map(is_number, present))


def are_integers(cells: Iterable[str]) -> bool:
    return all(map(is_plain_integer, cells))


def words_among(cells: Iterable[str]) -> set[str]:
    return {cell for cell in set(cells) if cell and not is_number(cell)}


def plain_value(cell: str) -> int | float | str:
    """For a cell that stands in no column: a number if Python would write it so, or else text."""
    if is_plain_integer(cell):
        return int(cell)
    return float(cell) if _PLAIN_FLOAT.fullmatch(cell) else cell


def convert_columns(
    columns: dict[str, list[str]], lines: Sequence[int], decimal: str | None, separator: str
) -> tuple[dict[str, list[Any]], list[str]]:
    """Each column as ints, floats or text, with None for what is missing; and notices."""
    converted: dict[str, list[Any]] = {}
    fitting: dict[str, list[str]] = {}
    for name, cells in columns.items():
        if decimal != "," and (numbers := _plain_numbers(cells)):
            converted[name] = numbers
            fitting[name] = ["."] if isinstance(numbers[0], float) else [".", ","]
        else:
            present = [cell for cell in set(cells) if not is_missing(cell)]
            fitting[name] = [m for m in decimal or ".," if all(map(_NUMBER[m].fullmatch, present))]
    proven = {marks[0] for marks in fitting.values() if len(marks) == 1}

    notices = []
    for name, marks in fitting.items():
        cells = columns[name]
        if not marks:
            converted[name] = [cell or None for cell in cells]
            notices += _nearly_numeric(name, cells, lines, decimal)
        elif name not in converted:
            mark = marks[0] if len(marks) == 1 else _choose_mark(cells, lines, proven, separator)
            converted[name] = _spelled_numbers(cells, mark)
    return {name: converted[name] for name in columns}, notices


def by_row(values: dict[str, list[Any]]) -> Iterator[Attributes]:
    """Converted columns as one dictionary for each link, without what is missing."""
    if len(values) == 1:
        ((name, column),) = values.items()
        return ({} if value is None else {name: value} for value in column)
    return (
        {name: value for name, value in zip(values, row, strict=True) if value is not None}
        for row in zip(*values.values(), strict=True)
    )


def _plain_numbers(cells: list[str]) -> list[Any] | None:
    """The usual column, which Python reads as it stands, checked in one pass for speed."""
    text = "\t".join(cells) + "\t"
    if text.count("\t") > len(cells):
        return None
    if _PLAIN_INTEGERS.fullmatch(text):
        return list(map(int, cells))
    if _PLAIN_FLOATS.fullmatch(text) and not all(map(_NUMBER[","].fullmatch, cells)):
        return list(map(float, cells))
    return None


def _spelled_numbers(cells: list[str], mark: str) -> list[Any]:
    spelled = {
        cell: cell.translate(_TO_PYTHON[mark]) for cell in set(cells) if not is_missing(cell)
    }
    kind = int if are_integers(spelled.values()) else float
    numbers = {cell: kind(text) for cell, text in spelled.items()}
    return list(map(numbers.get, cells))


def _choose_mark(cells: Sequence[str], lines: Sequence[int], proven: set[str], sep: str) -> str:
    """The decimal mark of a column such as "1,234", which both conventions can read."""
    row = next((row for row, cell in enumerate(cells) if "," in cell or "." in cell), None)
    if row is None or ("." in cells[row] and proven != {","}):
        return "."
    if "," in cells[row]:
        if len(proven) == 1:
            return next(iter(proven))
        if sep == ";":  # what spreadsheets write where the comma is the decimal mark
            return ","
    raise line_error(
        lines[row],
        f"in {quoted(cells[row])} the mark could be decimal or could group thousands. "
        "Give the decimal mark: decimal='.' or decimal=',' (--decimal).",
    )


def _nearly_numeric(
    name: str, cells: Sequence[str], lines: Sequence[int], decimal: str | None
) -> list[str]:
    filled = [cell for cell in cells[:_JUDGED_CELLS] if not is_missing(cell)]
    share = _NEARLY_NUMERIC_WEIGHT if name.lower() == "weight" else _NEARLY_NUMERIC
    if sum(map(is_number, filled)) < share * len(filled):
        return []
    fits = _NUMBER[decimal or "."].fullmatch if decimal or are_numbers(cells) else is_number
    row = next(row for row, cell in enumerate(cells) if not (is_missing(cell) or fits(cell)))
    return [
        f"column {quoted(name)} is kept as text, because {quoted(cells[row])} on line "
        f"{lines[row]} is not a number like the others."
    ]
