"""With no V: wide bounds, any units, and a result that is true of the program as it was given."""

import numpy as np
import pytest
import scipy.optimize
from scipy import sparse

from distopt import linprog
from distopt.online.levelling import levelled
from distopt.online.linear_program import LinearProgram
from distopt.online.scaling import Units
from distopt.online.threshold_rule import ThresholdRule
from distopt.online.tightening import Tightening
from tests.online import random_programs
from tests.online.random_programs import DISGUISES, FAMILIES, draw, stacked

pytestmark = pytest.mark.filterwarnings("error")

SMALL = {"c": [-3, -2], "A_ub": [[1, 1], [1, 3]], "b_ub": [4, 6]}
SIZES = (8, 16)


def proved_by(prices, program, c):
    """The dual function over the box as given. A slope that is only rounding counts as zero."""
    A, b = stacked(program)
    assert (prices[: len(program["b_ub"])] >= 0).all()
    slopes = c + prices @ A
    slopes[abs(slopes) <= 2e-14 * (abs(c) + abs(prices) @ abs(A))] = 0
    return slopes @ np.where(slopes > 0, *program["bounds"].T) - prices @ b


def assert_true_of(program, optimum, result):
    c, (low, high), (A, b) = program["c"], program["bounds"].T, stacked(program)
    assert ((low <= result.x) & (result.x <= high)).all()
    assert result.value == c @ result.x
    misses = A @ result.x - b
    misses[len(program["b_ub"]) :] = abs(misses[len(program["b_ub"]) :])
    sides = np.maximum(1, np.maximum(abs(A @ result.x), abs(b)))
    assert result.violation == pytest.approx(max(0, *misses / sides), abs=1e-6)
    rounding = 1e-9 * (abs(result.prices) @ abs(b) + abs(c) @ abs(result.x))
    assert result.bound <= optimum + rounding
    proved = proved_by(result.prices, program, c)
    assert proved - rounding - 1e-6 * abs(proved) <= result.bound <= proved + rounding


@pytest.mark.parametrize("family", FAMILIES)
def test_random_programs_are_proved_in_every_disguise(family):
    for seed, disguise in enumerate(DISGUISES):
        program, optimum = draw(family, *disguise, seed, SIZES)
        result = linprog(**program)
        assert result.success, disguise
        near_zero = 0.01 if family is random_programs.zero_optimum else 0
        assert result.fun == pytest.approx(optimum, rel=0.01, abs=near_zero)
        assert result.violation <= 0.01
        assert_true_of(program, optimum, result)


@pytest.mark.parametrize("slots", [1, 17, 100])
def test_a_run_cut_short_says_only_what_is_true(slots):
    for family in FAMILIES:
        program, optimum = draw(family, 1e9, 3, slots, SIZES)
        result = linprog(**program, max_slots=slots)
        assert result.slots <= slots
        assert not result.success or result.fun == pytest.approx(optimum, rel=0.01, abs=0.01)
        assert_true_of(program, optimum, result)


@pytest.mark.parametrize("family", FAMILIES)
def test_random_infeasible_programs_are_refuted(family):
    program, optimum = draw(family, 1e20, 1, 0, SIZES)
    A, b = stacked(program)
    cheaper = optimum - 0.2 * (abs(optimum) + abs(program["c"]).mean())
    rows = np.vstack([program["c"], A]), np.append(cheaper, b), len(program["b_ub"]) + 1
    program = random_programs.program(program["c"], *rows, *program["bounds"].T)
    result = linprog(**program)
    assert (result.status, result.success, result.bound) == ("infeasible", False, np.inf)
    assert proved_by(result.prices, program, 0 * program["c"]) > 0


@pytest.mark.parametrize("wide", [1e6, 1e9, 1e20, 1e30, 1e50])
def test_wide_bounds_leave_the_prices_and_queues_those_of_the_rows(wide):
    # The first row implies x ≤ 4, where the answer lies, and must keep its price all the same.
    result = linprog(**SMALL, bounds=(0, wide), tol=1e-4)
    assert (result.success, result.fun) == (True, pytest.approx(-12, rel=1e-4))
    assert result.x == pytest.approx([4, 0], abs=1e-3)
    assert result.prices == pytest.approx([3, 0], abs=1e-3)
    assert pytest.approx([3, 0], abs=1e-2) == result.Q / result.V
    slopes = SMALL["c"] + result.prices @ SMALL["A_ub"]
    assert (slopes >= 0).all()


def test_the_result_has_the_fields_of_scipy():
    result = linprog(**SMALL, bounds=(0, 3))
    assert (result.success, result.fun) == (True, result.value)
    assert result.fun == pytest.approx(-11, rel=0.01)
    assert linprog(**SMALL, bounds=(0, 3), V=1e4, max_slots=10).success is False


def test_more_digits_can_be_had():
    program, optimum = draw(random_programs.transport, 1e30, 3, 0)
    result = linprog(**program, tol=1e-8)
    assert (result.success, result.fun) == (True, pytest.approx(optimum, rel=1e-8))


