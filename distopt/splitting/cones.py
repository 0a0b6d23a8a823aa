"""Each kind of cone: its rows as cvxpy constraints, their multipliers, and the distance to it."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats, Ints
from distopt.local.cone_distance import to_exponential, to_power

Slack = Callable[[Ints], cp.Expression]  # b − Ax at some rows, in their shape


@dataclass(frozen=True)
class Cones(ABC):
    """Cones of one kind and size. Every array has a row for each."""

    rows: Ints
    exponents: Floats

    def only(self, kept: Flags) -> Self:
        return replace(self, rows=self.rows[kept], exponents=self.exponents[kept])

    @property
    def row_weight(self) -> int:
        """About how many numbers each row adds to a Newton system."""
        return 1

    @abstractmethod
    def constraints(self, slack: Slack) -> list[cp.Constraint]: ...

    @abstractmethod
    def distances(self, slack: Floats) -> Floats:
        """Or a little more."""

    def multipliers(self, duals: list[Any]) -> Floats:
        """From the ``dual_value`` of each of `constraints`."""
        return np.hstack([np.reshape(part, (len(self.rows), -1)) for part in duals[0]])


class SecondOrder(Cones):
    def constraints(self, slack: Slack) -> list[cp.Constraint]:
        return [cp.SOC(slack(self.rows[:, 0]), slack(self.rows[:, 1:]), axis=1)]

    def distances(self, slack: Floats) -> Floats:
        return np.maximum(np.linalg.norm(slack[:, 1:], axis=1) - slack[:, 0], 0)


class Exponential(Cones):
    def constraints(self, slack: Slack) -> list[cp.Constraint]:
        return [cp.ExpCone(*map(slack, self.rows.T))]

    def distances(self, slack: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return to_exponential(*slack.T)


class Power(Cones):
    def constraints(self, slack: Slack) -> list[cp.Constraint]:
        if self.rows.shape[1] == 3:
            return [cp.PowCone3D(*map(slack, self.rows.T), self.exponents[:, 0])]
        bases, power = slack(self.rows[:, :-1]), slack(self.rows[:, -1])
        return [cp.PowConeND(bases, power, self.exponents, axis=1)]

    def distances(self, slack: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return to_power(slack[:, :-1].T, slack[:, -1], self.exponents.T)


class Semidefinite(Cones):
    """Its rows are the upper triangle by columns, times √2 off the diagonal."""

    @property
    def row_weight(self) -> int:
        return self.rows.shape[1]

    def constraints(self, slack: Slack) -> list[cp.Constraint]:
        unfold, shape = self._unfolding(), (self._side, self._side)
        return [cp.PSD(cp.reshape(unfold @ slack(own), shape, order="C")) for own in self.rows]

    def distances(self, slack: Floats) -> Floats:
        matrices = (slack @ self._unfolding().T).reshape(-1, self._side, self._side)
        return np.maximum(-np.linalg.eigvalsh(matrices)[:, 0], 0)

    def multipliers(self, duals: list[Any]) -> Floats:
        return np.reshape(duals, (len(self.rows), -1)) @ self._unfolding()

    @property
    def _side(self) -> int:
        return math.isqrt(2 * self.rows.shape[1])

    def _unfolding(self) -> sp.csr_array:
        """From a cone's rows to every entry of its matrix."""
        i, j = np.indices((self._side, self._side)).reshape(2, -1)
        low, high = np.minimum(i, j), np.maximum(i, j)
        places = np.arange(len(i)), high * (high + 1) // 2 + low
        return sp.csr_array((np.where(i == j, 1.0, math.sqrt(0.5)), places))


def cones_of(dims: Any) -> list[Cones]:
    """From cvxpy's list of them, in Clarabel's order."""
    listed: list[tuple[type[Cones], int, Any]] = [
        *((SecondOrder, size, ()) for size in dims.soc),
        *((Semidefinite, side * (side + 1) // 2, ()) for side in dims.psd),
        *[(Exponential, 3, ())] * dims.exp,
        *((Power, 3, (alpha, 1 - alpha)) for alpha in dims.p3d),
        *((Power, len(alphas) + 1, alphas) for alphas in dims.pnd),
    ]
    alike: dict[tuple[type[Cones], int], list[tuple[int, Any]]] = defaultdict(list)
    start = dims.zero + dims.nonneg
    for kind, size, exponents in listed:
        alike[kind, size].append((start, exponents))
        start += size
    found = []
    for (kind, size), own in alike.items():
        starts, exponents = map(np.array, zip(*own, strict=True))
        found.append(kind(starts[:, None] + np.arange(size), exponents))
    return found
