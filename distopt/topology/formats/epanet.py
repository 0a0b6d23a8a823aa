"""EPANET's .inp files: junctions, reservoirs and tanks, linked by pipes, pumps and valves."""

import re
from collections import defaultdict

from distopt.errors import GraphError
from distopt.topology.formats.records import attributes_from, nodes_from, require_listed_ends
from distopt.topology.listing import Attributes, Listing
from distopt.topology.table.rows import Rows, split_words

_NODES = {
    "junction": ["elevation", "demand", "pattern"],
    "reservoir": ["head", "pattern"],
    "tank": ["elevation", "level", "min_level", "max_level", "diameter", "min_volume", "curve"],
}
_LINKS = {
    "pipe": ["length", "diameter", "roughness", "minor_loss", "status"],
    "pump": ["parameters"],
    "valve": ["diameter", "valve_type", "setting", "minor_loss"],
}


def parse_epanet(text: str) -> Listing:
    sections = _sections(text)
    if "conduit" in sections:
        raise GraphError(
            "this is a SWMM file, which is not read. Save its conduits as a table of links."
        )
    nodes: dict[str, Attributes] = {}
    for kind, names in _NODES.items():
        nodes |= {n: {"kind": kind} | data for n, data in nodes_from(sections[kind], names).items()}
    for node, position in nodes_from(sections["coordinate"], ["x", "y"]).items():
        nodes.get(node, {}).update(position)

    statuses = {cells[0]: cells[-1] for cells in sections["status"].cells if cells[-1].isalpha()}
    links, attributes = Rows(), []
    for kind, names in _LINKS.items():
        section = sections[kind]
        rows = Rows([_link_cells(kind, cells) for cells in section.cells], section.lines)
        for name, data in zip(section.column(0), attributes_from(rows, names, 2)[0], strict=True):
            status = {"status": statuses[name]} if name in statuses else {}
            attributes.append({"id": name, "kind": kind} | data | status)
        links = Rows(links.cells + rows.cells, links.lines + rows.lines)
    if not links:
        raise GraphError("this EPANET file holds no links. Check that it is whole.")
    require_listed_ends(links, nodes)
    return Listing(["EPANET"], links.column(0), links.column(1), attributes, nodes=nodes)


def _sections(text: str) -> dict[str, Rows]:
    """The rows under each heading, by its name in lower case and in the singular."""
    sections: dict[str, Rows] = defaultdict(Rows)
    rows = Rows()
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.match(r"\s*\[(status|\w+?)s?\]", line.lower()):
            if heading[1] == "end":
                break
            rows = sections[heading[1]]
        elif cells := split_words(line.partition(";")[0]):
            rows.append(cells, number)
    return sections


def _link_cells(kind: str, cells: list[str]) -> list[str]:
    """A link's ends and values, without its id."""
    if kind == "pump" and cells[3:]:
        return [*cells[1:3], " ".join(cells[3:])]
    if kind == "pipe" and len(cells) == 7 and cells[6].isalpha():  # a status, and no minor loss
        return [*cells[1:6], "", cells[6]]
    return cells[1:]
