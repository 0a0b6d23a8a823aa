"""A model file whose build returns an ordinary cvxpy problem."""

import json
import sys

import pytest

import distopt
from distopt.cli import main

MODEL = """\
import cvxpy as cp, numpy as np

def build(cap, extra="None"):
    x, spare = cp.Variable(4, name="x"), cp.Variable(name="x")
    constraints = [cp.sum(x) <= cap, x >= 0, cp.SOC(spare, x[:2]), spare == 9]
    constraints += [c for c in [eval(extra)] if c is not None]
    return cp.Problem(cp.Maximize(10 - cp.sum_squares(x - np.arange(4))), constraints)
"""


@pytest.fixture
def solve(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL)

    def run(*flags, cap=2):
        status = main(["solve", "model.py", "--backend", "inprocess", f"--set=cap={cap}", *flags])
        return status, *capsys.readouterr()

    return run


def test_the_result_is_in_the_models_own_terms(solve, tmp_path):
    status, out, err = solve("--parts", "2", "--check", "--out", "r.json", "--report", "r.html")
    assert status == 0
    assert "into 2 parts" in err
    assert "central 4.5" in out
    result = distopt.Result.load("r.json")
    assert (result.method, result.value) == ("ipm", pytest.approx(4.5))
    assert result.value <= result.bound <= 4.5001
    assert result.common["x"] == pytest.approx([0, 0, 0.5, 1.5], abs=1e-5)
    assert result.common["x#2"] == pytest.approx(9)
    cap, floor, cone, _ = result.duals[1]
    assert (cap, floor) == (pytest.approx(3, abs=1e-5), pytest.approx([3, 1, 0, 0], abs=1e-5))
    assert len(cone) == 2
    assert "x#2" in (tmp_path / "r.html").read_text()


def test_an_infeasible_problem_has_no_values(solve):
    status, out, _ = solve("--json", cap=-1)
    result = json.loads(out)
    assert (status, result["status"], result["common"]) == (1, "infeasible", {})
    assert result["duals"] == {"1": [None] * 4}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["x[2] <= -1"], "constraints[1] (at entry 2) and constraints[4] cannot be met"),
        (["x >= [0, 3, 0, 0]"], "constraints[0], constraints[1] (at entries 0, 2 and 3) and "),
        (["spare <= 1", "--method", "admm"], "No point is feasible: the constraints cannot"),
    ],
)
def test_a_conflict_is_told_in_the_models_own_terms(solve, flags, cause):
    status, out, err = solve("--parts", "2", "--quiet", "--set", f"extra={flags[0]}", *flags[1:])
    assert status != 0
    assert cause in " ".join((out + err).split())
    assert "node 1" not in (out + err).lower()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--parts", "0"], "--parts must be a whole number above 0"),
        (["--root", "1"], "a cvxpy Problem has none"),
        (["--set", "extra=cp.square(spare) >= 1"], "DCP"),
        (["--set", "extra=cp.Variable(integer=True) >= 1"], "mixed-integer"),
        (["--set", "extra=spare >= cp.Parameter(name='least')"], "'least' has no value"),
        (["--set", "extra=spare >= np.nan"], "NaN"),
    ],
)
def test_bad_input_is_explained(solve, flags, cause):
    status, out, err = solve(*flags)
    assert (status, out) == (2, "")
    assert cause in err


def test_a_model_with_nodes_is_not_split(capsys):
    example = distopt.__path__[0] + "/../examples/dc_power_flow.py"
    assert main(["solve", example, "--parts", "2"]) == 2
    assert "has nodes already" in capsys.readouterr().err
