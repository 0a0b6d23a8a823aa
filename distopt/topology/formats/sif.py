"""Cytoscape's SIF: a node, a kind of interaction and its targets; or a node alone."""

import re

from distopt.topology.formats.records import head_of
from distopt.topology.hints import SPACES, Hints
from distopt.topology.listing import Listing
from distopt.topology.table.doubts import is_measurement
from distopt.topology.table.marked import refuse_marked_rows
from distopt.topology.table.names import best_pairs, normal
from distopt.topology.table.rows import Lines, Rows, find_lines
from distopt.topology.values import are_integers, are_numbers

# What Cytoscape and Pathway Commons call their interactions.
_USUAL_KIND = re.compile(
    r"pp|pd|pr|rc|cr|gl|pm|mp|interacts[ -]with|in-complex-with|controls-[a-z-]+|catalysis-precedes"
)
_OTHER_SEPARATOR = re.compile(r"[,;|]")
_KIND_HEADING = re.compile(r"(interaction|relation|relationship|edge|sign|)(type|)")


def fits(text: str, hints: Hints, is_named: bool) -> bool:
    lines = find_lines(head_of(text), hints.comment_marks)
    rows = _interaction_rows(lines, hints)
    links = [cells for cells in rows.cells if len(cells) > 2]
    if not links or (_KIND_HEADING.fullmatch(normal(links[0][1])) and best_pairs(links[0])):
        return False  # a table with a header
    sources, kinds, targets = ({cells[index] for cells in links} for index in range(3))
    if is_named:
        return not are_numbers(targets) or are_integers(sources | targets)
    further = {cell for cells in links for cell in cells[3:]}
    if 2 in rows.widths or not kinds.isdisjoint(sources | targets | further):
        return False
    if all(map(_USUAL_KIND.fullmatch, kinds)):
        return not further or len(rows.widths) > 1
    # Other words could be parts of names, unless they recur and so do the targets after the first.
    if len(set(map(len, links))) == 1 or any(map(_OTHER_SEPARATOR.search, lines.texts)):
        return False
    has_kinds = 2 * len(kinds) <= len(links) and not (are_numbers(kinds) or are_numbers(targets))
    return has_kinds and 2 * len(further & (sources | targets)) >= len(further)


def parse_sif(text: str, hints: Hints) -> Listing:
    lines = find_lines(text, hints.comment_marks)
    rows = _interaction_rows(lines, hints)
    links = []
    known_kinds = rows.distinct(1) - {""}
    for row, (source, *rest) in enumerate(rows.cells):
        is_unsplit = not rest and not known_kinds.isdisjoint(source.split()[1:-1])
        has_value = any(map(is_measurement, rest[1:]))
        if len(rest) == 1 or "" in (source, *rest) or is_unsplit or has_value:
            raise rows.row(row).error(
                "is not SIF's node, interaction and targets, set apart by "
                f"{'tabs' if _has_tabs(lines) else 'spaces'}. Correct it."
            )
        links += [(source, target, {"interaction": rest[0]}) for target in rest[1:]]
    if hints.comments is None:
        refuse_marked_rows(lines.comments, known_kinds)
    return Listing.of("SIF", links, nodes={name: {} for name in rows.column(0)})


def _has_tabs(lines: Lines) -> bool:
    return any("\t" in text.strip() for text in lines.texts)


def _interaction_rows(lines: Lines, hints: Hints) -> Rows:
    """Where there are tabs, spaces belong to the names."""
    separator = hints.separator or ("\t" if _has_tabs(lines) else SPACES)
    cut = None if separator == SPACES else separator
    cells = [[cell.strip() for cell in text.rstrip().split(cut)] for text in lines.texts]
    return Rows(cells, lines.numbers)
