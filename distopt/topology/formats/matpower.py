"""MATPOWER case files, such as pglib's: buses are the nodes, and branches in service the links."""

import re

from distopt.errors import GraphError
from distopt.topology.formats.records import (
    links_from,
    nodes_from,
    require_even_rows,
    require_listed_ends,
)
from distopt.topology.listing import Listing
from distopt.topology.messages import line_at, line_error, listed, quoted
from distopt.topology.table.rows import Rows

_BUS = ["type", "Pd", "Qd", "Gs", "Bs", "area", "Vm", "Va", "baseKV", "zone", "Vmax", "Vmin"]
_BRANCH = ["r", "x", "b", "rateA", "rateB", "rateC", "ratio", "angle", "status", "angmin", "angmax"]
_STATUS_COLUMN = 2 + _BRANCH.index("status")
_ISOLATED = 4  # the type of a bus that is cut off, whatever the status of its branches

_COMMENT = re.compile(r"(?m)^[ \t]*%\{[ \t]*$(?s:.*?)(?:^[ \t]*%\}[ \t]*$|\Z)|[%#].*")
_SAVECASE = "If code makes the table, write the case out with MATPOWER's savecase."


def parse_matpower(text: str) -> Listing:
    code = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    buses, branches = _table(code, "bus", 1), _table(code, "branch", 2)
    nodes = nodes_from(buses, _BUS)
    require_listed_ends(branches, nodes)
    isolated = {bus for bus, data in nodes.items() if data.get("type") == _ISOLATED}
    in_service = Rows()
    for cells, line in branches:
        status = cells[_STATUS_COLUMN] if len(cells) > _STATUS_COLUMN else "1"
        if _whole(status, line) != "0" and isolated.isdisjoint(cells[:2]):
            in_service.append(cells, line)
    notices = []
    if changes := [*_assignments(code, "bus")[1:], *_assignments(code, "branch")[1:]]:
        lines = sorted(line_at(code, change.end()) for change in changes)
        notices.append(
            f"code is not run, so the tables are read as listed, without the changes on line "
            f"{listed(lines)}. To have those, write the case out with MATPOWER's savecase."
        )
    if off := len(branches) - len(in_service):
        notices.append(f"left out {off:,} of {len(branches):,} branches, as out of service.")
    if re.search(r"\.dcline\s*=\s*\[\s*\d", code):
        notices.append("left out the DC lines, which are not branches.")
    listing = links_from("MATPOWER", in_service, _BRANCH)
    listing.nodes = nodes
    listing.notices += notices
    return listing


def _assignments(code: str, name: str) -> list[re.Match[str]]:
    """Each `mpc.bus =` or `mpc.bus(:, 3) =`. Version 1 of the format has no `mpc.`."""
    return [*re.finditer(rf"(?m)(?:^|;)[ \t]*(?:\w+\.)?{name}[ \t]*(\(.*\))?[ \t]*=(?!=)", code)]


def _table(code: str, name: str, bus_columns: int) -> Rows:
    """The rows between `mpc.bus = [` and `]`."""
    first = next(iter(_assignments(code, name)), None)
    matrix = first and re.compile(r"[ \t]*\[([^\[\]]*)\](?!')").match(code, first.end())
    if not first or not matrix or first[1]:
        raise GraphError(
            f"this MATPOWER case has no {name} table between [ and ]. "
            f"Check that the file is whole. {_SAVECASE}"
        )
    rows, pending = Rows(), ""
    for line, written in enumerate(matrix[1].split("\n"), line_at(code, first.end())):
        start, runs_on, _ = written.partition("...")
        *whole, pending = (pending + start + (" " if runs_on else ";")).split(";")
        for cells in filter(None, (row.replace(",", " ").split() for row in whole)):
            buses = [_whole(cell, line) for cell in cells[:bus_columns]]
            rows.append(buses + cells[bus_columns:], line)
    require_even_rows(rows)
    return rows


def _whole(cell: str, line: int) -> str:
    """MATLAB writes 12 also as 12.0 or 1.2e+01."""
    try:
        if float(cell).is_integer():
            return str(int(float(cell)))
    except ValueError:
        pass
    raise line_error(line, f"{quoted(cell)} should be a bus number or a status. {_SAVECASE}")