def test_running_on_past_the_answer_does_not_lose_it():
    result = linprog(**SMALL, bounds=(0, 1e30), tol=0, max_slots=20_000)
    assert (result.slots, result.fun) == (20_000, pytest.approx(-12, rel=1e-9))


def test_bounds_are_tightened_pass_by_pass_and_their_prices_given_back():
    # x0 = 2, x1 ≤ 3·x0 and x2 ≤ x1 + 1, with bounds that swamp any sum they are in.
    rows = [[-3, 1, 0], [0, -1, 1]], [0, 1], [[1, 0, 0]], [2]
    program = LinearProgram.read([0, 0, -1], *rows, (-1e30, 1e30))
    tightening = Tightening(program)
    assert tightening.tight.high == pytest.approx([2, 6, 7])
    assert (tightening.tight.high >= [2, 6, 7]).all()
    assert tightening.tight.low == pytest.approx([2, -1e30, -1e30])
    assert tightening.lift(program, np.zeros(3)) == pytest.approx([1, 1, 3])


def test_a_wide_bound_that_the_answer_rests_on_is_reached():
    result = linprog([-1, 0.5], [[1, -1]], [1], bounds=(0, 1e9))
    assert (result.success, result.fun) == (True, pytest.approx(-0.5e9, rel=0.01))
    assert "unbounded" not in result.message
    endless = linprog([1, -1], bounds=(0, 1e30))
    assert "x[1] has run out to its bound of 1e+30" in endless.message


@pytest.mark.parametrize(
    ("c", "A_ub", "b_ub"),
    [
        pytest.param([-1, 1], [[1, -1]], [1], id="a ray of no cost"),
        pytest.param([1, 0], [[-1, 0]], [-1], id="an idle variable"),
        pytest.param([-1, 2], [[1, -1]], [0], id="no scale at all"),
        pytest.param([1, 2, 1e9], [[-1, -1, -1]], [-1e-3], id="a penalty"),
        pytest.param([1, 2], [[-1, -1], [1, 0], [0, 1]], [-1, 1e15, 1e30], id="loose rows"),
        pytest.param([1, 1], [[-1, 1e-17], [1e-17, -1]], [-1, -2], id="noise for zero"),
    ],
)
def test_programs_whose_scale_is_hard_to_tell(c, A_ub, b_ub):
    result = linprog(c, A_ub, b_ub, bounds=(0, 1e30))
    assert result.success
    assert result.fun == pytest.approx(
        scipy.optimize.linprog(c, A_ub, b_ub).fun, rel=0.01, abs=1e-6
    )
    assert abs(result.x).max() < 1e4


def test_prices_that_can_only_be_levelled_to_nothing_become_zero():
    program = LinearProgram.read([0, 0], None, None, [[1, 0.3], [0.7, 1]], [1, 1], (-1e30, 1e30))
    near, units = program.within(-np.ones(2), np.ones(2)), Units.of(program, program)
    assert not levelled(program, near, units, np.array([0.1, 0.9]), steps=10).any()


def test_infeasibility_is_found_beside_a_cost_that_falls_without_end():
    result = linprog([-1, 0, 0], [[0, 1, -1], [0, -1, 1]], [-1, -1], bounds=(-1e30, 1e30))
    assert result.status == "infeasible"


@pytest.mark.parametrize("seed", range(5))
def test_data_of_every_size_overflow_nothing(seed):
    rng = np.random.default_rng(seed)
    c, b, *A = rng.choice([-1, 1], (6, 4)) * 10 ** rng.uniform(-100, 50, (6, 4))
    result = linprog(c, A, abs(b), bounds=(-1e50, 1e50), max_slots=500)
    assert result.bound <= 0  # x = 0 is feasible
    assert np.isfinite([*result.x, *result.Q, *result.prices, result.V]).all()


def test_every_slot_is_the_papers_rule_over_some_box(monkeypatch):
    run, slots_seen = ThresholdRule.run, []

    def checked(rule, slots):
        A, b, Q, xs = np.array(SMALL["A_ub"]), SMALL["b_ub"], rule.queues, []
        for _ in range(slots):
            xs.append(np.where(rule.V * np.array(SMALL["c"]) + Q @ A <= 0, rule._high, rule._low))
            Q = np.maximum(Q + rule.gain * (A @ xs[-1] - b), 0)
        averages = run(rule, slots)
        assert averages.x == pytest.approx(np.mean(xs, axis=0))
        assert rule.queues == pytest.approx(Q)
        slots_seen.append(slots)
        return averages

    monkeypatch.setattr(ThresholdRule, "run", checked)
    assert linprog(**SMALL, bounds=(0, 1e6)).slots == sum(slots_seen)


def test_the_defaults_never_make_a_sparse_matrix_dense():
    N = 100_000  # dense, it would take 80 GB
    result = linprog(-np.ones(N), sparse.eye_array(N), np.full(N, 2.0), bounds=(0, 1e30))
    assert (result.success, result.fun) == (True, pytest.approx(-2 * N, rel=0.01))
