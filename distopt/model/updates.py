"""A State's update, and its parts: one that is linear in the variables, and one that is not."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom

from distopt.model.packing import broadcast
from distopt.model.parts import is_product
from distopt.model.state import Queue, State


class Update(NamedTuple):
    state: State
    expression: cp.Expression  # in the State's shape

    @classmethod
    def of(cls, state: State, given: Any) -> "Update":
        expression = cp.Expression.cast_to_const(given)
        if expression.size == state.size and expression.shape != state.shape:
            expression = cp.reshape(expression, state.shape, order="F")
        return cls(state, broadcast(expression, state.shape))

    @property
    def is_priced(self) -> bool:
        return self.state.target is not None

    @property
    def adds_up(self) -> bool:
        """Whether two slots' values of a variable may as well come in one."""
        has_memory = any(p is self.state for p in self.expression.parameters())
        return has_memory and (isinstance(self.state, Queue) or self.expression.is_affine())

    def linear_part(self, stand_in: Callable[[cp.Variable], Any]) -> cp.Expression | None:
        """With no constant term, and on other variables."""
        return _sum_of(
            self.expression, lambda t: stand_in(t) if isinstance(t, cp.Variable) else None
        )

    def curved_part(self) -> cp.Expression | None:
        return _sum_of(self.expression, lambda t: None if isinstance(t, cp.Variable) else t)


def _sum_of(part: cp.Expression, take: Callable[[Any], cp.Expression | None]) -> Any:
    """``part`` is an affine map of variables and nonlinear atoms. This keeps those taken."""
    if not part.variables():
        return None
    if not isinstance(part, AffAtom):
        return take(part)
    kept = [_sum_of(argument, take) for argument in part.args]
    if all(own is None for own in kept):
        return None
    others = part.args if is_product(part) else [cp.Constant(np.zeros(a.shape)) for a in part.args]
    return part.copy([b if a is None else a for a, b in zip(kept, others, strict=True)])
