"""TNTP, the format of the Transportation Networks collection of road networks."""

import re

from distopt.errors import GraphError
from distopt.topology.formats.numbered import numbered_links
from distopt.topology.formats.records import require_count, require_even_rows
from distopt.topology.listing import Listing
from distopt.topology.table.rows import Rows

_COLUMNS = ["capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "link_type"]
_COUNT = re.compile(r"<NUMBER OF (NODES|LINKS)>\s*([0-9]{1,18})", re.IGNORECASE)


def parse_tntp(text: str) -> Listing:
    counts: dict[str, tuple[int, int]] = {}
    heading: list[str] = []
    body, lines = Rows(), text.split("\n")
    for number, line in enumerate(map(str.strip, lines), 1):
        if count := _COUNT.match(line):
            counts[count[1].upper()] = number, int(count[2])
        elif line.startswith("~") and not body:
            heading = _row_cells(line[1:]) or heading
        elif line.lower().startswith("origin"):
            raise GraphError(
                "this TNTP file is a table of trips, not a network. Give the _net file beside it."
            )
        elif not line.startswith(("<", "~")) and (cells := _row_cells(line)):
            body.append(cells, number)
    if "LINKS" in counts:
        require_count(*counts["LINKS"], len(body))
    if len(body.widths) > 1 and all("\t" in lines[n - 1] for n in body.lines):
        body.cells = [_row_cells(lines[n - 1], "\t") for n in body.lines]  # some may be empty
    require_even_rows(body)
    # An older heading has spaces in its names, and stands for the usual columns.
    names = heading[2:] if body and len(set(heading)) == len(body.cells[0]) else _COLUMNS
    listing = numbered_links("TNTP", body, names, nodes=0, two_way=False)  # numbers have gaps
    listing.declared_nodes = counts.get("NODES", (0, 0))[1]
    return listing


def _row_cells(line: str, separator: str | None = None) -> list[str]:
    cells = line.partition("~")[0].strip().rstrip("; \t").split(separator)
    return [cell.strip() for cell in cells if cell != ":"]  # a file of flows has one after the ends
