"""SNDlib's networks, in its native format and in XML. Demands are not links."""

import re
from typing import Any
from xml.etree import ElementTree

from distopt.errors import GraphError
from distopt.topology.formats.markup import refuse_entities
from distopt.topology.formats.records import links_from, nodes_from, require_listed_ends
from distopt.topology.listing import Listing
from distopt.topology.messages import line_error, quoted
from distopt.topology.table.rows import Rows
from distopt.topology.values import plain_value

# Each value of a link, in the order of the native format, and where XML keeps it.
_VALUES = {
    "capacity": "preInstalledModule/capacity",
    "capacity_cost": "preInstalledModule/cost",
    "routing_cost": "routingCost",
    "setup_cost": "setupCost",
}
_NODE = re.compile(r"([^\s()]+)\s*(?:\(([^()]*)\))?")
_LINK = re.compile(r"([^\s()]+)\s*\(\s*([^\s()]+\s+[^\s()]+)\s*\)([^()]*)(?:\(([^()]*)\))?")


def parse_native(text: str) -> Listing:
    nodes, links, offers = Rows(), Rows(), []
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        line = line.partition("#")[0].strip()
        if not line:
            continue
        if not section:
            section = opened[1] if (opened := re.fullmatch(r"(NODES|LINKS)\s*\(", line)) else ""
        elif line == ")":
            section = ""
        elif section == "NODES" and (node := _NODE.fullmatch(line)):
            nodes.append([node[1], *(node[2] or "").split()], number)
        elif section == "LINKS" and (link := _LINK.fullmatch(line)):
            links.append([*link[2].split(), *link[3].split()], number)
            offers.append((link[1], (link[4] or "").split()))
        else:
            form = "name ( x y )" if section == "NODES" else "id ( source target ) ..."
            raise line_error(
                number, f"{quoted(line)} stands among SNDlib's {section}. Write it as '{form}'."
            )
    if section:
        raise GraphError(f"SNDlib's {section} section is not closed. Check that the file is whole.")
    return _listing(nodes, links, offers)


def parse_xml(text: str) -> Listing:
    refuse_entities(text)
    parser: Any = ElementTree.XMLPullParser(["end"])
    nodes, links, offers = Rows(), Rows(), []
    try:
        for number, line in enumerate(text.strip().split("\n"), 1):  # so that rows have lines
            parser.feed(line + "\n")
            for _, element in parser.read_events():
                tag, name = element.tag.rpartition("}")[2], element.get("id", "")
                if tag == "node" and name:
                    nodes.append([name, *_texts(element, "coordinates/x", "coordinates/y")], number)
                elif tag == "link":
                    links.append(_texts(element, "source", "target", *_VALUES.values()), number)
                    modules = element.iterfind("{*}additionalModules/*")
                    cells = [cell for m in modules for cell in _texts(m, "capacity", "cost")]
                    offers.append((name, cells))
        parser.close()
    except ElementTree.ParseError as error:
        raise GraphError(f"this is not valid XML: {error}. Check that the file is whole.") from None
    return _listing(nodes, links, offers)


def _texts(element: ElementTree.Element, *paths: str) -> list[str]:
    """The text at each path, in whatever namespace."""
    return [element.findtext("{*}" + path.replace("/", "/{*}"), "").strip() for path in paths]


def _listing(nodes: Rows, links: Rows, offers: list[tuple[str, list[str]]]) -> Listing:
    """`offers` has each link's id, and the capacity and cost of each module that it can take."""
    if not links:
        raise GraphError(
            "this SNDlib file holds no links. If it holds demands or a solution, "
            "give the network's own file."
        )
    listing = links_from("SNDlib", links, list(_VALUES))
    listing.nodes = nodes_from(nodes, ["x", "y"])
    require_listed_ends(links, listing.nodes)
    listing.attributes = [
        {"id": name} | data | {"modules": _modules(modules)}
        for data, (name, modules) in zip(listing.attributes or (), offers, strict=True)
    ]
    return listing


def _modules(cells: list[str]) -> list[tuple[object, object]]:
    return list(zip(map(plain_value, cells[::2]), map(plain_value, cells[1::2]), strict=False))
