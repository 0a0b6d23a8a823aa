"""A result as a tidy table: one number a row."""

import codecs
import csv
import math
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from distopt.record import Record
from distopt.report.labels import node_names


def write_csv(result: Record, file: BinaryIO) -> None:
    writer = csv.writer(codecs.getwriter("utf-8")(file, "backslashreplace"))
    writer.writerow(["kind", "node", "name", "index", "value", "imag"])
    writer.writerow(["status", "", result.status, "", "", ""])
    for kind, node, name, value in _quantities(result):
        array, title = np.asarray(value), _as_text(name)
        for index, entry in zip(np.ndindex(array.shape), array.ravel().tolist(), strict=True):
            imag = _cell(entry.imag) if isinstance(entry, complex) else ""
            writer.writerow([kind, node, title, " ".join(map(str, index)), _cell(entry.real), imag])


def _quantities(result: Record) -> Iterator[tuple[str, str, str, Any]]:
    nodes = {
        node: name if isinstance(node, int | np.integer) else _as_text(name)
        for node, name in node_names(result).items()
    }
    for name in ("value", "bound", "violation", "slots"):
        yield "result", "", name, getattr(result, name)
    for name, value in result.common.items():
        yield "common", "", name, value
    for name, total in result.totals.items():
        yield "total", "", name, total.value
        yield total.sense, "", name, np.broadcast_to(total.bound, np.shape(total.value))
    for name, price in result.prices.items():
        yield "price", "", name, price
    for node, variables in result.local.items():
        for name, value in variables.items():
            if value is not result.common.get(name):
                yield "local", nodes[node], name, value
    for node, states in result.states.items():
        for name, state in states.items():
            yield "state", nodes[node], name, state.values[-1]
            yield "state_average", nodes[node], name, state.average
    for node, duals in result.duals.items():
        for position, dual in enumerate(duals):
            if isinstance(dual, list):
                for k, part in enumerate(dual):
                    yield "dual", nodes[node], f"{position} {k}", part
            else:
                yield "dual", nodes[node], str(position), math.nan if dual is None else dual
    for node, distance in result.disagreement.items():
        yield "disagreement", nodes[node], "", distance


def _cell(number: float) -> float | str:
    """A spreadsheet would take -inf for a formula."""
    return number if math.isfinite(number) else ""


def _as_text(name: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    runs = name.startswith(("\t", "\r", "\n")) or name.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{name}" if runs else name
