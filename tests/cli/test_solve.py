import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import distopt
from distopt.cli import main

ROOT = Path(__file__).parents[2]
SECTION_VI = [str(ROOT / "examples/section_vi.py"), "--graph", str(ROOT / "graphs/abilene.edges")]
MODEL = """\
import cvxpy as cp, distopt

def build(graph, floor=0.0, name="theta"):
    print("building")
    theta, wish = cp.Variable(name=name, bounds=[-9, 9]), cp.Parameter(value=1.0)
    {extra}
    costs = {{n: cp.Minimize(cp.square(theta - n * wish)) for n in graph}}
    nodes = {{n: distopt.Node(costs[n], [theta >= floor], events=events) for n in graph}}
    return distopt.Problem(graph, nodes)
"""


@pytest.fixture(autouse=True)
def own_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def model(tmp_path, extra="events = None"):
    (tmp_path / "model.py").write_text(MODEL.format(extra=extra))
    return [str(tmp_path / "model.py"), "--graph", "path:3"]


def solve(capsys, *arguments):
    status = main(["solve", *map(str, arguments), "--backend", "inprocess"])
    return status, *capsys.readouterr()


def test_check_prints_the_answer_beside_the_central_one(capsys):
    status, out, err = solve(capsys, *SECTION_VI, "--check")
    assert status == 0
    assert out.count("optimal after") == 1
    assert "central 44.96485" in out
    assert "slot 1 " in err


def test_json_is_the_only_output_and_settings_reach_build(capsys, tmp_path):
    settings = ["--set", "floor=2", "--set", "name=level"]
    status, out, err = solve(
        capsys, *model(tmp_path), *settings, "--json", "--check", "--out", tmp_path / "r.json"
    )
    result = json.loads(out)
    assert (status, result["status"]) == (0, "optimal")
    assert result["common"]["level"] == pytest.approx(2, abs=1e-3)
    assert "building" in err
    assert distopt.Result.load(tmp_path / "r.json").value == result["value"]


@pytest.mark.parametrize(("flags", "expected"), [(["--tol", "0"], 0), (["--tol", "1e-9"], 1)])
def test_running_out_of_slots_fails_unless_that_was_asked_for(capsys, flags, expected):
    arguments = ["--V", "10", "--max-slots", "1e1", "--totals", "tree", "--root", "3", "--json"]
    status, out, _ = solve(capsys, *SECTION_VI, *arguments, *flags)
    assert status == expected
    assert list(json.loads(out)["queues"]["3"]["J"]) == ["power"]


def test_decisions_are_written_as_json_lines(capsys, tmp_path):
    arguments = model(tmp_path, "events = lambda rng, slot: {wish: slot}")
    solve(capsys, *arguments, "--V", "1e9", "--max-slots", "3", "--decisions", tmp_path / "d.jsonl")
    lines = [json.loads(line) for line in (tmp_path / "d.jsonl").read_text().splitlines()]
    assert [(line["slot"], line["node"]) for line in lines] == [
        (t, n) for t in range(3) for n in range(3)
    ]
    assert lines[-1]["values"]["theta"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("extra", "flags", "message"),
    [
        ("1 / 0", [], "ZeroDivisionError: division by zero (model.py, line 6)"),
        ("raise SystemExit(0)", [], "raised SystemExit"),
        ("def (", [], "SyntaxError"),
        ("cp.Variable(2) + cp.Variable(3)", [], "(model.py, line 6)"),
        ("return None", [], "returned NoneType"),
        ("events = None", ["--set", "flor=1"], "unexpected keyword argument 'flor'"),
        ("events = None", ["--set", "floor"], "KEY=VALUE"),
        ("events = None", ["--set", "floor=10"], "Node 0: its set is empty"),
        ("events = None", ["--V", "0"], "V must be a number above 0"),
        ("events = None", ["--root", "9"], "--root names '9'"),
        ("1 / 0", ["--out", "missing/r.json"], "does not exist"),
        ("events = lambda rng, slot: {}", ["--check"], "no single central problem"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(capsys, tmp_path, extra, flags, message):
    status, out, err = solve(capsys, *model(tmp_path, extra), *flags)
    assert (status, out) == (2, "")
    assert message in err.splitlines()[-1]
    assert "Traceback" not in err


def test_a_missing_model_or_graph(capsys, tmp_path):
    assert "Cannot read the model" in solve(capsys, tmp_path / "none.py", "--graph", "ring:3")[2]
    assert "needs a graph" in solve(capsys, SECTION_VI[0])[2]


def test_importing_distopt_and_asking_for_help_load_nothing_heavy():
    code = (
        "import sys, contextlib, distopt.cli\n"
        "with contextlib.suppress(SystemExit): distopt.cli.main(['solve', '--help'])\n"
        "assert not {'numpy', 'networkx', 'cvxpy', 'ray'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "--max-slots" in done.stdout


def test_a_full_disk_costs_neither_the_printed_answer_nor_the_other_file(
    capsys, tmp_path, monkeypatch
):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(distopt.Result, "save", fail)
    files = ["--out", tmp_path / "r.json", "--report", tmp_path / "r.html"]
    status, out, err = solve(capsys, *model(tmp_path), *files)
    assert (status, "optimal after" in out, (tmp_path / "r.html").exists()) == (1, True, True)
    assert "r.json': No space left on device." in err


def test_check_does_not_compare_a_common_variable_with_its_namesake(capsys, tmp_path):
    (file := tmp_path / "namesakes.py").write_text(
        "import cvxpy as cp, distopt\n"
        "def build(graph):\n"
        "    x = cp.Variable(name='x')\n"
        "    cost = lambda n: cp.square(x - n) + cp.square(cp.Variable(name='x') - 50)\n"
        "    return distopt.Problem(graph, {n: distopt.Node(cp.Minimize(cost(n))) for n in graph})"
    )
    status, out, _ = solve(capsys, file, "--graph", "path:2", "--check")
    assert (status, "central 0.5," in out, "central 50" in out) == (0, True, False)


def test_a_warning_about_the_model_is_one_plain_line(tmp_path):

    source = MODEL.format(extra="events = None").replace("theta - n", "cp.Variable(name='x') - n")
    (tmp_path / "model.py").write_text(source.replace("[theta >= floor]", "[]"))
    command = ["solve", tmp_path / "model.py", "--graph", "path:3", "--backend", "inprocess"]
    run = subprocess.run(
        [sys.executable, "-m", "distopt", *command, "--quiet"], capture_output=True, text=True
    )
    _, warning = run.stderr.splitlines()
    assert run.returncode == 0 and warning.startswith("distopt: The nodes share no variable")


def test_a_label_that_the_output_cannot_encode_costs_no_result(tmp_path):
    command = ["solve", *model(tmp_path), "--set", "name=θ", "--out", tmp_path / "out.json"]
    run = subprocess.run(
        [sys.executable, "-m", "distopt", *command, "--backend", "inprocess", "--quiet"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert run.returncode == 0 and b"\\u03b8" in run.stdout
    assert list(distopt.Result.load(tmp_path / "out.json").common) == ["θ"]
