"""Digests that tell one problem from another, whatever process built it."""

import hashlib
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.utilities.canonical import Canonical

from distopt.model.packing import dense
from distopt.model.parts import data_of
from distopt.model.spelling import arguments_of, name_of
from distopt.model.standard import StandardNode


def digest(items: Iterable[Any], rough: bool = False) -> int:
    """64 bits of a hash of numbers, arrays, text and nested lists of them.

    ``rough`` reads numbers in single precision, so that another machine's rounding still matches.
    """
    precision = np.complex64 if rough else np.complex128
    hasher = hashlib.blake2b(digest_size=8)
    pending = [list(items)]
    while pending:
        item: Any = pending.pop()
        if isinstance(item, list | tuple):
            hasher.update(b"[%d" % len(item))
            pending.extend(item)
        elif sp.issparse(item):
            entries = sp.coo_array(item)
            pending.append([entries.shape, *entries.coords, entries.data])
        elif isinstance(item, np.ndarray | np.generic | int | float):
            with np.errstate(over="ignore"):
                hasher.update(np.asarray(item).astype(precision).tobytes())
        else:
            hasher.update(repr(item).encode())
    return int.from_bytes(hasher.digest(), signed=True)


def values_of(parameters: Iterable[cp.Parameter]) -> list[Any]:
    return [_value(parameter) for parameter in parameters]


def _value(parameter: cp.Parameter) -> Any:
    try:
        value = parameter.value
    except Exception:  # a callback may need a Parameter that only events will set
        return None
    return None if value is None else dense(value)


def values_digest(node: StandardNode) -> int:
    return digest(values_of(node.parameters))


def model_digest(
    node: StandardNode, parameters: list[cp.Parameter] | None = None, rough: bool = False
) -> int:
    """Of all that the node means, with the values of ``parameters``, by default all of its own.

    Ids and names differ between runs, and are left out.
    """
    rank = {leaf.id: k for k, leaf in enumerate([*node.variables, *node.parameters])}
    items: list[Any] = [node.maximize, node.events is not None, [r.equality for r in node.rows]]
    items += [[type(s).__name__, s.target, s.weight] for s, _ in node.updates]
    pending: list[Any] = [node.expressions]
    while pending:
        item = pending.pop()
        if isinstance(item, Canonical):
            is_leaf = isinstance(item, cp.Variable | cp.Parameter)
            # Which kind of Parameter gives a value makes no difference to the problem.
            kind = rank.setdefault(item.id, len(rank)) if is_leaf else name_of(type(item))
            items += [kind, item.shape if isinstance(item, cp.Expression) else None]
            pending += [arguments_of(item), data_of(item)]
        elif isinstance(item, list | tuple):
            # As an index, a list picks entries where a tuple picks one.
            items += [isinstance(item, list), len(item)]
            pending += item
        else:
            items.append(_datum(item))
    return digest([items, values_of(node.parameters if parameters is None else parameters)], rough)


def _datum(item: Any) -> Any:
    if isinstance(item, np.ndarray | np.generic | int | float | Fraction):
        array = np.asarray(float(item) if isinstance(item, Fraction) else item)
        return [array.shape, array.dtype == bool, array]  # a mask is not a list of 0s and 1s
    if isinstance(item, slice):
        return ["slice", item.start, item.stop, item.step]
    return item
