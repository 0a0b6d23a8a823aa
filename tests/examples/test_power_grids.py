"""The grid examples, against PGLib's published optima and against prices found without cvxpy."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize

import distopt

CASES = Path(__file__).parents[2] / "examples/data/pglib"
# The DC column of BASELINE.md in PGLib-OPF v23.07, which gives five figures.
PUBLISHED = {
    "case5_pjm": 1.7480e4,
    "case14_ieee": 2.0515e3,
    "case24_ieee_rts": 6.1001e4,
    "case24_ieee_rts__api": 1.4885e5,
    "case30_ieee": 7.4728e3,
    "case118_ieee": 9.3101e4,
}


def read(case):
    return json.loads((CASES / f"{case}.json").read_text())


def clearing_price(grid):
    """The price at which generators, each out for its own profit, together supply the load."""

    def supply(unit, price):
        _, linear, quadratic = unit["cost"]
        wish = (price - linear) / (2 * quadratic or 1e-12)
        return np.clip(wish, unit["min_mw"], unit["max_mw"])

    load = sum(bus["load_mw"] for bus in grid["buses"])
    return scipy.optimize.brentq(
        lambda price: sum(supply(unit, price) for unit in grid["generators"]) - load, 0, 1000
    )


def locational_prices(grid):
    """For linear costs: the multipliers of one linear program in the outputs and the angles."""
    buses, units, lines = [bus["bus"] for bus in grid["buses"]], grid["generators"], grid["lines"]
    stands_at = np.equal.outer(buses, [unit["bus"] for unit in units])
    ends = np.array([[(b == line["from"]) - (b == line["to"]) for b in buses] for line in lines])
    flows = np.array([[line["mw_per_radian"]] for line in lines]) * ends
    padded = np.hstack([np.zeros((len(lines), len(units))), flows])
    found = scipy.optimize.linprog(
        [unit["cost"][1] for unit in units] + [0] * len(buses),
        A_ub=np.vstack([padded, -padded]),
        b_ub=[line["limit_mw"] for line in lines] * 2,
        A_eq=np.hstack([stands_at, -ends.T @ flows]),
        b_eq=[bus["load_mw"] for bus in grid["buses"]],
        bounds=[(unit["min_mw"], unit["max_mw"]) for unit in units] + [(None, None)] * len(buses),
    )
    return {f"bus {bus}": price for bus, price in zip(buses, found.eqlin.marginals, strict=True)}


@pytest.mark.parametrize("case", sorted(path.stem for path in CASES.glob("*.json")))
def test_the_model_and_its_data_have_the_published_optimum(example, case):
    optimum = example("dc_power_flow").build(case=case).central().solve(solver="CLARABEL")
    assert float(f"{optimum:.4e}") == PUBLISHED[case]


@pytest.mark.parametrize("case", ["case14_ieee", "case24_ieee_rts"])
def test_dispatch_clears_the_market(example, case):
    result = example("economic_dispatch").build(case=case).solve(backend="inprocess")
    assert result.status == "optimal"
    assert result.value == pytest.approx(PUBLISHED[case], rel=2e-4)  # no line is congested
    assert result.prices["demand"] == pytest.approx(clearing_price(read(case)), rel=1e-3)


@pytest.mark.parametrize("case", ["case5_pjm", pytest.param("case30_ieee", marks=pytest.mark.slow)])
def test_congestion_gives_each_bus_its_own_price(example, case):
    result = example("dc_power_flow").build(case=case).solve(backend="inprocess")
    assert result.status == "optimal"
    assert result.value == pytest.approx(PUBLISHED[case], rel=2e-4)
    prices = locational_prices(read(case))
    assert max(prices.values()) > 2 * min(prices.values())
    assert {name: float(p) for name, p in result.prices.items()} == pytest.approx(prices, rel=1e-3)


def test_power_flow_draws_its_nodal_prices(example, tmp_path, monkeypatch):
    module, figure, drawn = example("dc_power_flow"), tmp_path / "prices.png", []
    plot = module.plot_prices
    monkeypatch.setattr(module, "plot_prices", lambda axes, p: (plot(axes, p), drawn.append(axes)))
    monkeypatch.setattr("sys.argv", ["", str(figure), "--backend", "inprocess"])
    module.main()
    expected = list(locational_prices(read("case30_ieee")).values())
    assert [bar.get_height() for bar in drawn[0].patches] == pytest.approx(expected, rel=1e-5)
    assert figure.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "case", ["case14_ieee", pytest.param("case118_ieee", marks=pytest.mark.slow)]
)
def test_a_day_with_storage_has_the_central_cost_and_prices(example, case):
    problem = example("storage_dispatch").build(case=case)
    result = problem.solve("ipm", backend="inprocess")
    central = problem.central()
    assert result.status == "optimal" and result.slots <= 40
    assert result.value == pytest.approx(central.solve(solver="CLARABEL"), rel=1e-6)
    balances = central.constraints[-len(result.prices) :]
    expected = [balance.dual_value for balance in balances]
    np.testing.assert_allclose(list(result.prices.values()), expected, atol=0.01)


@pytest.mark.parametrize("name", ["economic_dispatch", "dc_power_flow", "storage_dispatch"])
def test_an_unknown_case_is_refused_with_the_choices(example, name):
    with pytest.raises(distopt.ModelError, match=r"no case 'case9'.*case14_ieee"):
        example(name).build(case="case9")
