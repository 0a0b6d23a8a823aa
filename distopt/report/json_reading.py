"""A result from its JSON, with everything checked on the way in."""

import json
import math
import os
from collections.abc import Hashable
from dataclasses import is_dataclass
from functools import cache, reduce
from operator import getitem
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from distopt.errors import ModelError
from distopt.files import FilePath
from distopt.methods import METHODS
from distopt.record import Dual, Record, StateHistory, TotalValue, Value
from distopt.report.json_writing import FORMAT, OPTIONAL, VERSION, Unsaved
from distopt.report.labels import decode_label
from distopt.topology.messages import clipped, printable, quoted

Kept = TypeVar("Kept", bound=Record)

_DAMAGE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


def load(path: FilePath, kind: type[Kept]) -> Kept:
    name = repr(os.fspath(path))
    if Path(path).suffix.lower() in (".csv", ".html", ".htm"):
        raise ModelError(f"{name} cannot be loaded: only JSON holds a whole result. Save as .json.")
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ModelError(
            f"{name} is damaged or is not JSON ({error}). Restore it from a copy, or solve again."
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ModelError(f"{name} is not a distopt result. Give a file from save() or --out.")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ModelError(
            f"{name} is in format {version}, and this distopt reads up to format {VERSION}. "
            "Upgrade distopt."
        )
    try:
        if version != VERSION:
            raise ValueError(f"its version is {quoted(version)}")
        return _Reader(document).result(kind)
    except _DAMAGE as error:
        raise ModelError(
            f"{name} is damaged: {_complaint(error)}. Restore it from a copy, or solve again."
        ) from None


def _complaint(error: Exception) -> str:
    return printable(clipped(f"{error} is missing" if type(error) is KeyError else str(error), 200))


class _Reader:
    """Follows the annotations of `Record`, so that the two cannot drift apart."""

    def __init__(self, document: dict[str, Any]) -> None:
        exact = document["exact"]
        self._document = document
        self._labels = {name: decode_label(label) for name, label in exact["labels"].items()}
        for infinity in ("inf", "-inf"):
            for place in exact[infinity]:
                self._put(place, float(infinity))
        for place, shape in exact["empty"]:
            if 0 not in shape:
                raise ValueError(f"an array of shape {shape} is not empty")
            self._put(place, np.empty(shape))

    def _put(self, place: list[Any], value: Any) -> None:
        reduce(getitem, place[:-1], self._document)[place[-1]] = value

    def result(self, kind: type[Kept]) -> Kept:
        result: Kept = self._record(kind, self._document)
        if result.method not in METHODS:
            raise ValueError(
                f"in method, {quoted(result.method)} is not one of {', '.join(METHODS)}"
            )
        for node, name in self._document["exact"].get("agreed", ()):
            result.local[self._read(Hashable, node)][name] = result.common[name]
        return result

    def _record(self, kind: Any, content: Any) -> Any:
        values: dict[str, Any] = {}
        for name, annotation in _annotations(kind).items():
            if annotation == int | None and name not in _expect(dict, content):
                continue
            if name in OPTIONAL and name not in self._document["exact"].get("optional", ()):
                values[name] = Unsaved()
                continue
            entry = _expect(dict, content)[name]
            try:
                values[name] = self._read(annotation, entry)
            except _DAMAGE as error:
                raise ValueError(f"in {name}, {_complaint(error)}") from None
        if kind is TotalValue:
            np.broadcast_to(values["bound"], values["value"].shape)
        if kind is StateHistory:
            shape = (len(values["slots"]), *values["average"].shape)
            if values["values"].shape != shape or not shape[0]:
                raise ValueError("a State's values do not fit its slots")
        return kind(**values)

    def _read(self, kind: Any, content: Any) -> Any:
        if kind is float:
            return math.nan if content is None else float(_expect(int | float, content))
        if kind is bool:
            if not isinstance(content, bool):
                raise TypeError(f"{quoted(content)} is not true or false")
            return content
        if kind in (int, str):
            return _expect(kind, content)
        if kind == int | None:
            return _expect(int, content)
        if kind is Hashable:
            return self._labels.get(_expect(str, content), content)
        if is_dataclass(kind):
            return self._record(kind, content)
        if kind == float | None:
            return None if content is None else self._read(float, content)
        if kind == Dual:
            is_cone = isinstance(content, dict) and "cone" in content
            return self._read(list[Value], content["cone"]) if is_cone else _optional_array(content)
        if kind == dict[str, Any]:  # one owner's queues
            return {q: self._read(_QUEUES[q], entry) for q, entry in content.items()}
        origin, parts = get_origin(kind), get_args(kind)
        if origin is Literal:
            if content not in parts:
                raise ValueError(f"{quoted(content)} is not one of {', '.join(parts)}")
            return content
        if origin is dict:
            items = _expect(dict, content).items()
            return {self._read(parts[0], key): self._read(parts[1], item) for key, item in items}
        if origin is list:
            return [self._read(parts[0], item) for item in _expect(list, content)]
        if origin is tuple:
            pairs = zip(parts, _expect(list, content), strict=True)
            return tuple(self._read(part, item) for part, item in pairs)
        return _array(content)


_QUEUES = {"Q": list[Value], "Z": dict[Hashable, dict[str, Value]], "J": dict[str, Value]}
_annotations = cache(get_type_hints)


def _expect(kind: Any, content: Any) -> Any:
    if not isinstance(content, kind) or isinstance(content, bool):
        wanted = {dict: "an object", list: "a list", str: "text", int: "a whole number"}
        raise TypeError(f"{quoted(content)} is not {wanted.get(kind, 'a number')}")
    return content


def _optional_array(content: Any) -> Value | None:
    return None if content is None else _array(content)


def _array(content: Any) -> Value:
    if isinstance(content, dict):
        array = _array(content["real"]).astype(complex)
        array.imag = _array(content["imag"]).reshape(array.shape)
        return array
    array = np.array(content)
    if array.dtype == object and all(isinstance(x, int | float | None) for x in array.flat):
        return array.astype(float)  # null becomes NaN
    if array.dtype.kind not in "bif":
        raise TypeError(f"{quoted(content)} is not an array of numbers")
    return array
