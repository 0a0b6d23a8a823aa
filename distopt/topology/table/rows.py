"""Cutting a table's text into rows of cells."""

import ast
import csv
import json
import re
import warnings
from collections.abc import Callable, Container, Iterator, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple

from distopt.errors import GraphError
from distopt.topology.hints import SPACES
from distopt.topology.messages import line_error, quoted

ALIGNED = "  "
"""The separator of columns set apart by two or more spaces, so that names may hold single ones."""

TUPLE_PAIR = re.compile(r"(\([^()]*\))\s+(\([^()]*\))(.*)")
"""Two nodes of a networkx grid, as in `(0, 0) (0, 1)`."""

EARLY = 1000  # the rows that stand for a long file
_MAX_LINE = 1_000_000  # characters, far more than any link with its attributes
_RULED_LINES = 4  # a rule follows a title or a header; further down, dashes are data
_RULE_CHARACTERS = 500  # the pattern backtracks, and so sees only a line's start
_RULE = re.compile(r"[-=+|: \t]*[-=]{3}[-=+|: \t]*")
_SINGLE_QUOTED = re.compile(r"(?:^|[,;|\s])'[^']+'(?:$|[,;|\s])")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_DICTIONARY_START = re.compile(r"""[\s,;|](?=\{(\}|\s*['"]))""")


@dataclass
class Lines:
    """A file's lines that hold data, with their numbers; and its comments, by number."""

    texts: list[str]
    numbers: list[int]
    comments: dict[int, str]


class QuotedRow(NamedTuple):
    """One row, as a message points to it."""

    cells: list[str]
    line: int

    def __str__(self) -> str:
        return quoted(" ".join(self.cells).strip())

    def error(self, complaint: str) -> GraphError:
        return line_error(self.line, f"{self} {complaint}")


@dataclass
class Rows:
    cells: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[tuple[list[str], int]]:
        return zip(self.cells, self.lines, strict=True)

    def __getitem__(self, part: slice) -> "Rows":
        return Rows(self.cells[part], self.lines[part])

    @property
    def widths(self) -> set[int]:
        return set(map(len, self.cells))

    @property
    def width(self) -> int:
        return max(self.widths, default=0)

    def append(self, cells: list[str], line: int) -> None:
        self.cells.append(cells)
        self.lines.append(line)

    def row(self, index: int) -> QuotedRow:
        return QuotedRow(self.cells[index], self.lines[index])

    def first(self, test: Callable[[list[str]], object]) -> QuotedRow | None:
        return next((QuotedRow(cells, line) for cells, line in self if test(cells)), None)

    def first_at(self, names: Set[str], ends: Sequence[int] = (0, 1)) -> QuotedRow | None:
        """The first link that ends at one of `names`. Judge each name once, and then ask this."""
        links = enumerate(zip(*map(self.column, ends), strict=True)) if names else ()
        return next((self.row(i) for i, link in links if not names.isdisjoint(link)), None)

    def without(self, unwanted: list[str]) -> "Rows":
        if unwanted not in self.cells:
            return self
        kept = [i for i, row in enumerate(self.cells) if row != unwanted]
        return Rows([self.cells[i] for i in kept], [self.lines[i] for i in kept])

    def column(self, index: int) -> list[str]:
        try:
            return list(map(itemgetter(index), self.cells))
        except IndexError:
            return [row[index] if index < len(row) else "" for row in self.cells]

    def distinct(self, *columns: int) -> set[str]:
        return set().union(*map(self.column, columns))

    def starts_uniquely(self) -> bool:
        """Whether no two rows have the same first cell."""
        seen = set()
        for row in self.cells:  # most long lists repeat one early
            if row[0] in seen:
                return False
            seen.add(row[0])
        return True


def find_lines(text: str, comment_marks: str, despite_marks: Container[int] = ()) -> Lines:
    lines = Lines([], [], {})
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > _MAX_LINE:
            raise line_error(number, "this line is too long for a link. Put one link on each line.")
        content = line.lstrip()
        if not content:
            continue
        if content[0] in comment_marks and number not in despite_marks:
            lines.comments[number] = content
        elif content[0].isalnum() or not _is_decoration(content, len(lines.texts)):
            lines.texts.append(line)
            lines.numbers.append(number)
    return lines


def _is_decoration(line: str, lines_above: int) -> bool:
    """What comes along with pasted text: a code comment, a fence, or a rule under the header."""
    is_rule = lines_above < _RULED_LINES and _RULE.fullmatch(line[:_RULE_CHARACTERS])
    return bool(is_rule) or line.startswith(("// ", "```"))


def take_dictionaries(lines: Lines) -> dict[int, dict[str, Any]]:
    """Cut networkx's `{'weight': 3}` off the ends of `lines`, and return them by line number."""
    found = {}
    for index, line in enumerate(lines.texts):
        if "{" not in line or not (start := _DICTIONARY_START.search(line)):
            continue
        text, brace, after = line[start.end() :].rpartition("}")
        is_quoted = line.count('"', 0, start.end()) % 2
        is_alone = not line[: start.end()].strip().strip(",;|")
        if is_quoted or is_alone or after.strip()[:1] not in ("", "#"):
            continue
        try:
            found[lines.numbers[index]] = _literal_dictionary(text + brace)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            raise line_error(
                lines.numbers[index],
                f"{quoted(text + brace)} is not a dictionary of plain Python values. "
                "Write the attributes as numbers and quoted text.",
            ) from None
        lines.texts[index] = line[: start.start()]
    return found


