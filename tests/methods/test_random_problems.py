"""Over seeded random problems: optimal is right, the bound is one, and infeasible is found."""

import itertools

import pytest

from tests.reference.random_problems import FAMILIES, random_problem

UNITS = [
    {},
    {"cost_unit": 1e6},
    {"cost_unit": 1e-6},
    {"variable_unit": 1e3},
    {"variable_unit": 1e-3},
]


def solve_and_check(seed, family, units, compact=False, **options):
    # The central solve is done in natural units, where it is itself reliable.
    optimum = random_problem(seed, family, compact=compact).central() * units.get("cost_unit", 1)
    workload = random_problem(seed, family, compact=compact, **units)
    result = workload.problem().solve(backend="inprocess", **options)
    assert result.bound <= optimum + 1e-7 * abs(optimum)
    assert all(record.bound <= optimum + 1e-7 * abs(optimum) for record in result.history)
    assert result.status in ("optimal", "slot_limit")
    if result.status == "optimal":
        assert max(workload.errors(optimum)) <= 10 * options.get("tol", 1e-4)
    return result


@pytest.mark.parametrize(
    ("seed", "case"), list(enumerate(itertools.product(FAMILIES, UNITS))), ids=str
)
def test_admm_reaches_the_optimum_in_any_units(seed, case):
    assert solve_and_check(seed, *case).status == "optimal"


@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES, start=100)))
def test_a_loose_tolerance_or_a_short_run_is_still_truthful(seed, family):
    solve_and_check(seed, family, {}, tol=1e-2)
    solve_and_check(seed, family, {}, max_slots=7 + seed % 20)


@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES)))
@pytest.mark.parametrize("totals", ["tree", "replicated"])
def test_dpp_claims_only_what_is_true(seed, family, totals):
    slots = 600 if totals == "tree" else 100
    solve_and_check(seed, family, {}, compact=True, totals=totals, tol=3e-2, max_slots=slots)


@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES, start=200)))
@pytest.mark.parametrize(
    ("fault", "named", "options"),
    [("total", "'trade'", {}), ("common", "'theta'", {}), ("total", "'trade'", {"totals": "tree"})],
)
def test_infeasible_problems_are_found(seed, family, fault, named, options):
    workload = random_problem(seed, family, compact=bool(options), fault=fault)
    assert workload.central() == float("inf")
    result = workload.problem().solve(backend="inprocess", **options)
    assert (result.status, result.bound) == ("infeasible", float("inf"))
    assert named in result.message
