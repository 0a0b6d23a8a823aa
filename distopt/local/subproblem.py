"""One block's subproblem: the quickest solver that fits it first, then more careful ones."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import cast

import cvxpy as cp
import numpy as np

from distopt.arrays import Flags, Floats, largest
from distopt.errors import ModelError
from distopt.local.by_clarabel import ByClarabel, care_for
from distopt.local.by_cvxpy import ByCvxpy
from distopt.local.compiling import compiling
from distopt.local.conic import Compiled
from distopt.local.diagnosis import explain_failure
from distopt.local.duals import Multiplier
from distopt.local.far_limits import LeftOut
from distopt.local.fast import FastPath, Solution
from distopt.local.form import ConicForm
from distopt.local.integer import is_linear, solve_integer
from distopt.local.measure import value_of
from distopt.local.molds import Molds
from distopt.local.newton import Newton
from distopt.local.outcome import Outcome, SolveFailed
from distopt.local.parameters import lifted
from distopt.local.program import state
from distopt.local.recession import has_ray, slope_at_infinity
from distopt.local.rescaling import is_far
from distopt.local.retries import lower_bound, retries
from distopt.local.rounding import has_suspect_row
from distopt.local.shortcuts import Shortcut, Shortcuts
from distopt.local.translation import NotUnderstood
from distopt.model.blocks import Block
from distopt.model.packing import assign_all, pack
from distopt.model.standard import Row
from distopt.options import LocalSolver

_LARGE = 50_000  # entries of u


class Subproblem:
    """minimise f + pricesᵀy + ½ Σ weights·y² over the block's set, where y is its outputs.

    ``proximal`` is admm's use: a total's term may have slack, and a solve may start warm.
    ``changes`` says that its Parameters take new values in every slot.
    """

    def __init__(
        self,
        block: Block,
        proximal: bool,
        solver: LocalSolver | None = None,
        changes: bool = False,
        molds: Molds | None = None,
    ) -> None:
        self.block, self._proximal, self._solver = block, proximal, solver
        self._changes, self._molds = changes, molds or Molds()
        self._variants: dict[str, Subproblem] = {}
        self._compiled: Compiled | None = None
        with compiling(block.label), suppress(NotUnderstood):
            program = state(block, with_slack=proximal)
            self._program = program = lifted(program) if changes else program
            self._compiled = Compiled(program, len(block.sources), changes, self._molds)
        self.size = program.size
        self._is_plain = len(program.solved) == program.size > 0 and not program.inexact
        self._weights, self._unit, self._precise = np.zeros(program.width), 1.0, False
        self._infinite: LeftOut | None = None  # the limits that are taken to stand for infinity
        self._has_reached_infinity = self._is_updating = False
        self._is_integer = any(
            v.attributes["integer"] or v.attributes["boolean"] for v in block.variables.values()
        ) or bool(self._compiled and (self._form.integer | self._form.boolean).any())
        self._engine: Shortcut | ByCvxpy | None = None
        self._is_loaded = False  # with the present form and weights
        self._last: Solution | ByCvxpy | Floats | None = None  # where the last answer is
        self._shortcuts: Shortcuts | None = None
        self._clarabel: ByClarabel | None = None  # set up when first needed
        self._read_constraints()
        self._check_solver()

    @property
    def _form(self) -> ConicForm:
        assert self._compiled is not None
        return self._infinite.form if self._infinite else self._compiled.form

    @property
    def without_cost(self) -> "Subproblem":
        return self._variant("without cost", self.block.without_cost)

    def with_rows(self, rows: list[Row]) -> "Subproblem":
        """With these rows, which are the same at every call, as its last outputs."""
        return self._variant("with rows", lambda: self.block.with_rows(rows))

    def exactly_compiled(self) -> Compiled:
        """With true power cones wherever cvxpy would round an exponent to a fraction."""
        exact = (
            self._variant("exact", self.block.with_exact_powers)
            if self._has_rounded_powers()
            else self
        )
        if exact._compiled is None:
            raise ModelError(
                f"Node {self.block.label!r}: cvxpy does not compile it to matrices in a way that "
                'distopt knows. Use method="admm", which can leave it to cvxpy.'
            )
        self._check_finite(exact._compiled.form)
        return exact._compiled

    def _has_rounded_powers(self) -> bool:
        return bool(self._compiled and self._form.other_cones) and self.block.has_rounded_powers

    def _check_finite(self, form: ConicForm) -> None:
        if not form.is_finite():
            raise ModelError(
                f"Node {self.block.label!r}: its Parameters make a number in its model "
                "infinite, where it is not a slack limit. Give them other values."
            )

    def _variant(self, name: str, block: Callable[[], Block]) -> "Subproblem":
        if name not in self._variants:
            self._variants[name] = Subproblem(
                block(), self._proximal, self._solver, self._changes, self._molds
            )
        return self._variants[name]

    @property
    def cost_coefficients(self) -> tuple[float, float]:
        """The largest linear and quadratic numbers in the cost: a first hint at its scale."""
        return (largest(self._form.q), largest(self._form.P.data)) if self._compiled else (1.0, 0.0)

    @property
    def has_suspect_row(self) -> bool:
        form = self._compiled.form if self._compiled else None
        return form is not None and has_suspect_row(form.A, form.b, form.linear_count)

    @property
    def recompiles(self) -> bool:
        return bool(self._compiled and self._compiled.recompiles)

    def refresh(self) -> None:
        """Takes in new Parameter values."""
        for variant in self._variants.values():
            variant.refresh()
        self._update_form()

    def weigh(self, weights: Floats | None, unit: float, precise: bool = False) -> None:
        """``unit`` is the size that the objective's value is expected to have."""
        weights = weights if weights is not None and self.size else self._weights
        if (unit, precise) != (self._unit, self._precise) or (weights != self._weights).any():
            self._weights, self._unit, self._precise = weights, unit, precise
            self._is_loaded = False

    def solve(self, prices: Floats, near: Floats | None = None, is_trial: bool = False) -> Floats:
        """The outputs at the minimum. ``near`` is a guess at them, for the sake of accuracy.

        A trial gives up at the first failure, and does not look for its cause.
        """
        if self._is_plain:
            return self._solve(prices, near, is_trial)
        y, solved = np.zeros(self.size), self._program.solved
        y[solved] = self._solve(self._set_prices(prices), None, is_trial)[: len(solved)]
        if self._program.inexact:
            assign_all(self.block.variables.values(), y)
            for place, part in self._program.offsets:
                y[place] += pack(part.value)
            with np.errstate(all="ignore"):
                for place, row in self._program.inexact:
                    # A hair outside an atom's domain there is no value, and the solver's must do.
                    exact = pack(value_of(row.expression))
                    y[place] = np.where(np.isfinite(exact), exact, y[place])
        return y

    def engine_for_batch(self) -> Shortcut | None:
        """If it is to be solved in a batch, which depends on nothing but itself."""
        if (
            self._is_plain
            and not self._infinite
            and self._shortcuts
            and self._shortcuts.suit_a_batch
        ):
            return cast(Shortcut, self._loaded())
        return None

    def take(self, solution: Solution | Floats) -> None:
        """From a batch."""
        self._last = solution

    def solve_carefully(self, prices: Floats, near: Floats | None) -> Floats:
        """Where a batch's answer is in doubt."""
        return self._clipped(self._solve_carefully(prices, near, is_trial=False))

    @cached_property
    def output_box(self) -> Floats:
        """The least and the most that bounds let each of the program's outputs be."""
        if self._compiled is None:
            return np.array([-np.inf, np.inf])
        form = self._form
        lower, upper, _ = form.box()
        ends = np.where(form.sign == 0, 0.0, [lower[form.column], upper[form.column]]) * form.sign
        return np.where(form.sign < 0, ends[::-1], ends)

    def cost(self) -> float:
        """f at the last solve, read from the matrices."""
        if isinstance(self._last, ByCvxpy):
            return self._last.cost
        point = self._point()
        assert point is not None
        return self._form.cost(point)

    def objective(self, prices: Floats, y: Floats) -> float:
        """f + pricesᵀy, where ``y`` is the last solve's, or NaN if that failed."""
        solved = self._program.solved  # any other row is priced inside the cost
        return np.nan if np.isnan(y).any() else self.cost() + float(prices[solved] @ y[solved])

    def minimum(self, prices: Floats, unit: float, strict: bool = False) -> float:
        """A proven lower bound on the least f + pricesᵀy, which is −∞ if no solver gives one."""
        # A cost's sign is exact, where a solver's bound near zero is all rounding.
        floor = 0.0 if not prices.any() and self.block.cost.is_nonneg() else -np.inf
        offset = sum(prices[place] @ pack(part.value) for place, part in self._program.offsets)
        return max(floor, self._solved_minimum(prices, unit, strict) + float(offset))

    def multipliers(self, prices: Floats, near: Floats | None) -> list[Multiplier]:
        """Of the block's constraints, at the minimum."""
        if self.block.sources and self._compiled and not self._is_integer:
            prices, near = self._set_prices(prices), near if self._is_plain else None
            weights, quick = self._weights, self._shortcuts
            z = quick.multipliers(weights, prices, self._last, self._loaded) if quick else None
            if z is not None:
                return self._compiled.duals(z)
            for outcome in retries(self._form, weights, prices, self._unit, near, self._point()):
                if outcome.status == "solved" and outcome.multipliers:
                    return self._compiled.duals(outcome.multipliers())
        return [[] for _ in self.block.sources]

    def slope_at_infinity(self, moved: Flags, direction: Floats) -> float:
        return slope_at_infinity(self._form, moved, direction) if self._compiled else np.inf

    def _solved_minimum(self, prices: Floats, unit: float, strict: bool) -> float:
        prices, none = self._set_prices(prices), np.zeros(len(self._weights))
        if self._compiled is None:
            return ByCvxpy(self._program, none, unit, cp.CLARABEL).solve(prices).lower
        found = self._shortcuts.minimum(prices, unit, self._last) if self._shortcuts else None
        if found is not None:
            return found
        if len(self._form.q) > _LARGE:
            self._clarabel = None  # two solvers at once would double the node's memory
        return lower_bound(self._form, prices, unit, self._point(), strict)

    def _set_prices(self, prices: Floats) -> Floats:
        """Puts each quadratic row's price in its Parameter, and returns the program's own."""
        changed = False
        for place, weight in self._program.priced:
            if np.count_nonzero(weight.value != prices[place]):
                weight.save_value(prices[place].reshape(weight.shape).copy())
                changed = True
        if changed:
            self._update_form()
        return prices[self._program.solved] if len(self._program.solved) else np.zeros(1)

    def _solve(self, prices: Floats, near: Floats | None, is_trial: bool) -> Floats:
        engine = self._loaded()
        if isinstance(engine, FastPath) and (solution := engine.solve(prices)):
            self._last, y = solution, solution.outputs()
        elif isinstance(engine, Newton) and (u := engine.solve(prices)) is not None:
            self._last, y = u, self._form.outputs(u)
        else:
            y = self._solve_carefully(prices, near, is_trial)
        if self._infinite and (u := self._point()) is not None and not self._infinite.are_met(u):
            self._has_reached_infinity, self._is_loaded = True, False  # so they were meant
            self._read_constraints()
            return self._solve(prices, near, is_trial)
        return self._clipped(y)

    def _clipped(self, y: Floats) -> Floats:
        """A solver may stray outside a bound by its tolerance, where sqrt or log has no value."""
        return np.minimum(np.maximum(y, self.output_box[0]), self.output_box[1])

    def _loaded(self) -> Shortcut | ByCvxpy | None:
        """None leaves it to Clarabel, or to HiGHS."""
        if not self._is_loaded:
            weights, unit, self._engine, self._clarabel = self._weights, self._unit, None, None
            if self._compiled is None or self._solver not in (None, (cp.CLARABEL, {})):
                self._engine = ByCvxpy(
                    self._program, weights, unit, *(self._solver or (None, None))
                )
            elif self._shortcuts:
                self._engine = self._shortcuts.load(weights, unit, self._last)
            self._is_loaded = True
        return self._engine

    def _interior_point(self) -> ByClarabel:
        if self._clarabel is None:
            form, care = self._form, care_for(self._form, self._precise)
            self._clarabel = ByClarabel(form, self._weights, self._unit, care, self._point())
        return self._clarabel

    def _solve_carefully(self, prices: Floats, near: Floats | None, is_trial: bool) -> Floats:
        if self._shortcuts and self._shortcuts.note_miss():
            self._is_loaded = False
        failures: list[Outcome] = []
        for by_cvxpy, outcome in self._attempts(prices, near):
            point = outcome.point
            if outcome.status == "solved" and point is not None and np.isfinite(point).all():
                is_new = bool(failures) or not is_far(self._point())
                if is_new and is_far(point):
                    self._clarabel = None  # to be set up again, in units that suit this point
                if isinstance(self._engine, Newton) and not by_cvxpy:
                    self._engine.start_from(outcome)
                self._last = by_cvxpy or point
                return point if by_cvxpy else self._form.outputs(point)
            if is_trial:
                raise SolveFailed
            if self._compiled:
                self._check_finite(self._form)
            ray = None if point is None or by_cvxpy else self._form.outputs(point)
            failures.append(replace(outcome, point=ray))
        # A solver's word that it is unbounded can be an artefact of scale.
        if self._compiled and not has_ray(self._form, self._weights, prices):
            failures = [Outcome("failed") for _ in failures]
        raise explain_failure(self.block, failures)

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
        if engine is None or isinstance(engine, Newton):
            yield None, self._interior_point().solve(prices, near)
        if self._compiled:
            for outcome in retries(self._form, weights, prices, unit, near, self._point()):
                yield None, outcome
        size = max(*self.cost_coefficients, largest(weights), largest(prices)) or 1.0
        last_resort = ByCvxpy(self._program, weights, size, cp.SCS)
        yield last_resort, last_resort.solve(prices)

    def _point(self) -> Floats | None:
        """All of the conic form's u, at the last answer."""
        last = self._last.point() if isinstance(self._last, Solution) else self._last
        return last if isinstance(last, np.ndarray) and len(last) == len(self._form.q) else None

    def _update_form(self) -> None:
        if self._compiled and self._compiled.parameters:
            self._is_loaded, was_cut_short, self._is_updating = False, self._is_updating, True
            if self._shortcuts:
                self._shortcuts.forget_cost()
            with compiling(self.block.label):
                have_constraints_changed = self._compiled.update(afresh=was_cut_short)
            if have_constraints_changed or self._infinite:
                self._read_constraints()
            self._is_updating = False

    def _read_constraints(self) -> None:
        if self._compiled is None:
            return
        vars(self).pop("output_box", None)
        self._infinite = None
        if not self._has_reached_infinity:
            self._infinite = LeftOut.infinite(self._compiled.form)
        if self._solver is None and not self._is_integer:
            ways = self._proximal, self.block.idles
            self._shortcuts = Shortcuts(self._form, *ways, self._shortcuts)

    def _check_solver(self) -> None:
        refusal = None
        if self._solver is not None:
            weights = self._weights + self._proximal
            with compiling(self.block.label):
                refusal = ByCvxpy(self._program, weights, 1.0, *self._solver).refusal()
        elif self._is_integer and self._compiled and not is_linear(self._form):
            refusal = "HiGHS takes integer variables only in linear or piecewise-linear models."
        if refusal:
            raise ModelError(f"Node {self.block.label!r}: {refusal} Name another with solver=.")
