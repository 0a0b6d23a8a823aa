"""A check of multipliers that holds whether or not they are unique."""

import cvxpy as cp
import numpy as np


def lagrangian_range(objective, constraints):
    """Its value at the variables' values, and its least within 1 of them, by a central solve.

    Both are the optimum if each ``dual_value`` is right.
    """
    lagrangian = objective.expr + sum(term for c in constraints for term in _terms(c))
    here = float(lagrangian.value)
    near = [cp.abs(v - v.value) <= 1 for v in lagrangian.variables()]
    return here, cp.Problem(cp.Minimize(lagrangian), near).solve(solver=cp.CLARABEL)


def _terms(constraint):
    dual = constraint.dual_value
    if isinstance(constraint, cp.constraints.Inequality):
        assert np.min(dual) >= -1e-9
        yield cp.sum(cp.multiply(np.maximum(dual, 0), constraint.expr))
    elif isinstance(constraint, cp.constraints.Equality):
        yield cp.sum(cp.multiply(dual, constraint.expr))
    else:
        for side, part in zip(constraint.args, constraint.dual_variables, strict=True):
            yield -cp.vec(side, order="F") @ np.ravel(part.value, order="F")
