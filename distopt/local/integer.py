"""Linear subproblems with integer variables, through HiGHS."""

import numpy as np

from distopt.arrays import Floats
from distopt.local.form import ConicForm
from distopt.local.outcome import Outcome

_SOLVED, _INFEASIBLE, _UNBOUNDED, _INFEASIBLE_OR_UNBOUNDED = 0, 2, 3, 4


def is_linear(form: ConicForm) -> bool:
    return not form.other_cones and not form.P.data.any()


def solve_integer(form: ConicForm, prices: Floats, unit: float) -> Outcome:
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import, and seldom needed

    whole = form.integer | form.boolean
    floor = np.where(np.arange(len(form.b)) < form.equalities, form.b, -np.inf)
    model = {
        "integrality": whole,
        "bounds": Bounds(np.where(form.boolean, 0, -np.inf), np.where(form.boolean, 1, np.inf)),
        "constraints": LinearConstraint(form.A, floor, form.b),
        "options": {"mip_rel_gap": 1e-9},
    }
    found = milp((form.q + form.lift(prices)) / unit, **model)
    if found.status == _SOLVED:
        return Outcome("solved", np.where(whole, np.round(found.x) + 0.0, found.x))
    if found.status in (_INFEASIBLE, _UNBOUNDED, _INFEASIBLE_OR_UNBOUNDED):
        without_cost = milp(np.zeros(len(form.q)), **model)
        if without_cost.status in (_SOLVED, _INFEASIBLE):
            return Outcome("unbounded" if without_cost.status == _SOLVED else "infeasible")
    return Outcome("failed")
