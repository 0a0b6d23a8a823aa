"""cvxpy's engine, which from 1.10 on evaluates a compiled program in C at any Parameter values.

It has two faults, and each would leave old numbers in place without a word. It misses new values in
some products, such as h @ X @ g. And it counts its passes by thread, so that one made in another
thread can pass for the present one.
"""

import threading
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from distopt.arrays import Floats, joined
from distopt.local.translation import TARGET

HAS_ENGINE = hasattr(cp.settings, "DIFFENGINE_CANON_BACKEND")


class _Symbolic(cp.Problem):
    def is_dpp(self, *_: Any, **__: Any) -> bool:
        """It makes no difference to the engine, and takes a twelfth of a compile to find out."""
        return False


class Engine:
    """For one problem. Each thread gets an evaluator of its own."""

    def __init__(self) -> None:
        self._of_thread = threading.local()

    def compile(self, problem: cp.Problem) -> tuple[dict[str, Any], Any, list[Any]]:
        """As ``get_problem_data``, which would not give the expressions that it ends with."""
        from cvxpy.reductions.fold_callback_params import CallbackParamFold
        from cvxpy.reductions.solvers.solver_inverse_data import SolverInverseData

        stage: Any = _Symbolic(problem.objective, problem.constraints)
        chain = stage._construct_chain(TARGET, ignore_dpp=True, solver_opts={})
        inverse: list[Any] = []
        for reduction in chain.reductions:
            if isinstance(stage, cp.Problem):
                cost = stage.objective.expr
            # Each datum is a Parameter of its own already, so there is nothing to fold.
            is_idle = isinstance(reduction, CallbackParamFold)
            stage, way_back = (stage, []) if is_idle else reduction.apply(stage)
            inverse.append(way_back)
        inverse[-1] = SolverInverseData(inverse[-1], chain.solver, {})
        self._take(stage["param_prob"], cost)
        return stage, chain, inverse

    def evaluate(self, values: Floats) -> list[Any]:
        """A, b, P, q and d, in its own order and signs. ``values`` are of the `parameters`."""
        if (evaluator := getattr(self._of_thread, "evaluator", None)) is None:
            evaluator = self._of_thread.evaluator = self._new_evaluator()
        if len(values):
            evaluator.update_params(values)
        return self._read(evaluator)

    def follows_changes(self) -> bool:
        """Whether new values give what they would have, had they been the first."""
        if not self.parameters:
            return True
        rng = np.random.default_rng(1)
        for parameter in self.parameters:
            parameter.save_value(parameter.value * rng.uniform(2, 3, parameter.shape))
        values = joined([np.ravel(parameter.value, order="F") for parameter in self.parameters])
        found, wanted = self.evaluate(values), self._read(self._new_evaluator())
        return np.array_equal(np.concatenate(found), np.concatenate(wanted), equal_nan=True)

    def _take(self, compiled: Any, cost: cp.Expression) -> None:
        extractor, self._has_P = compiled.extractor, compiled.has_quad_obj
        self.parameters: list[cp.Parameter] = compiled.parameters
        self._of_thread.evaluator = extractor.c_problem
        rows = [argument for constraint in compiled.constraints for argument in constraint.args]
        self._new_extractor = partial(extractor.__class__, extractor.inverse_data)
        self._program = cost, rows, self.parameters, self._has_P
        self._origin, self._no_duals = np.zeros(extractor.n_vars), np.zeros(compiled.constr_size)

        none = np.zeros(0, np.intp)
        self.A_places, self.P_places = extractor.jac_structure, (none, none)
        if self._has_P:
            self.P_places = extractor.hess_structure[:2]
        # Of each row among cvxpy's own, and its sign there.
        self.row_places = compiled._row_layout or (np.arange(compiled.constr_size), 1.0)

    def _new_evaluator(self) -> Any:
        return self._new_extractor().build(*self._program).c_problem

    def _read(self, evaluator: Any) -> list[Any]:
        d, q = evaluator.objective_forward(self._origin), evaluator.gradient()
        b, A = evaluator.constraint_forward(self._origin), evaluator.eval_jacobian_vals()
        P = evaluator.eval_hessian_vals_coo_lower_tri(1.0, self._no_duals) if self._has_P else []
        return [A, np.atleast_1d(b), P, q, [d]]
