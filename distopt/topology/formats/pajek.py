"""Pajek's .net format.

networkx's reader merges vertices that share a name, passes over *Edgeslist, and runs *Arcs and
*Edges together, all without a word. So the sections are read here.
"""

import re

from distopt.topology.listing import Attributes, Listing
from distopt.topology.messages import line_error, quoted
from distopt.topology.table.rows import split_words
from distopt.topology.values import is_number

_LINK_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist")


def parse_pajek(text: str) -> Listing:
    size = 0
    section = ""
    vertices: dict[str, Attributes] = {}
    links: list[tuple[str, str, Attributes, bool]] = []

    def vertex(cell: str) -> str:
        if not (re.fullmatch(r"[0-9]{1,18}", cell) and int(cell) <= size):
            raise line_error(
                number,
                f"{quoted(cell)} is not one of the {size:,} declared vertices. "
                "Correct this line or the *Vertices line.",
            )
        return str(int(cell))

    for number, line in enumerate(text.split("\n"), 1):
        cells = split_words(line)
        if not cells or line.lstrip().startswith(("%", "#")):
            continue
        if cells[0].startswith("*"):
            section = cells[0].lower()
            if section == "*vertices" and not size and cells[1:] and cells[1].isdecimal():
                size = int(cells[1][:18])
            elif section not in (*_LINK_SECTIONS, "*network"):
                what = "an adjacency matrix" if section == "*matrix" else quoted(line)
                raise line_error(
                    number,
                    f"{what} cannot be read here. Save one network from Pajek, with a "
                    "'*Vertices N' line and then *Edges or *Arcs.",
                )
        elif section == "*vertices":
            vertices[vertex(cells[0])] = _vertex_attributes(cells)
        elif section.endswith("list"):
            start, *others = (vertex(cell.removeprefix("-")) for cell in cells)
            links += [(start, other, {}, section == "*edgeslist") for other in others]
        elif section in _LINK_SECTIONS and len(cells) > 1:
            data = _link_attributes(cells[2:])
            links.append((vertex(cells[0]), vertex(cells[1]), data, section == "*edges"))
        else:
            raise line_error(
                number, f"{quoted(line)} is not a link with two ends. Complete it or delete it."
            )

    sources, targets, attributes, two_way = zip(*links, strict=True) if links else ((),) * 4
    listing = Listing(["Pajek"], sources, targets, attributes, two_way, vertices, size)
    listing.use_labels_if_unique()
    return listing


def _vertex_attributes(cells: list[str]) -> Attributes:
    data: Attributes = {"label": cells[1]} if len(cells) > 1 else {}
    if len(cells) > 3 and None not in (position := [_number(cell) for cell in cells[2:4]]):
        data["x"], data["y"] = position
    return data


def _link_attributes(cells: list[str]) -> Attributes:
    """A weight, then pairs such as `c Red`."""
    weight = _number(cells[0]) if cells else None
    rest = cells if weight is None else cells[1:]
    data: Attributes = {} if weight is None else {"weight": weight}
    return data | dict(zip(rest[::2], rest[1::2], strict=False))


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".")) if is_number(cell) else None
    except ValueError:
        return None
