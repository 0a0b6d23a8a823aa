import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import distopt
from distopt.cli import main

ROOT = Path(__file__).parents[2]
NAMES = sorted(path.stem for path in (ROOT / "examples").glob("*.py"))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


def files_here():
    return {path.as_posix(): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def copy(name, capsys):
    """The words of the command that is printed."""
    assert main(["example", name]) == 0
    return shlex.split(capsys.readouterr().out.splitlines()[-1])


def test_with_no_name_all_are_listed_and_nothing_is_written(capsys):
    assert main(["example"]) == 0
    rows = capsys.readouterr().out.split("\n\n")[0].splitlines()
    assert [row.split()[0] for row in rows if not row.startswith(" ")] == NAMES
    assert not files_here()


@pytest.mark.parametrize("name", NAMES)
def test_a_copy_has_all_that_its_command_needs(name, capsys):
    command = copy(name, capsys)
    assert files_here()[f"{name}.py"] == (ROOT / f"examples/{name}.py").read_bytes()
    if command[0] == "python":
        assert command == ["python", f"{name}.py"]
        return
    assert command[:3] == ["distopt", "solve", f"{name}.py"]
    graphs = [distopt.read_graph(word) for word in command if word.endswith(".edges")]
    assert isinstance(runpy.run_path(f"{name}.py")["build"](*graphs), distopt.Problem)


@pytest.mark.parametrize("name", ["economic-dispatch.py", "site_data"])
def test_the_printed_command_solves(name, capsys):
    command = copy(name, capsys)
    assert main([*command[1:], "--backend", "inprocess", "--quiet"]) == 0
    assert "Central cvxpy solve: optimal" in capsys.readouterr().out


def test_data_come_with_their_credit_and_nothing_else_comes(capsys):
    copy("logistic_regression", capsys)
    assert set(files_here()) == {
        "logistic_regression.py",
        "graphs/abilene.edges",
        "data/breast_cancer/wdbc.csv",
        "data/breast_cancer/README.md",
    }


def test_two_examples_may_share_a_graph(capsys):
    copy("ev_charging", capsys)
    assert main(["example", "network_lasso"]) == 0
    assert "Already here: graphs/surfnet.edges" in capsys.readouterr().out


@pytest.mark.parametrize("mine", ["ev_charging.py", "graphs/surfnet.edges", "graphs"])
def test_a_file_in_the_way_is_kept_and_nothing_is_copied(mine, capsys):
    Path(mine).parent.mkdir(exist_ok=True)
    Path(mine).write_text("my work")
    assert main(["example", "ev_charging"]) == 2
    assert f"would replace {mine}, so nothing was copied" in capsys.readouterr().err
    assert files_here() == {mine: b"my work"}


def test_nothing_is_written_through_a_broken_link():
    Path("ev_charging.py").symlink_to("elsewhere.py")
    assert main(["example", "ev_charging"]) == 2
    assert not files_here()


def test_a_folder_that_cannot_be_written_is_explained(tmp_path, capsys):
    tmp_path.rmdir()  # permissions would not stop root
    assert main(["example", "ev_charging"]) == 2
    assert "Run this in a folder that you can write to" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "hint"), [("ev_chargin", "Did you mean ev_charging?"), ("../x", "Choose from")]
)
def test_an_unknown_name_gets_a_hint(name, hint, capsys):
    assert main(["example", name]) == 2
    assert hint in capsys.readouterr().err


def test_copying_loads_no_numerical_library():
    script = (
        "import sys; from distopt.cli import main; main(['example', 'dc_power_flow']);"
        "sys.exit('numpy' in sys.modules or 'networkx' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    assert "data/pglib/case30_ieee.json" in files_here()


@pytest.mark.parametrize("name", NAMES)
def test_the_gallery_shows_it(name):
    assert f"(../examples/{name}.py)" in (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
