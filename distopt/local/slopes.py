"""How a node's updates move with its variables, which turns its States into prices."""

import cvxpy as cp
import numpy as np

from distopt.arrays import Floats, Ints, spans, starts_of, sum_by
from distopt.local.conic import Compiled
from distopt.local.molds import Molds
from distopt.local.parameters import Lifting
from distopt.local.program import Program
from distopt.model.packing import packed_expression, packed_size, unpacked_expression
from distopt.model.standard import StandardNode


class Slopes:
    """The matrix J of the linear parts of the updates that have a target.

    It is compiled, as the rows of J·x = 1, because it can hold Parameters. Where they multiply each
    other, further rows give the inner factors, which have columns of their own.
    """

    def __init__(self, model: StandardNode, molds: Molds) -> None:
        self._size = sum(map(packed_size, model.variables))
        x, stand_ins, end = cp.Variable(max(self._size, 1)), {}, 0
        for variable in model.variables:
            own = x[end : (end := end + packed_size(variable))]
            stand_ins[variable.id] = unpacked_expression(own, variable)
        parts = [
            update.linear_part(lambda v: stand_ins.get(v.id)) if update.is_priced else None
            for update in model.updates
        ]
        sizes = np.array([update.state.size for update in model.updates])
        is_kept = np.array([part is not None for part in parts])
        self._entries: Ints = spans(starts_of(sizes)[is_kept], sizes[is_kept])
        self._compiled: Compiled | None = None
        if is_kept.any():
            lifting = Lifting()
            rows = [lifting(part) for part in parts if part is not None]
            rows += [meaning for _, meaning in lifting.names]
            marked = [cp.hstack(list(map(packed_expression, rows))) == 1]
            program = Program(cp.Constant(0.0), marked, [x, *(name for name, _ in lifting.names)])
            self._compiled = Compiled(program, changes=True, molds=molds)
            self._depth = len(lifting.names)

    @property
    def recompiles(self) -> bool:
        return bool(self._compiled and self._compiled.recompiles)

    def prices(self, weights: Floats) -> Floats:
        """Jᵀ·weights at the Parameters' present values. ``weights`` are over all of the States."""
        if self._compiled is None:
            return np.zeros(self._size)
        if self._compiled.parameters:
            self._compiled.update()
        form, count = self._compiled.form, len(self._entries)
        columns = np.repeat(np.arange(len(form.q)), np.diff(form.A.indptr))
        on_rows = np.zeros(len(form.b))
        on_rows[:count] = weights[self._entries]
        for _ in range(self._depth + 1):
            # b is ±1, with the sign that cvxpy gave the row.
            found = form.outputs(
                sum_by(columns, form.A.data * (on_rows * form.b)[form.A.indices], len(form.q))
            )
            inner = found[self._size :]
            on_rows[count : count + len(inner)] = inner
        return found[: self._size]
