"""Solving in parts in this process, and seeing how the problem was split."""

import numpy as np

import distopt


def in_parts(parts, **options):
    return distopt.Solver(parts, backend="inprocess", **options)


def sharing(problem):
    """The parts, shared variables and shared rows of its last solve."""
    result = problem.solver_stats.extra_stats
    variables = sum(value.size for value in result.common.values())
    return len(result.local), variables, sum(total.value.size for total in result.totals.values())


def answer(problem, solver, **options):
    """The value, and every variable and multiplier end to end."""
    value = problem.solve(solver=solver, **options)
    leaves = problem.variables() + [v for c in problem.constraints for v in c.dual_variables]
    return value, np.concatenate([np.ravel(leaf.value) for leaf in leaves])
