"""Results that the solver made, today and when format 1 was new."""

import json
from pathlib import Path

import cvxpy as cp
import networkx as nx
import pytest

import distopt
from distopt.report.tables import nodes_table
from distopt.result import Result

# Written by `solve(method="dpp", V=10, tol=0, max_slots=200)` of the problem below, with the host
# renamed. Never write it again: files like it are on users' disks.
FORMAT_1 = Path(__file__).with_name("format_1.json")


def problem(limit=2.0):
    """The best is theta = 1, every x = limit / 3, and a price of 4 - 2 limit / 3."""
    graph = nx.path_graph([7, "relay", "007", (1, "a")])
    theta = cp.Variable(name="theta", bounds=[-5, 5])
    power = distopt.Total("power", at_most=limit)
    nodes = {}
    for i, label in enumerate([7, "007", (1, "a")]):
        x = cp.Variable(name="x", bounds=[0, 3])
        gain = -cp.square(theta - i) - cp.square(x - 2)
        nodes[label] = distopt.Node(cp.Maximize(gain), queued=[x <= 2.5], adds={power: x})
    return distopt.Problem(graph, nodes)


def test_a_file_of_format_1_stays_readable():
    result = Result.load(FORMAT_1)
    assert (result.status, result.method, result.V, result.slots) == ("slot_limit", "dpp", 10, 200)
    assert list(result.stats.placement) == [7, "relay", "007", (1, "a")]
    assert result.stats.placement[7][0] == "example-host"
    assert result.common["theta"].shape == ()
    assert result.common["theta"] == pytest.approx(1, abs=0.05)
    assert result.history[0].bound == float("inf")
    assert result.history[-1].value == result.value == json.loads(FORMAT_1.read_text())["value"]
    assert result.queues[7]["J"]["power"] == 32.64054220325222


def test_format_1_is_still_what_is_written():
    assert json.loads(Result.load(FORMAT_1).to_json()) == json.loads(FORMAT_1.read_text())


@pytest.mark.parametrize(
    ("limit", "options", "status"),
    [
        (2, {"method": "admm"}, "optimal"),
        (2, {"method": "dpp", "V": 10, "tol": 0, "max_slots": 50}, "slot_limit"),
        (-1, {"method": "admm"}, "infeasible"),
    ],
)
def test_a_solve_is_shown_kept_and_reported(limit, options, status, tmp_path, capsys):
    result = problem(limit).solve(backend="inprocess", verbose=True, **options)
    out, err = capsys.readouterr()
    assert out == ""
    assert f"slot {result.slots}  objective" in err
    assert f"{status} after" in err

    result.save(tmp_path / "run.json")
    loaded = Result.load(tmp_path / "run.json")
    assert (loaded.to_json(), str(loaded)) == (result.to_json(), str(result))
    loaded.report(tmp_path / "run.html")
    assert f">{status}</span>" in (tmp_path / "run.html").read_text("utf-8")


def test_a_node_that_holds_only_estimates_is_a_relay():
    rows = nodes_table(Result.load(FORMAT_1)).rows
    assert [row[-1] for row in rows] == ["x = 0.8732", "relay", "x = 0.9753", "x = 0.99854"]
