"""A result as strict JSON. docs/results.md gives the format; json_reading.py is the way back."""

import json
import math
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from distopt.record import Record
from distopt.report.labels import encode_label, node_names

FORMAT, VERSION = "distopt.Result", 1
OPTIONAL = ("duals", "states")  # a file lists those that it has, so that a lost one is noticed

Place = tuple[str | int, ...]  # the keys and indices that lead to a value


class Unsaved(dict[Any, Any]):
    """Stands for a table that a file lacks. It is empty, and is not written back."""


def to_json(result: Record) -> str:
    names = node_names(result)

    def by_name(table: dict[Hashable, Any]) -> dict[str, Any]:
        return {names[node]: entry for node, entry in table.items()}

    stats = {name: value for name, value in _fields(result.stats).items() if value is not None}
    local = {node: dict(own) for node, own in by_name(result.local).items()}
    agreed = [
        (node, name)
        for node, own in local.items()
        for name, value in own.items()
        if value is result.common.get(name)
    ]
    for node, name in agreed:
        del local[node][name]  # not null, which an older reader would take for NaN
    content = _fields(result) | {
        "local": local,
        "disagreement": by_name(result.disagreement),
        "queues": {
            names[owner]: {kind: by_name(q) if kind == "Z" else q for kind, q in queues.items()}
            for owner, queues in result.queues.items()
        },
        "stats": stats | {"placement": by_name(result.stats.placement)},
        "links": [(names[start], names[end]) for start, end in result.links],
        "states": by_name(result.states),
        "duals": {
            node: [{"cone": dual} if isinstance(dual, list) else dual for dual in own]
            for node, own in by_name(result.duals).items()
        },
    }
    optional = [name for name in OPTIONAL if not isinstance(getattr(result, name), Unsaved)]
    content = {
        name: own for name, own in content.items() if name in optional or name not in OPTIONAL
    }
    encoder = _Encoder()
    document = {"format": FORMAT, "version": VERSION, **encoder.encode(content, ())}
    document["exact"] = {
        "labels": _typed_labels(names),
        "inf": encoder.infinite[math.inf],
        "-inf": encoder.infinite[-math.inf],
        "empty": encoder.empty,
    } | {name: own for name, own in [("agreed", agreed), ("optional", optional)] if own}
    return json.dumps(document, allow_nan=False)


def _fields(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _typed_labels(names: dict[Hashable, str]) -> dict[str, Any]:
    typed = {}
    for node, name in names.items():
        if not isinstance(node, str):
            with suppress(TypeError):  # it loads as its name
                typed[name] = encode_label(node)
    return typed


class _Encoder:
    """Makes plain lists and numbers, and notes the places where they lose something."""

    def __init__(self) -> None:
        self.infinite: dict[float, list[Place]] = {math.inf: [], -math.inf: []}
        self.empty: list[tuple[Place, tuple[int, ...]]] = []  # [] does not tell 0 from 0 by 3

    def encode(self, value: Any, place: Place) -> Any:
        if value is None or isinstance(value, str | int):
            return value
        if isinstance(value, float):
            if math.isinf(value):
                self.infinite[value].append(place)
            return value if math.isfinite(value) else None
        if isinstance(value, dict):
            return {key: self.encode(item, (*place, key)) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.encode(item, (*place, i)) for i, item in enumerate(value)]
        if is_dataclass(value):
            return self.encode(_fields(value), place)
        array = np.asarray(value)
        if np.iscomplexobj(array):
            return self.encode({"real": array.real, "imag": array.imag}, place)
        if array.size == 0:
            self.empty.append((place, array.shape))
        return array.tolist() if np.isfinite(array).all() else self.encode(array.tolist(), place)
