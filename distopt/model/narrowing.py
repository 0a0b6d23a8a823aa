"""A node's model on just the entries that it uses, and the way back to whole variables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.wraps import symmetric_wrap

from distopt.arrays import Floats, Ints
from distopt.errors import ModelError
from distopt.model.entries import SELECTIONS, free_entries, is_opaque, numbering
from distopt.model.packing import dense
from distopt.model.parts import with_arguments
from distopt.model.standard import StandardNode

_ENTRYWISE_ATTRIBUTES = ("nonneg", "nonpos", "pos", "neg", "complex", "imag")


def narrowed(model: StandardNode, held: Mapping[int, Ints]) -> StandardNode:
    """The variable at each of these positions becomes a vector of those entries."""
    if not held:
        return model
    stand_ins = {k: _StandIn(model.variables[k], entries) for k, entries in held.items()}
    rewrite = _Rewriter({model.variables[k].id: own for k, own in stand_ins.items()})
    rows = [
        replace(row, expression=rewrite(row.expression), limit=rewrite(row.limit))
        for row in model.rows
    ]
    return replace(
        model,
        cost=rewrite(model.cost),
        constraints=list(map(rewrite, model.constraints)),
        rows=[replace(row, sides=tuple(map(rewrite, row.sides))) for row in rows],
        variables=[
            stand_ins[k].vector if k in held else variable
            for k, variable in enumerate(model.variables)
        ],
    )


def widened(variable: cp.Variable, entries: Ints, values: Any) -> Any:
    """The whole variable. An entry that no node uses is the nearest to 0 within its bounds."""
    flat = np.clip(0.0, *_bound_values(variable)).astype(values.dtype)
    flat[entries] = values
    free = free_entries(variable, numbering(variable.shape))
    return np.where(free < 0, 0.0, flat[free])


def check_bounds(variable: cp.Variable) -> None:
    """No subproblem sees the bounds of an entry that no node uses."""
    lower, upper = _bound_values(variable)
    if (lower > upper).any():
        raise ModelError(
            f"Variable {variable.name()!r} has a lower bound above its upper, so no point is "
            "feasible. Correct the Parameters in its bounds."
        )


def _bound_values(variable: cp.Variable) -> list[Floats]:
    given = variable.attributes["bounds"] or (-np.inf, np.inf)
    lower, upper = (dense(b.value if isinstance(b, cp.Expression) else b) for b in given)
    lower = np.maximum(lower, 0.0 if variable.is_nonneg() else -np.inf)
    upper = np.minimum(upper, 0.0 if variable.is_nonpos() else np.inf)
    return [
        np.broadcast_to(b.item() if b.size == 1 else b, variable.shape).ravel(order="F")
        for b in (lower, upper)
    ]


class _StandIn:
    def __init__(self, variable: cp.Variable, entries: Ints) -> None:
        self._whole, self._entries = variable, entries
        attributes = {name: variable.attributes[name] for name in _ENTRYWISE_ATTRIBUTES}
        bounds = variable.attributes["bounds"]
        self.vector = cp.Variable(
            len(entries), variable.name(), bounds=bounds and self._limits(bounds), **attributes
        )

    def at(self, numbers: Ints) -> cp.Expression:
        """These entries of the whole, in their shape. Any not held is 0, and nothing reads it."""
        free = free_entries(self._whole, numbers.ravel(order="F"))
        places = np.minimum(np.searchsorted(self._entries, free), len(self._entries) - 1)
        held, step = np.flatnonzero(self._entries[places] == free), np.diff(places)
        if len(held) < len(free) or not len(free) or not (step == step[:1]).all() or any(step <= 0):
            picks = np.ones(len(held)), (held, places[held])
            flat = sp.csr_array(picks, (len(free), len(self._entries))) @ self.vector
        elif not numbers.ndim:
            return self.vector[int(places[0])]
        elif len(places) == len(self._entries):
            flat = self.vector
        else:  # a slice is the quickest for cvxpy
            flat = self.vector[places[0] : places[-1] + 1 : step[0] if len(step) else 1]
        shaped = flat if numbers.ndim == 1 else cp.reshape(flat, numbers.shape, order="F")
        is_symmetric = self._whole.is_symmetric() and numbers.shape == self._whole.shape
        is_upright = is_symmetric and np.array_equal(numbers, numbering(numbers.shape))
        return symmetric_wrap(shaped) if is_upright and numbers.ndim == 2 else shaped

    def _limits(self, bounds: list[Any]) -> list[Any]:
        """A symmetric variable's entry is also held by the bounds of its mirror image."""
        shape = self._whole.shape
        place = np.unravel_index(self._entries, shape, order="F")
        found = []
        for bound, tighter in zip(bounds, ("maximum", "minimum"), strict=True):
            library = cp if isinstance(bound, cp.Expression) else np
            bound = bound if library is cp else dense(bound)
            if bound.size > 1 and self._whole.attributes["symmetric"]:
                mirrored = (*place[:-2], place[-1], place[-2])
                found.append(getattr(library, tighter)(bound[place], bound[mirrored]))
            else:
                found.append(bound[place] if bound.size > 1 else bound)
        return found


class _Rewriter:
    def __init__(self, stand_ins: Mapping[int, _StandIn]) -> None:
        self._stand_ins = stand_ins  # by the whole variable's id
        self._done: dict[int, Any] = {}

    def __call__(self, part: Any) -> Any:
        if id(part) not in self._done:
            self._done[id(part)] = self._rewritten(part)
        return self._done[id(part)]

    def _rewritten(self, part: Any) -> Any:
        selections, inner = [], part
        while isinstance(inner, SELECTIONS):
            selections.append(inner)
            inner = inner.args[0]
        if isinstance(inner, cp.Variable) and inner.id in self._stand_ins:
            numbers: Any = numbering(inner.shape)
            for selection in reversed(selections):
                numbers = np.reshape(selection.numeric([numbers]), selection.shape)
            return self._stand_ins[inner.id].at(numbers.astype(np.intp, copy=False))
        if is_opaque(part):
            return part
        return with_arguments(part, list(map(self, part.args)))
