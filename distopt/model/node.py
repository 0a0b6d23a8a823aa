"""The two things a model is written with."""

import math
import uuid
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, Literal

import cvxpy as cp
import numpy as np

from distopt.arrays import Floats
from distopt.errors import ModelError, describe_user_error
from distopt.model.identity import track_origins
from distopt.model.packing import dense
from distopt.model.state import State

Events = Callable[[np.random.Generator, int], Mapping[cp.Parameter, Any]]

# Here, because every process that makes a Node, and so might pickle one, has imported this file.
track_origins()


class Total:
    """A constraint on a sum over nodes, each of which names its own term in ``Node(adds=...)``.

    Give exactly one bound: a number, an array, or a cvxpy expression, which may hold variables.
    After a solve ``dual_value`` holds the multiplier, with the sign that cvxpy gives the same
    constraint. Over real decisions it holds on average or, with ``each_slot``, in every slot.
    """

    each_slot = False  # for one from an older pickle

    def __init__(
        self,
        name: str,
        *,
        at_most: Any = None,
        at_least: Any = None,
        equals: Any = None,
        each_slot: bool = False,
    ) -> None:
        if not isinstance(name, str) or not name:
            raise ModelError(f"A Total's first argument is its name, as text, not {name!r}.")
        bounds: dict[Literal["at_most", "at_least", "equals"], Any]
        bounds = {"at_most": at_most, "at_least": at_least, "equals": equals}
        given = [sense for sense, bound in bounds.items() if bound is not None]
        if len(given) != 1:
            raise ModelError(
                f"Total {name!r} needs exactly one of at_most=, at_least= and equals=. "
                "For a range, make two totals."
            )
        if not isinstance(each_slot, bool | np.bool_):
            raise ModelError(f"Total {name!r}: each_slot must be True or False, not {each_slot!r}.")
        self.name, self.each_slot = name, bool(each_slot)
        self.sense = given[0]
        self.bound = bounds[self.sense]
        self.dual_value: Any = None
        # Survives pickling, so that copies on different hosts are known to be one total.
        self._identity = uuid.uuid4().int
        if not isinstance(self.bound, cp.Expression):
            self._bound_value()
        elif self._has_variables:
            self._check_bound()

    def __repr__(self) -> str:
        return f"Total({self.name!r}, {self.sense}={self.bound!r})"

    @property
    def _has_variables(self) -> bool:
        return isinstance(self.bound, cp.Expression) and bool(self.bound.variables())

    @property
    def _has_parameters(self) -> bool:
        return isinstance(self.bound, cp.Expression) and bool(self.bound.parameters())

    def _check_bound(self) -> None:
        """Of one that a node carries."""
        where, bound = f"The bound of total {self.name!r}", self.bound
        wanted, fits = {
            "at_most": ("concave", bound.is_concave),
            "at_least": ("convex", bound.is_convex),
            "equals": ("affine", bound.is_affine),
        }[self.sense]
        if bound.is_complex() or not fits():
            raise ModelError(
                f"{where} must be real and {wanted} for the problem to be convex, since the total "
                f"has {self.sense}=. Rewrite it by cvxpy's DCP rules."
            )
        if not all(np.isfinite(dense(constant.value)).all() for constant in bound.constants()):
            raise ModelError(f"{where} holds NaN or infinity. Give finite numbers.")

    def _check_shape(self, of_bound: tuple[int, ...], of_terms: tuple[int, ...]) -> None:
        try:
            np.broadcast_to(np.empty(of_bound if math.prod(of_bound) != 1 else ()), of_terms)
        except ValueError:
            raise ModelError(
                f"Total {self.name!r} has a bound of shape {of_bound}, but its terms have "
                f"shape {of_terms}. Give both the same shape."
            ) from None

    def _bound_value(self) -> Floats:
        where = f"The bound of total {self.name!r}"
        try:
            bound = self.bound.value if isinstance(self.bound, cp.Expression) else self.bound
        except Exception as error:
            raise ModelError(f"{where} raised {describe_user_error(error)}") from error
        if bound is None:
            raise ModelError(f"{where} holds a Parameter with no value. Set its .value first.")
        try:
            value = np.asarray(bound).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise ModelError(f"{where} must be a real number or array, not {bound!r}.") from None
        if not np.isfinite(value).all():
            raise ModelError(
                f"{where} holds NaN or infinity. Give finite numbers, "
                "and leave entries with no limit out of the total."
            )
        return value


class Node:
    """What one node knows.

    A variable that several nodes use is common, and they agree on it. Any other is private.

    Args:
        objective: ``cp.Minimize(f)`` or ``cp.Maximize(f)``, the same at every node. Or a whole
            ``cp.Problem``, whose constraints then come before any others.
        constraints: the set X. These hold in every slot.
        queued: ``<=``, ``>=`` and ``==`` constraints that hold on average, through a queue.
        adds: this node's term of each ``Total``.
        events: ``events(rng, slot)`` returns this slot's ``{cp.Parameter: value}``.
        updates: for each of this node's ``State``s, its value after the slot. A variable that
            is used only here is decided by the node that has it in its objective or constraints.
    """

    updates: Mapping[State, Any] = MappingProxyType({})  # for one from an older pickle

    def __init__(
        self,
        objective: cp.Minimize | cp.Maximize | cp.Problem,
        constraints: Iterable[cp.Constraint] | None = None,
        *,
        queued: Iterable[cp.Constraint] | None = None,
        adds: Mapping[Total, Any] | None = None,
        events: Events | None = None,
        updates: Mapping[State, Any] | None = None,
    ) -> None:
        # Faults are found later, when the node's label is known and can be named.
        is_whole = isinstance(objective, cp.Problem)
        self.objective = objective.objective if is_whole else objective
        self.constraints = (objective.constraints if is_whole else []) + _listed(constraints)
        self.queued = _listed(queued)
        self.adds = {} if adds is None else adds
        self.events = events
        self.updates = {} if updates is None else updates


def _listed(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    return list(constraints) if isinstance(constraints, Iterable) else [constraints]
