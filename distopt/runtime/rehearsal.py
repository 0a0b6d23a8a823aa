"""What each actor would import on first use, for the process that they are forked from."""

import cvxpy as cp

import distopt.runtime.group  # noqa: F401
from distopt.methods import METHODS

for _method in METHODS.values():
    _method.control()

# cvxpy imports much of its compiler only now.
_x = cp.Variable(2)
cp.Problem(cp.Minimize(cp.sum_squares(_x - 1)), [_x >= 0]).get_problem_data(cp.CLARABEL)
