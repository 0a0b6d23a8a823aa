"""Adjacency lists: a node and its neighbours on one line, or on a line each below their count.

networkx's readers cut a name at `#`, squeeze the spaces out of attributes, and drop those that
they cannot parse, all without a word. So the lines are read with the code for edge lists.
"""

import re
from itertools import islice

from distopt.errors import GraphError
from distopt.topology.formats.records import head_of
from distopt.topology.hints import SEPARATORS, SPACES, Hints, say_format
from distopt.topology.listing import Attributes, Listing
from distopt.topology.messages import line_error, quoted
from distopt.topology.table.doubts import is_measurement
from distopt.topology.table.marked import refuse_marked_rows
from distopt.topology.table.rows import Lines, Rows, find_lines, split_words, take_dictionaries
from distopt.topology.values import is_number, plain_value

SUFFIXES = {".adjlist", ".multiline_adjlist", ".multiline-adjlist"}

# The command line, the time and the graph's name.
NETWORKX_HEADER = re.compile(r"#.*\n# GMT .*\n#.*\n")
_NAME_AND_NUMBER = re.compile(r"\s*(.*[^\s,;|])[\s,;|]+([^\s,;|]+)\s*")
_NAME_ALONE = re.compile(r"(?m)^[ \t]*[^\s,;|#%][^\s,;|]*+(?:[ \t,;|]\{.*\})?[ \t]*$")
_TUPLE = re.compile(r"\([^()]*\)")
_TUPLE_OR_WORD = re.compile(rf"{_TUPLE.pattern}|[^\s,;|]+")
_COLON = re.compile(r"\s*([^:]*[^:\s])\s*:(?:\s+|$)(.*)")
_TRAILING_COMMENT = re.compile(r"\s[#%]\s.*")


def fits(text: str, hints: Hints, is_named: bool) -> bool:
    """Whether every neighbour has one line of its own, in rows too uneven for an edge list."""
    if is_named:
        return True
    is_from_networkx = bool(NETWORKX_HEADER.match(text))
    head = head_of(text)
    for part in (head, text):
        rows = _neighbour_rows(_lines(part, hints), hints)
        widths = rows.widths
        if is_from_networkx and 1 in widths:  # its oldest edge lists have that header as well
            return True
        is_uneven = len(widths) > 1 and max(widths) > 2
        if not (rows.starts_uniquely() and (is_uneven or is_from_networkx)):
            return False
    return not _without_lines(rows)


def parse_adjacency(text: str, hints: Hints) -> Listing:
    lines = _lines(text, hints)
    rows = _neighbour_rows(lines, hints)
    strangers = _without_lines(rows)
    values = set(filter(is_measurement, strangers))
    if row := rows.first(lambda cells: any(c[0] == "{" or c in values for c in cells[1:])):
        raise row.error("has a value where a neighbour should be. Delete the value.")
    if hints.comments is None:
        refuse_marked_rows(lines.comments, strangers | rows.distinct(0))
    is_whole = not strangers and rows.starts_uniquely()
    if NETWORKX_HEADER.match(text) and not (is_whole or hints.format):
        raise GraphError(
            "networkx gives each node of an adjacency list one line, and here some have none "
            "or several. Check that the file is whole. If names have spaces in them, write it "
            f"again with delimiter=';'. To read it as it is, pass {say_format('adjlist')}."
        )
    sources = [cells[0] for cells in rows.cells for _ in cells[1:]]
    targets = [cell for cells in rows.cells for cell in cells[1:]]
    return Listing(["an adjacency list"], sources, targets, nodes={n: {} for n in rows.column(0)})


def fits_multiline(text: str, hints: Hints, is_named: bool) -> bool:
    """Whether the counts lead from node to node, in a way that other lists would not."""
    head = head_of(text)
    top = _lines(head, hints)
    is_named |= bool(NETWORKX_HEADER.match(text))
    if not top.texts or not _count_line(top.texts[0]):
        return False
    if is_named and any(line.rstrip().endswith("}") for line in top.texts):
        return True
    if not (is_named or _NAME_ALONE.search(head)):
        return False
    try:
        listing = parse_multiline(text, hints)
    except GraphError:
        return False
    has_all_lines = listing.nodes.keys() >= set(listing.targets)
    has_words = not any(is_number(name) or " " in name for name in listing.names)
    return bool(listing.targets) and (has_all_lines or has_words)


def parse_multiline(text: str, hints: Hints) -> Listing:
    lines = _lines(text, hints)
    dictionaries = take_dictionaries(lines)
    nodes: dict[str, Attributes] = {}
    links = []
    remaining = zip(lines.numbers, lines.texts, strict=True)
    for number, line in remaining:
        node, count = _count_line(line) or ("", 0)
        below = list(islice(remaining, count))
        if not node or number in dictionaries or len(below) < count:
            raise line_error(
                number,
                f"{quoted(line)} should be a node, and the number of its neighbours on the lines "
                "below. Check that this multiline adjacency list is whole, and if names begin "
                "with # or %, pass comments='' (--comments '').",
            )
        nodes[node] = {}
        for number, line in below:
            neighbour, data = line.strip(), dictionaries.get(number, {})
            pair = number not in dictionaries and _NAME_AND_NUMBER.fullmatch(line)
            if pair and is_number(pair[2]):
                neighbour, data = pair[1], {"weight": plain_value(pair[2])}
            links.append((node, neighbour, data))
    return Listing.of("a multiline adjacency list", links, nodes=nodes)


def _lines(text: str, hints: Hints) -> Lines:
    header = NETWORKX_HEADER.match(text)
    body = "\n" * header[0].count("\n") + text[header.end() :] if header else text
    return find_lines(body, hints.comment_marks)


def _count_line(line: str) -> tuple[str, int] | None:
    pair = _NAME_AND_NUMBER.fullmatch(line)
    return (pair[1], int(pair[2])) if pair and re.fullmatch("[0-9]{1,9}", pair[2]) else None


def _neighbour_rows(lines: Lines, hints: Hints) -> Rows:
    """Split where the most neighbours turn out to have lines of their own."""
    texts = lines.texts
    if hints.comment_marks:
        texts = [_TRAILING_COMMENT.sub("", text) for text in texts]
    present = filter("".join(texts).__contains__, SEPARATORS.values())
    marks = hints.separator or "".join(present) or SPACES
    splits = (Rows([_names_on(text, mark) for text in texts], lines.numbers) for mark in marks)
    return max(splits, key=_links_to_lines).without([])


def _names_on(text: str, mark: str) -> list[str]:
    if ":" in text and (colon := _COLON.fullmatch(text)):  # 1: 2 3
        return [colon[1], *_names_on(colon[2], mark)] if colon[2] else [colon[1]]
    if mark != SPACES:
        cells = [cell.strip().strip('"') for cell in text.split(mark)]
    else:
        cells = _TUPLE_OR_WORD.findall(text) if _TUPLE.match(text) else split_words(text)
    return list(filter(None, cells))


def _links_to_lines(rows: Rows) -> int:
    nodes = rows.distinct(0)
    return sum(cell in nodes for cells in rows.cells for cell in cells[1:])


def _without_lines(rows: Rows) -> set[str]:
    return {cell for cells in rows.cells for cell in cells[1:]} - rows.distinct(0)
