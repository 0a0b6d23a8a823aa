"""Finding the character that separates a table's cells."""

import re
from typing import NamedTuple

from distopt.topology.hints import SEPARATORS, SPACES, Hints, say_format
from distopt.topology.messages import line_error, quoted
from distopt.topology.table.names import is_known_header, named_columns
from distopt.topology.table.rows import ALIGNED, TUPLE_PAIR, Lines, quote_mark, split_line
from distopt.topology.values import are_integers, are_numbers, is_number

NAMES = {mark: name for name, mark in SEPARATORS.items()} | {ALIGNED: "aligned space"}

_TRIAL_LINES = 300  # from the top, and as many again from all through the file
_HEADER_ROWS = 20  # a header stands near the top, and trying a row as one is slow
_MAX_COLUMNS = 1000  # no link has so many attributes
_WHITESPACE = "\t" + SPACES
_PUNCTUATION = re.compile(r"[,;|\t]")
_INNER_PUNCTUATION = re.compile(r"[^,;|][,;|]+[^,;|]")
_QUOTED = re.compile(r'(?<!\w)"[^"]*"')
_POINT_NUMBER = re.compile(r"-?[0-9]+\.[0-9]+")


class _Support(NamedTuple):
    """What speaks for a separator, the weightiest first."""

    gives_header: bool
    gives_integers: bool
    splits_every_line: bool
    names_recur: bool
    leaves_clean_names: bool


