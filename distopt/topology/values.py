"""Attribute cells to values: numbers as numbers, in either decimal convention."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from distopt.topology.listing import is_plain_integer
from distopt.topology.messages import line_error, quoted

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?"}
_GAPS = " \xa0\u202f\u2009'’"  # what else groups thousands


def _number_pattern(point: str, comma: str) -> re.Pattern[str]:
    whole = rf"(?:0|[1-9][0-9]{{0,99}}|[1-9][0-9]{{0,2}}(?:[{comma}{_GAPS}][0-9]{{3}}){{1,9}})"
    return re.compile(
        rf"[-+−]?(?:(?:{whole}(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:e[-+]?[0-9]+)?|inf)", re.I
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("−", "-", "+," + _GAPS),
    ",": str.maketrans("−,", "-.", "+." + _GAPS),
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


def convert_columns(
    columns: dict[str, list[str]], lines: Sequence[int], decimal: str | None, separator: str
) -> tuple[dict[str, list[Any]], list[str]]:
    """Each column as ints, floats or text, with None for what is missing; and notices."""
    present = {
        name: [cell for cell in dict.fromkeys(cells) if cell.lower() not in _MISSING]
        for name, cells in columns.items()
    }
    fitting = {
        name: [mark for mark in decimal or ".," if all(map(_NUMBER[mark].fullmatch, cells))]
        for name, cells in present.items()
    }
    proven = {marks[0] for marks in fitting.values() if len(marks) == 1}

    converted: dict[str, list[Any]] = {}
    notices = []
    for name, cells in columns.items():
        marks = fitting[name]
        if not marks:
            converted[name] = [cell or None for cell in cells]
            notices += _nearly_numeric(name, cells, lines, decimal)
            continue
        mark = marks[0] if len(marks) == 1 else _choose_mark(cells, lines, proven, separator)
        spelled = [cell.translate(_TO_PYTHON[mark]) for cell in present[name]]
        numbers = map(int if are_integers(spelled) else float, spelled)
        converted[name] = list(map(dict(zip(present[name], numbers, strict=True)).get, cells))
    return converted, notices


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
    filled = [cell for cell in cells[:10_000] if not is_missing(cell)]
    share = 0.5 if name.lower() == "weight" else 0.9
    if sum(map(is_number, filled)) < share * len(filled):
        return []
    fits = _NUMBER[decimal or "."].fullmatch if decimal or are_numbers(cells) else is_number
    row = next(row for row, cell in enumerate(cells) if not (is_missing(cell) or fits(cell)))
    return [
        f"column {quoted(name)} is kept as text, because {quoted(cells[row])} on line "
        f"{lines[row]} is not a number like the others."
    ]
