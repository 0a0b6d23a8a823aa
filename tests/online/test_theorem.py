import numpy as np
import pytest

import distopt.theorem as theorem
from distopt import Controller, ModelError


def test_violation_bound_is_the_largest_root_of_36_over_t():
    B, mu, V, t = 3.0, 1.5, 20.0, [1, 10, 12345]
    roots = [np.roots([1, -2 * V * mu, -2 * B * slot]).max() / slot for slot in t]
    assert theorem.violation_bound(B=B, mu_norm=mu, V=V, t=t) == pytest.approx(roots)


@pytest.mark.parametrize("epsilon", [0.5, 1e-2, 1e-5])
def test_both_bounds_are_of_order_epsilon_as_in_the_proof(epsilon):
    assert theorem.objective_bound(B=8, V=1 / epsilon) == pytest.approx(8 * epsilon)
    bound = theorem.violation_bound(B=8, mu_norm=3, V=1 / epsilon, t=epsilon**-2)
    assert bound == pytest.approx(epsilon * (3 + np.sqrt(3**2 + 2 * 8)))


def test_what_is_needed_is_enough_and_no_more():
    for B, mu, error, violation in 10 ** np.random.default_rng(0).uniform(-2, 0, (100, 4)):
        V = theorem.V_needed(B=B, error=error)
        assert theorem.objective_bound(B=B, V=V) == pytest.approx(error)
        t = theorem.slots_needed(B=B, mu_norm=mu, V=V, violation=violation)
        assert theorem.violation_bound(B=B, mu_norm=mu, V=V, t=t) <= violation
        assert t == 1 or theorem.violation_bound(B=B, mu_norm=mu, V=V, t=t - 1) > violation


def test_a_problem_with_no_drift_needs_one_slot():
    V = theorem.V_needed(B=0, error=0.1)
    assert theorem.slots_needed(B=0, mu_norm=0, V=V, violation=0.1) == 1


def test_the_promise_is_kept_by_a_run_whose_error_is_positive():
    # Minimise |x| over x in {−1, 0, 1} with a mean of 0.3: the optimum is 0.3 and μ is −1.
    options, B = [[1, -1], [0, 0], [1, 1]], 1.3**2 / 2
    V = theorem.V_needed(B=B, error=2)
    controller, errors = Controller(V, equals=0.3), []
    for t in range(1, 1000):
        controller.choose(options)
        errors.append(controller.averages[0] - 0.3)
        assert controller.violation_bound[0] <= theorem.violation_bound(B=B, mu_norm=1, V=V, t=t)
    assert 0 < max(errors) <= 2


@pytest.mark.parametrize(
    ("name", "value"), [("B", -1), ("mu_norm", [1, 2]), ("V", 0), ("t", [3, 0]), ("t", np.nan)]
)
def test_bad_arguments_are_refused_by_name(name, value):
    with pytest.raises(ModelError, match=f"^{name} is"):
        theorem.violation_bound(**{"B": 1, "mu_norm": 1, "V": 1, "t": 1, name: value})


def test_perfect_accuracy_is_refused():
    with pytest.raises(ModelError, match="error is 0"):
        theorem.V_needed(B=1, error=0)
    with pytest.raises(ModelError, match="violation is 0"):
        theorem.slots_needed(B=1, mu_norm=1, V=1, violation=0)
