"""What column names mean: which two of them are the ends of a link."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from distopt.topology.hints import Hints


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# A name is a role and a stem, in either order: from_bus, FromNodeId, bus0, "Node A", source.
_WORD_ROLES = (
    _words("source src from origin orig start begin init sender parent von quelle origen"),
    _words(
        "target tgt trg dst dest destination to sink end term receiver recipient child "
        "nach ziel destino"
    ),
)
_INDEX_ROLES = ("01", "12", "ab", "az", "ij", "uv", "ft", "st")
_ROLES = (_WORD_ROLES, *((_words(pair[0]), _words(pair[1])) for pair in _INDEX_ROLES))
_OFTEN_ATTRIBUTES = _words("start begin end term parent origin")
_NODE_STEM = re.compile(r"(node|vertex|bus|router|endpoint|)(id|no|num|number|idx|index|)")
_OTHER_STEMS = _words(
    "n v x name label actor person user author character protein gene city site station switch "
    "host device end point"
)
_NOT_NODES = re.compile(r"time|date|year|port$|^(x|y|lat|lon|lng|long|kv|latitude|longitude)$")
_ROW_NUMBER = re.compile(r"|unnamed\d*|(edge|link|line|branch|row|)(id|no|nr|num|index|idx|name|)")
_MEASURE = re.compile(r"weight|cost|length|dist|capacity|value|count|delay|bandwidth|type|score")
# Names are tried at every cut and paired with one another, which a long row would make slow.
_PAIRED_COLUMNS, _NAME_LENGTH = 200, 60
UNSURE = 3  # the doubt at which names alone make no header


class Pair(NamedTuple):
    """Two columns whose names suggest the ends of a link."""

    doubt: int
    """0: source, target. 1: from_bus, to_bus. 2: from_city, to_city. 3: sw1, sw2."""
    source: int
    target: int
    role: str


def normal(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def best_pairs(header: Sequence[str]) -> list[Pair]:
    """The likeliest pair of end columns; several if the names leave it open."""
    pairs = sorted(_pairs(header))
    if not pairs:
        return []
    best = pairs[0]
    return [
        pair
        for pair in pairs
        if pair.doubt == best.doubt or (pair.doubt <= 1 and pair.role != best.role)
    ]


def is_known_header(row: Sequence[str]) -> bool:
    return any(pair.doubt < UNSURE for pair in _pairs(row))


def is_row_number(name: str) -> bool:
    return bool(_ROW_NUMBER.fullmatch(normal(name)))


def is_measure(name: str) -> bool:
    return bool(_MEASURE.search(normal(name)))


def named_columns(header: Sequence[str], hints: Hints) -> tuple[int, int] | None:
    """Where `header` has the columns that the caller named, if it has both."""
    source, target = (column_named(header, name) for name in (hints.source, hints.target))
    return None if source is None or target is None else (source, target)


def column_named(header: Sequence[str], name: str | int | None) -> int | None:
    if not isinstance(name, str):
        return None
    if name in header:
        return header.index(name)
    folded = [cell.casefold() for cell in header]
    return folded.index(name.strip().casefold()) if name.strip().casefold() in folded else None


def _pairs(header: Sequence[str]) -> set[Pair]:
    found: dict[tuple[int, str], tuple[list[tuple[int, str]], ...]] = defaultdict(lambda: ([], []))
    for column, name in enumerate(header[:_PAIRED_COLUMNS]):
        for role, stem in _readings(name):
            for kind, sides in enumerate(_ROLES):
                for side, roles in enumerate(sides):
                    if role in roles:
                        found[kind, stem][side].append((column, role))
    pairs = {
        Pair(doubt, source, target, role)
        for (_, stem), sides in found.items()
        for (source, role), (target, partner) in product(*sides)
        if source != target and (doubt := _doubt(role, partner, stem)) is not None
    }
    # Which of head and tail is the start differs by field, so take them as they come.
    ordered = [column for column, name in enumerate(header) if normal(name) in ("head", "tail")]
    return pairs | {Pair(0, ordered[0], ordered[1], "tail")} if len(ordered) == 2 else pairs


def _readings(name: str) -> Iterator[tuple[str, str]]:
    """Each way to take `name` apart into a role and a stem."""
    name = re.sub(r"\(.*\)|\[.*\]", "", name[:_NAME_LENGTH])  # a unit or a remark
    words = [word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)]
    if "".join(words) != normal(name):  # letters beyond ASCII
        words = re.findall(r"[^\W\d_]+|\d+", name.casefold())
    for index, word in enumerate(words):
        yield word, "".join(words[:index] + words[index + 1 :])
    if len(words) == 1:  # fbus, fromnode, NODEA
        for cut in range(1, len(words[0])):
            head, tail = words[0][:cut], words[0][cut:]
            yield from ((a, b) for a, b in ((head, tail), (tail, head)) if _NODE_STEM.fullmatch(b))


def _doubt(role: str, partner: str, stem: str) -> int | None:
    is_word = len(role) > 1
    if not stem:
        if not _OFTEN_ATTRIBUTES.isdisjoint([role, partner]):
            return 2
        return 0 if is_word or role == "u" else None if role.isdigit() else 3
    if _NODE_STEM.fullmatch(stem):
        return 1
    if stem in _OTHER_STEMS and not (is_word and stem == "x"):
        return 3 if stem == "x" else 2
    if _NOT_NODES.search(stem):
        return None
    return 2 if is_word and not any(map(str.isdigit, stem)) else 3
