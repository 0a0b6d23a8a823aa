"""The digest under ``problem`` in every checkpoint, and all that some checkpoints have.

It misses some of a model, but its numbers are in users' files, so it must never change.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.expressions.leaf import Leaf
from cvxpy.utilities.canonical import Canonical

from distopt.model.fingerprint import digest, values_of
from distopt.model.parts import parts_in, unlisted_data_of
from distopt.model.spelling import arguments_of, listed_data_of, name_of
from distopt.model.standard import StandardNode


def coarse_digest(node: StandardNode) -> int:
    parameters = {p.id: p for root in node.expressions for p in root.parameters()}.values()
    rank = {leaf.id: k for k, leaf in enumerate([*node.variables, *parameters])}
    items: list[Any] = [node.maximize, node.events is not None, [r.equality for r in node.rows]]
    pending: list[Any] = node.expressions
    while pending:
        part = pending.pop()
        if isinstance(part, cp.Constant):
            items.append(part.value)
        elif isinstance(part, Leaf):
            attributes = {k: v for k, v in part.attributes.items() if v}
            pending.extend(attributes.pop("bounds", ()))
            items.append([rank.get(part.id), part.shape, sorted(attributes)])
        elif isinstance(part, Canonical):
            items.append([name_of(type(part)), len(part.args)])
            pending += [*arguments_of(part), *listed_data_of(part)]
        elif isinstance(part, list | tuple):
            pending.extend(part)
        elif isinstance(part, np.ndarray | np.generic | int | float | str | slice):
            items.append(part)
        elif type(part).__name__ == "Fraction":
            items.append(float(part))
    return digest([str(digest(items)), values_of(parameters)])


def escapes_coarse_digest(node: StandardNode) -> bool:
    """Whether a model that differs from this one could well have the same digest."""
    return any(map(_has_unread_data, parts_in(node.expressions)))


def _has_unread_data(part: Canonical) -> bool:
    if isinstance(part, cp.Variable):
        lists = [v for k, v in part.attributes.items() if k != "bounds" and v and v is not True]
        return bool(lists) or any(map(sp.issparse, part.attributes["bounds"] or ()))
    # A geometric mean that keeps all of its entries hides nothing.
    hidden = [d for d in unlisted_data_of(part) if not (isinstance(d, np.ndarray) and d.all())]
    return bool(hidden) or isinstance(part, cp.Problem)