def _literal_dictionary(text: str) -> dict[str, Any]:
    if "\\" not in text:
        with suppress(ValueError):  # most are JSON but for their quotes, and JSON parses faster
            return json.loads(text if '"' in text else text.replace("'", '"'))
    try:
        value = ast.literal_eval(text)
    except ValueError:
        with warnings.catch_warnings(action="ignore"):
            tree = _PlainValues().visit(ast.parse(text, mode="eval"))
        value = ast.literal_eval(tree)
    if not isinstance(value, dict):
        raise ValueError(text)
    return value


class _PlainValues(ast.NodeTransformer):
    """networkx writes attributes with repr(), which gives `np.float64(3.0)`, `inf` and `nan`."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        is_numpy = re.fullmatch(r"(np|numpy)\.(u?int|float|str_)\d*", ast.unparse(node.func))
        return self.visit(node.args[0]) if is_numpy and len(node.args) == 1 else node

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Constant(float(node.id)) if node.id in ("inf", "nan") else node


def quote_mark(texts: Sequence[str]) -> str | None:
    """The character that quotes cells in `texts`, if any does."""
    if any('"' in text for text in texts):
        return '"'
    return "'" if any("'" in text and _SINGLE_QUOTED.search(text) for text in texts) else None


def split_line(text: str, separator: str, quote: str | None) -> list[str]:
    """One line's cells, leniently: for trying out a separator."""
    if separator == ALIGNED:
        return re.split(r"\s{2,}|\t", text.strip())
    if separator == SPACES:
        text = text.strip().replace("\t", " ")
        if pair := TUPLE_PAIR.match(text):
            return [pair[1], pair[2], *pair[3].split()]
        if quote is None:
            return text.split()
    try:
        cells = next(csv.reader([text], **_dialect(separator, quote)), [])
    except csv.Error:
        cells = [text]
    return [cell.strip() for cell in cells]


def split_words(text: str) -> list[str]:
    """One line's cells, between spaces or in double quotes."""
    return [a or b for a, b in _WORD.findall(text)] if '"' in text else text.split()


def split_lines(lines: Lines, separator: str, comment_marks: str) -> Rows:
    """Every row that has something in it, with cells trimmed and none empty at its end."""
    texts, quote = lines.texts, quote_mark(lines.texts)
    if separator == SPACES and comment_marks:
        texts = _without_trailing_comments(texts, comment_marks)
    if separator == ALIGNED or (separator == SPACES and TUPLE_PAIR.match(texts[-1])):
        rows = Rows([split_line(text, separator, quote) for text in texts], lines.numbers)
    elif quote:
        rows = _split_quoted(texts, lines.numbers, separator, quote)
    elif separator == SPACES:
        return Rows([text.split() for text in texts], lines.numbers)
    else:
        rows = Rows([list(map(str.strip, text.split(separator))) for text in texts], lines.numbers)
    for row in rows.cells:
        while row and not row[-1]:
            row.pop()
    rows = rows.without([])
    if separator == "\t":
        _collapse_padding_tabs(rows)
    return rows


def _dialect(separator: str, quote: str | None) -> dict[str, Any]:
    return {"delimiter": separator, "quotechar": quote or '"', "skipinitialspace": True}


def _split_quoted(texts: list[str], numbers: list[int], separator: str, quote: str) -> Rows:
    if separator == SPACES:
        texts = [text.strip().replace("\t", " ") for text in texts]
    else:  # csv's strict mode, which catches unclosed quotes, rejects `"a" , "b"` as well
        padded = re.compile(rf"(?<!{quote}){quote}[ \xa0]+(?={re.escape(separator)}|$)")
        texts = [padded.sub(quote, text) for text in texts]
    reader = csv.reader((text + "\n" for text in texts), strict=True, **_dialect(separator, quote))
    rows, start = Rows(), 0
    try:
        for row in reader:
            rows.append(list(map(str.strip, row)), numbers[start])
            start = reader.line_num
    except csv.Error as error:
        raise line_error(
            numbers[start],
            f"the quotes in {quoted(texts[start])} do not pair up ({error}). "
            "Close the quote, and double any quote that is part of a name.",
        ) from None
    return rows


def _without_trailing_comments(texts: list[str], marks: str) -> list[str]:
    """A comment can begin only after the two ends, so `a #1` and `C# F#` are links."""
    cell = r"""(?:"[^"]*"|'[^']*'(?=\s)|[^\s"]\S*+)"""
    colour = r"#[0-9a-fA-F]{6}\b"
    data = re.compile(rf"\s*{cell}(?:\s+{cell})+?(?=\s+(?!{colour})[{re.escape(marks)}])")
    for mark in marks:
        texts = [m[0] if mark in text and (m := data.match(text)) else text for text in texts]
    return texts


def _collapse_padding_tabs(rows: Rows) -> None:
    """Tabs that only line columns up leave as many full cells in each row, at varying places."""
    widths = rows.widths
    full = {len(row) - row.count("") for row in rows.cells} if len(widths) > 1 else set()
    if len(full) == 1 and max(full) < max(widths):
        rows.cells = [[cell for cell in row if cell] for row in rows.cells]
