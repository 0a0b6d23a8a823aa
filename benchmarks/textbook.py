"""The usual way to write these methods: a parametrised ``problem.solve()`` a node in each slot."""

from typing import Any

import cvxpy as cp
import numpy as np

from tests.reference.workloads import Part, Workload, section_vi


def section_vi_without_total() -> Workload:
    workload = section_vi()
    workload.totals.clear()
    for part in workload.parts.values():
        part.adds.clear()
    return workload


class ProximalNode:
    """An ADMM subproblem with a fixed weight, whose centres are Parameters."""

    def __init__(self, part: Part, common: list[cp.Variable]) -> None:
        outputs, constraints = list(common), part.constraints + part.queued
        for term in part.adds.values():
            outputs.append(cp.Variable(term.shape))
            constraints.append(term <= outputs[-1])
        self._centres = [cp.Parameter(output.shape) for output in outputs]
        pull = sum(cp.sum_squares(y - z) for y, z in zip(outputs, self._centres, strict=True))
        self._problem = cp.Problem(cp.Minimize(part.cost + pull), constraints)

    def solve(self, rng: np.random.Generator, solver: str | None = cp.CLARABEL) -> None:
        for centre in self._centres:
            centre.value = rng.normal(0.5, 0.1, centre.shape)
        self._problem.solve(solver)


class PaperNode:
    """§VI-B for one node, with its own Q. To be run as a Ray actor."""

    def __init__(self, part: Part, theta: cp.Variable, V: float) -> None:
        self._theta, self._excess = theta, part.queued[0].expr
        self._Q, self._Z = cp.Parameter(nonneg=True, value=0.0), cp.Parameter(theta.shape)
        objective = V * part.cost + self._Q * self._excess + self._Z @ theta
        self._problem = cp.Problem(cp.Minimize(objective), part.constraints)

    def step(self, net_Z: Any) -> Any:
        self._Z.value = net_Z
        self._problem.solve(cp.CLARABEL)
        self._Q.value = max(self._Q.value + self._excess.value, 0.0)
        return self._theta.value


def common_variables(workload: Workload) -> list[cp.Variable]:
    first, second, *_ = workload.parts.values()
    ids = {variable.id for variable in second.cost.variables()}
    return [variable for variable in first.cost.variables() if variable.id in ids]
