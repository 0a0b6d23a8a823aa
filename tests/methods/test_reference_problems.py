"""admm and dpp with no settings, on the reference problems."""

import numpy as np
import pytest

from tests.reference.workloads import WORKLOADS, section_vi

# Three times the slots that the plain recipe needs to first touch a true error of 1e-4.
MOST_SLOTS = {
    "section_vi": 249,
    "logistic": 195,
    "svm": 1608,
    "ev_charging": 153,
    "bandwidth": 420,
    "dispatch": 318,
    "dc_power_flow": 2754,
    "network_lasso": 378,
}


def central_prices(workload):
    whole = workload.whole()
    whole.solve("CLARABEL")
    totals = whole.constraints[len(whole.constraints) - len(workload.totals) :]
    return {name: c.dual_value for name, c in zip(workload.totals, totals, strict=True)}


@pytest.mark.parametrize("name", WORKLOADS)
def test_defaults_are_accurate_and_so_is_a_tighter_tolerance(name):
    workload = WORKLOADS[name]()
    prices = central_prices(workload)
    optimum, problem = workload.central(), workload.problem()
    with problem:
        for tol, accuracy in [(None, 1e-3), (1e-6, 1e-5)]:
            result = problem.solve("admm", tol=tol, warm_start=False, backend="inprocess")
            error, violation = workload.errors(optimum)
            assert (result.status, result.method) == ("optimal", "admm")
            assert max(error, violation) <= accuracy
            assert result.value == pytest.approx(workload.whole().objective.value, rel=1e-12)
            assert result.violation == pytest.approx(violation, abs=1e-12)
            assert result.bound <= optimum + 1e-7 * abs(optimum)
            assert tol or result.slots <= MOST_SLOTS[name]
            scale = max((np.abs(price).max() for price in prices.values()), default=0)
            for total, price in prices.items():
                assert np.abs(result.prices[total] - price).max() <= 10 * accuracy * scale


@pytest.mark.parametrize("cost_unit", [1e-6, 1, 1e6])
@pytest.mark.slow
def test_dpp_chooses_V_in_the_costs_own_units(cost_unit):
    workload = section_vi()
    optimum = workload.central()
    for part in workload.parts.values():
        part.cost = cost_unit * part.cost
    result = workload.problem().solve("dpp", totals="tree", tol=1e-3, backend="inprocess")
    assert result.status == "optimal"
    assert max(workload.errors(cost_unit * optimum)) <= 1e-3
    assert 1 < result.V * cost_unit < 1e4
