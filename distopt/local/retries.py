"""Interior-point solves from scratch, in one set of units after another until one works."""

from collections.abc import Iterator

import numpy as np

from distopt.arrays import Floats, largest
from distopt.local.by_clarabel import CAREFUL, LENIENT, ByClarabel
from distopt.local.form import ConicForm
from distopt.local.outcome import Outcome
from distopt.local.rescaling import is_far


def retries(
    form: ConicForm,
    weights: Floats,
    prices: Floats,
    unit: float,
    near: Floats | None,
    guess: Floats | None,
) -> Iterator[Outcome]:
    """``near`` guesses at the outputs, and ``guess`` at all of u."""
    outcome = ByClarabel(form, weights, unit, CAREFUL, guess).solve(prices, near)
    yield outcome
    # Any point that a solve got to, however rough, shows the units in which to try again.
    for rough in _rough_solves(form, weights, prices, outcome):
        if rough.status in ("solved", "failed") and rough.point is not None:
            guess = np.nan_to_num(rough.point, posinf=0.0, neginf=0.0)
            near = form.outputs(guess)
            for size in (unit, max(unit, _objective_size(form, weights, prices, guess) / 1e4)):
                yield ByClarabel(form, weights, size, CAREFUL, guess).solve(prices, near)
    yield ByClarabel(form, weights, unit, LENIENT, guess).solve(prices, near)
    for care in (CAREFUL, LENIENT):
        yield ByClarabel(form, weights, unit, care, guess, small_too=True).solve(prices, near)


def lower_bound(
    form: ConicForm, prices: Floats, unit: float, guess: Floats | None, strict: bool
) -> float:
    none = np.zeros(len(prices))
    size = _objective_size(form, none, prices, guess if is_far(guess) else None)
    # A slope that is small in absolute terms must not pass for level, which is bounded.
    for tried, care in [(min(unit, size), CAREFUL), (size, CAREFUL), (min(unit, size), LENIENT)]:
        outcome = ByClarabel(form, none, tried, care, guess).minimum(prices, strict)
        if outcome.status != "failed":
            return outcome.lower
    return -np.inf


def _rough_solves(
    form: ConicForm, weights: Floats, prices: Floats, first: Outcome
) -> Iterator[Outcome]:
    """With the objective scaled down to 1, for answers from near 1 to as large as the data."""
    centres = prices[weights > 0] / weights[weights > 0]
    farthest = max(largest(centres), largest(form.b), largest(form.q))
    yield first
    for reach in dict.fromkeys([1.0, max(farthest, 1.0), max(farthest, 1.0) ** 0.5]):
        guess = np.full(len(form.q), reach)
        size = _objective_size(form, weights, prices, guess if is_far(guess) else None)
        yield ByClarabel(form, weights, size, LENIENT, guess).solve(prices)


def _objective_size(form: ConicForm, weights: Floats, prices: Floats, at: Floats | None) -> float:
    """The largest term of the objective, where u is as large as ``at``, or else 1."""
    scale = 1.0 if at is None else np.maximum(np.abs(at), 1.0)
    curvature = form.P_data_with(weights)[form.P.indptr[1:] - 1]
    terms = [curvature * scale**2, form.q * scale, form.lift(prices) * scale]
    return max(map(largest, terms)) or 1.0
