"""One block's subproblem: the quickest solver that fits it first, then more careful ones."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from distopt.arrays import Flags, Floats, largest
from distopt.errors import ModelError
from distopt.local.by_cvxpy import ByCvxpy
from distopt.local.conic import Compiled, ConicForm, NotUnderstood
from distopt.local.diagnosis import explain_failure
from distopt.local.fast import FastPath
from distopt.local.integer import is_linear, solve_integer
from distopt.local.interior import CAREFUL, LENIENT, Interior, care_for
from distopt.local.outcome import Outcome
from distopt.local.program import state
from distopt.local.recession import slope_at_infinity
from distopt.model.blocks import Block
from distopt.model.packing import assign, pack, packed_size


class Subproblem:
    """minimise f + pricesᵀy + ½ Σ weights·y² over the block's set, where y is its outputs.

    ``proximal`` is admm's use: a total's term may have slack, and a solve may start warm.
    """

    def __init__(self, block: Block, proximal: bool, solver: Any = None) -> None:
        self.block, self._proximal, self._solver = block, proximal, solver
        self._program = program = state(block, with_slack=proximal)
        self.size = program.size
        self._is_plain = len(program.solved) == program.size and not program.inexact
        self._weights, self._unit, self._precise = np.zeros(program.outputs.size), 1.0, False
        self._compiled: Compiled | None
        try:
            self._compiled = Compiled(program)
        except NotUnderstood:
            self._compiled = None
        except (cp.SolverError, cp.error.DCPError, ValueError, NotImplementedError) as error:
            raise ModelError(f"Node {block.label!r}: cvxpy cannot compile it: {error}") from None
        self._is_integer = any(
            v.attributes["integer"] or v.attributes["boolean"] for v in block.variables.values()
        ) or bool(self._compiled and (self._form.integer | self._form.boolean).any())
        self._engine: FastPath | Interior | ByCvxpy | None = None
        self._read_constraints()
        self._check_solver()

    @property
    def _form(self) -> ConicForm:
        assert self._compiled is not None
        return self._compiled.form

    @cached_property
    def without_cost(self) -> "Subproblem":
        return Subproblem(self.block.without_cost(), self._proximal, self._solver)

    @property
    def cost_coefficients(self) -> tuple[float, float]:
        """The largest linear and quadratic numbers in the cost: a first hint at its scale."""
        return (largest(self._form.q), largest(self._form.P.data)) if self._compiled else (1.0, 0.0)

    def refresh(self) -> None:
        """Takes in new Parameter values."""
        if twin := vars(self).get("without_cost"):
            twin.refresh()
        self._update_form()

    def _update_form(self) -> None:
        if self._compiled and self._compiled.parameters:
            self._engine = None
            if self._compiled.update():
                self._read_constraints()

    def weigh(self, weights: Floats | None, unit: float, precise: bool = False) -> None:
        """``unit`` is the size that the objective's value is expected to have."""
        if weights is not None and self.size:
            self._weights = weights
        self._unit, self._precise, self._engine = unit, precise, None

    def solve(self, prices: Floats, near: Floats | None = None) -> Floats:
        """The outputs at the minimum. ``near`` is a guess at them, for the sake of accuracy."""
        if self._is_plain and self.size:
            return self._solve(prices, near)
        y = np.empty(self.size)
        solved = self._program.solved
        y[solved] = self._solve(self._set_prices(prices), None)[: len(solved)]
        if self._program.inexact:
            self.assign_variables(y)
            for place, row in self._program.inexact:
                y[place] = pack(row.expression.value)
        return y

    def cost(self) -> float:
        """f at the last solve, read from the matrices."""
        last = self._last
        if isinstance(last, ByCvxpy):
            return last.cost
        return self._form.cost(last.point() if isinstance(last, FastPath) else last)

    def minimum(self, prices: Floats, unit: float) -> float:
        """A proven lower bound on the least f + pricesᵀy, which is −∞ if no solver gives one."""
        prices, none = self._set_prices(prices), np.zeros(len(self._weights))
        # A slope that is small in absolute terms must not pass for level, which is bounded.
        unit = min(unit, self._largest_term(none, prices))
        if self._compiled is None:
            return ByCvxpy(self._program, none, unit, cp.CLARABEL).solve(prices).lower
        if self._fast is not None and (self._engine is None or self._fast.is_closed_form):
            self._engine = None
            self._fast.load(none, unit)
            if self._fast.is_closed_form and (y := self._fast.solve(prices)) is not None:
                return self._form.cost(self._fast.point()) + float(prices @ y)
        for attempt in self._interior_attempts(none, prices, unit):
            if (outcome := attempt.minimum(prices)).status != "failed":
                return outcome.lower
        return -np.inf

    def slope_at_infinity(self, moved: Flags, direction: Floats) -> float:
        if not self.size:
            return 0.0
        return slope_at_infinity(self._form, moved, direction) if self._compiled else np.inf

    def assign_variables(self, y: Floats) -> None:
        start = 0
        for variable in self.block.variables.values():
            assign(variable, y[start : (start := start + packed_size(variable))])

    def _set_prices(self, prices: Floats) -> Floats:
        """Puts each quadratic row's price in its Parameter, and returns the program's own."""
        changed = False
        for place, weight in self._program.priced:
            if not np.array_equal(weight.value, prices[place]):
                weight.save_value(prices[place].copy())
                changed = True
        if changed:
            self._update_form()
        return prices[self._program.solved] if len(self._program.solved) else np.zeros(1)

    def _solve(self, prices: Floats, near: Floats | None) -> Floats:
        engine = self._engine or self._load()
        self._last: FastPath | ByCvxpy | Floats
        if isinstance(engine, FastPath) and (y := engine.solve(prices)) is not None:
            self._last = engine
        else:
            y = self._solve_carefully(prices, near)
        # A solver may stray outside a bound by its tolerance, where sqrt or log has no value.
        return np.minimum(np.maximum(y, self._lower), self._upper)

    def _load(self) -> FastPath | Interior | ByCvxpy | None:
        if self._compiled is None or self._solver not in (None, cp.CLARABEL):
            self._engine = ByCvxpy(self._program, self._weights, self._unit, self._solver)
        elif self._fast is not None:
            self._fast.load(self._weights, self._unit)
            self._engine = self._fast
        elif not self._is_integer:
            care = care_for(self._form, self._precise)
            self._engine = Interior(self._form, self._weights, self._unit, care)
        return self._engine

    def _solve_carefully(self, prices: Floats, near: Floats | None) -> Floats:
        outcomes = []
        for solver, outcome in self._attempts(prices, near):
            point = outcome.point
            if outcome.status == "solved" and point is not None and np.isfinite(point).all():
                self._last = solver or point
                return point if solver else self._form.outputs(point)
            if outcome.status == "unbounded" and outcome.point is not None:
                outcome = replace(outcome, point=self._form.outputs(outcome.point))
            outcomes.append(outcome)
            # One solver's certificate can be an artefact of scaling, so wait for a second.
            if outcome.status != "failed" and sum(o.status == outcome.status for o in outcomes) > 1:
                break
        if self._proximal and self._compiled and not self._has_private_ray():
            outcomes = [replace(o, status="failed") for o in outcomes]
        raise explain_failure(self.block, outcomes)

    def _has_private_ray(self) -> bool:
        """Under weights, only outputs that have none can run away, whatever the prices are."""
        held = self._weights > 0
        return slope_at_infinity(self._form, held, np.zeros(held.sum())) < 0

    def _attempts(
        self, prices: Floats, near: Floats | None
    ) -> Iterator[tuple[ByCvxpy | None, Outcome]]:
        engine, weights, unit = self._engine, self._weights, self._unit
        if isinstance(engine, ByCvxpy):
            yield engine, engine.solve(prices)
        if self._is_integer:
            if self._compiled and is_linear(self._form):
                yield None, solve_integer(self._form, prices, unit)
            return
        if isinstance(engine, Interior):
            yield None, engine.solve(prices, near)
        if self._compiled:
            for attempt in self._interior_attempts(weights, prices, unit):
                yield None, attempt.solve(prices, near)
        last_resort = ByCvxpy(self._program, weights, self._largest_term(weights, prices), cp.SCS)
        yield last_resort, last_resort.solve(prices)

    def _interior_attempts(
        self, weights: Floats, prices: Floats, unit: float
    ) -> Iterator[Interior]:
        yield Interior(self._form, weights, unit, CAREFUL)
        yield Interior(self._form, weights, self._largest_term(weights, prices), CAREFUL)
        yield Interior(self._form, weights, unit, LENIENT)

    def _largest_term(self, weights: Floats, prices: Floats) -> float:
        return max(*self.cost_coefficients, largest(weights), largest(prices)) or 1.0

    def _read_constraints(self) -> None:
        self._fast: FastPath | None = None
        self._lower: Any = -np.inf
        self._upper: Any = np.inf
        if self._compiled is None:
            return
        form = self._form
        lower, upper, _ = form.box()
        with np.errstate(invalid="ignore"):
            ends = np.where(form.sign == 0, 0.0, [form.outputs(lower), form.outputs(upper)])
        self._lower, self._upper = ends.min(axis=0), ends.max(axis=0)
        if self._solver is None and not self._is_integer:
            self._fast = FastPath.of(form, repeatable=not self._proximal)

    def _check_solver(self) -> None:
        refusal = None
        if self._solver is not None:
            refusal = ByCvxpy(
                self._program, self._weights + self._proximal, 1.0, self._solver
            ).refusal()
        elif (
            self._is_integer
            and self._compiled
            and (self._program.priced or not is_linear(self._form))
        ):
            refusal = "HiGHS takes integer variables only in linear or piecewise-linear models."
        if refusal:
            raise ModelError(f"Node {self.block.label!r}: {refusal} Name another with solver=.")
