"""Node labels as text, and as JSON that remembers their types."""

import math
from collections.abc import Hashable, Iterable
from itertools import chain
from typing import Any

import numpy as np

from distopt.record import Record


def nodes_of(result: Record) -> list[Hashable]:
    """Every label that the result mentions, relays included."""
    neighbours = (queues.get("Z", ()) for queues in result.queues.values())
    mentions: list[Iterable[Hashable]] = [
        result.stats.placement,
        result.local,
        result.disagreement,
        result.queues,
        result.duals,
        result.states,
        *neighbours,
        *result.links,
    ]
    return list(dict.fromkeys(chain.from_iterable(mentions)))


def node_names(result: Record) -> dict[Hashable, str]:
    """A different text for each node. Text keeps its name, so 7 beside "7" is "7 (int)"."""
    nodes = nodes_of(result)
    taken = {str(node) for node in nodes if isinstance(node, str)}
    names = {}
    for node in nodes:
        name = str(_without_numpy(node))
        while name in taken and not isinstance(node, str):
            name += f" ({type(node).__name__})"
        taken.add(name)
        names[node] = name
    return names


def _without_numpy(label: Hashable) -> Hashable:
    if isinstance(label, np.number | np.str_ | np.bool_):
        return label.item()
    return tuple(map(_without_numpy, label)) if type(label) is tuple else label


def encode_label(label: Hashable) -> Any:
    """Raises ``TypeError`` for a label that only pickle could bring back."""
    match label:
        case np.integer() | np.floating():
            return {label.dtype.name: encode_label(label.item())}
        case float() if not math.isfinite(label):
            pass
        case None | bool() | int() | float() | str():
            return label
        case tuple():
            return [encode_label(part) for part in label]
        case frozenset():
            return {"frozenset": sorted(map(encode_label, label), key=repr)}
    raise TypeError(f"{label!r} has no JSON form")


def decode_label(encoded: Any) -> Hashable:
    if isinstance(encoded, list):
        return tuple(map(decode_label, encoded))
    if not isinstance(encoded, dict):
        return encoded
    [(kind, content)] = encoded.items()
    if kind == "frozenset":
        return frozenset(map(decode_label, content))
    if not np.issubdtype(kind, np.number):
        raise ValueError(f"a label cannot be of type {kind!r}")
    return np.dtype(kind).type(content)