def find_separator(lines: Lines, hints: Hints) -> str:
    step = max(1, len(lines.texts) // _TRIAL_LINES)
    sample = lines.texts[:_TRIAL_LINES] + lines.texts[_TRIAL_LINES::step]
    if all(map(TUPLE_PAIR.match, sample)):
        return SPACES
    quote = quote_mark(sample)
    _refuse_wide(sample, lines)
    splits = {mark: [_try(text, mark, quote) for text in sample] for mark in SEPARATORS.values()}
    support = {mark: found for mark, rows in splits.items() if (found := _weigh(mark, rows, hints))}
    punctuation = [found for mark, found in support.items() if mark not in _WHITESPACE]
    for gap in "" if any(found.gives_header for found in punctuation) else _WHITESPACE:
        is_unrivalled = _is_even(splits[gap]) or not any(found.names_recur for found in punctuation)
        # If `Paris,FR` recurs, it is a name and its comma splits nothing.
        if is_unrivalled and any(map(_INNER_PUNCTUATION.search, _recurring(splits[gap]))):
            return gap
    if "," in support and any(_holds_decimal_commas(splits[m]) for m in support if m != ","):
        del support[","]
    if not support:
        return SPACES
    # Names may well hold spaces, so spaces do not win merely by turning up on every line.
    if SPACES in support and any(mark not in _WHITESPACE for mark in support):
        support[SPACES] = support[SPACES]._replace(splits_every_line=False)
    best, *tied = (mark for mark, found in support.items() if found == max(support.values()))
    if best == SPACES:
        return ALIGNED if quote is None and _is_aligned(sample, splits[SPACES]) else SPACES
    rivals = [mark for mark in tied if mark != SPACES] + [
        gap
        for gap in _WHITESPACE
        if _could_be_inside_names(best, support[best], splits[best], splits[gap])
    ]
    if best != "\t" and rivals:
        one, other = NAMES[best], NAMES[rivals[0]]
        raise line_error(
            lines.numbers[0],
            f"{quoted(lines.texts[0])} could be split at {one}s or at {other}s. Say which: "
            f"separator='{one}' or separator='{other}' (--separator {one}, --separator {other}).",
        )
    return best


def _try(text: str, mark: str, quote: str | None) -> list[str]:
    """Quotes shield what is inside them, even in `hub "Paris,FR"`, where csv would ignore them."""
    is_shielded = mark != SPACES and mark in text and mark not in _QUOTED.sub("", text)
    return [text] if is_shielded else split_line(text, mark, quote)


def _weigh(mark: str, rows: list[list[str]], hints: Hints) -> _Support | None:
    split = [row for row in rows if len(row) > 1]
    top = split[:_HEADER_ROWS]
    headers = [row for row in top if named_columns(row, hints) or is_known_header(row)]
    if mark == SPACES:  # split at spaces, the title "Links from A to B" would pass for a header
        is_table = not _PUNCTUATION.search("".join(rows[-1][:2]))
        is_table |= _is_even(rows) and is_known_header(rows[0][:2])
        headers = [row for row in headers if is_table and len(rows[-1]) - len(row) in (0, 1)]
    gives_header = bool(headers)
    if not split or (2 * len(split) < len(rows) and not gives_header):
        return None
    below = split[1:] or split
    ends = [cell for row in below for cell in row[:2] if cell]
    is_even = mark != SPACES or len(set(map(len, split))) == 1
    return _Support(
        gives_header,
        gives_integers=bool(ends) and are_integers(ends) and len(split) >= len(rows) - 1,
        splits_every_line=len(split) == len(rows) and is_even,
        names_recur=bool(_recurring(split)),
        leaves_clean_names=not any(map(_PUNCTUATION.search, ends)),
    )


def _is_even(rows: list[list[str]]) -> bool:
    """But for the first row, which may be a title or counts."""
    return len(set(map(len, rows[1:] or rows))) == 1 and len(rows[-1]) > 1


def _recurring(rows: list[list[str]]) -> set[str]:
    """The names that start one link and end another."""
    links = [row for row in rows if len(row) > 1]
    return {row[0] for row in links} & {row[1] for row in links} - {""}


def _could_be_inside_names(
    mark: str, found: _Support, by_mark: list[list[str]], rows: list[list[str]]
) -> bool:
    """Whether `rows`, split at spaces or tabs, are as good a table: `a,1 b,2` or `a,1 b 0.5`."""
    if found.gives_header or not _is_even(rows):
        return False
    rows = rows[1:] or rows
    if any(cell.strip(mark) != cell for row in rows for cell in row):
        return False  # a, b
    marks = {(row[0].count(mark), row[1].count(mark)) for row in rows}
    are_alike = all(source == target > 0 for source, target in marks)
    if are_alike and all(are_integers(mark.join(row[:2]).split(mark)) for row in rows):
        return True  # points on a grid
    has_own_weights = are_numbers(row[-1] for row in by_mark[-len(rows) :])
    if (
        found.names_recur
        or found.gives_integers
        or (has_own_weights and not is_number(rows[-1][-1]))
    ):
        return False
    return are_alike or any(_POINT_NUMBER.fullmatch(row[-1]) for row in rows if row[2:])


def _holds_decimal_commas(rows: list[list[str]]) -> bool:
    """Whether, split this other way, every comma falls inside a number after the two ends."""
    with_commas = [(i, cell) for row in rows for i, cell in enumerate(row) if "," in cell]
    return bool(with_commas) and all(i > 1 and is_number(cell) for i, cell in with_commas)


def _is_aligned(sample: list[str], by_spaces: list[list[str]]) -> bool:
    rows = [split_line(text, ALIGNED, None) for text in sample]
    if rows == by_spaces or len(set(map(len, rows))) > 1 or len(rows[0]) < 2:
        return False
    # "1 2   0.5" and "a b   0.5" are two ends and a weight, not one long name and a short one.
    names = [cell for row in rows for cell in row[:2]]
    if any(" " in name and all(map(is_number, name.split())) for name in names):
        return False
    return not is_number(rows[-1][1])


def _refuse_wide(sample: list[str], lines: Lines) -> None:
    """Splitting a large matrix into cells would take minutes and gigabytes."""
    typical = sorted(sample, key=len)[len(sample) // 2]
    if len(re.findall(r"[ ,;|\t]+", re.sub(r'"[^"]*"', "", typical))) > _MAX_COLUMNS:
        raise line_error(
            lines.numbers[lines.texts.index(typical)],
            f"with over {_MAX_COLUMNS:,} cells in a row, this is an adjacency matrix or list, "
            f"not an edge list. Put one link on each line, or pass {say_format('adjlist')}.",
        )
