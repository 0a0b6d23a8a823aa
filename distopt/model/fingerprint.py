"""Digests that tell one problem from another, whatever process built it."""

import hashlib
from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.expressions.leaf import Leaf
from cvxpy.utilities.canonical import Canonical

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


def node_digest(node: StandardNode, rough: bool) -> int:
    """Of the node's expressions and data. Ids and default names differ between runs: left out."""
    rank = {leaf.id: k for k, leaf in enumerate([*node.variables, *node.parameters])}
    items: list[Any] = [node.maximize, node.events is not None, [r.equality for r in node.rows]]
    pending: list[Any] = [node.cost, *node.constraints, *(row.expression for row in node.rows)]
    while pending:
        part = pending.pop()
        if isinstance(part, cp.Constant):
            items.append(part.value)
        elif isinstance(part, Leaf):
            attributes = {k: v for k, v in part.attributes.items() if v}
            pending.extend(attributes.pop("bounds", ()))
            items.append([rank.get(part.id), part.shape, sorted(attributes)])
        elif isinstance(part, Canonical):
            items.append([type(part).__name__, len(part.args)])
            pending.extend(part.args)
            data = list(part.get_data() or ())
            pending.extend(data[:-1] if isinstance(part, cp.Constraint) else data)
        elif isinstance(part, list | tuple):
            pending.extend(part)
        elif isinstance(part, np.ndarray | np.generic | int | float | str | slice):
            items.append(part)
        elif type(part).__name__ == "Fraction":
            items.append(float(part))
    return digest(items, rough)
