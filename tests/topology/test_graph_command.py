import json
import os
import subprocess
import sys
from argparse import ArgumentParser
from pathlib import Path

import pytest

from distopt.cli import main
from distopt.cli.graph import add_graph_options, load_graph
from distopt.topology import measures

GRAPHS = Path(__file__).parents[2] / "graphs"
TWO_PARTS = "8 9\n1 2\n2 3\n3 2\n"


@pytest.fixture
def command(capsys):
    def command(*arguments):
        status = main(["graph", *map(str, arguments)])
        return status, *capsys.readouterr()

    return command


@pytest.mark.parametrize("path", sorted(GRAPHS.glob("*.edges")), ids=lambda path: path.name)
def test_shipped_graphs_match_their_readme(command, path):
    status, out, err = command(path, "--json")
    figures = json.loads(out)
    assert (status, err, figures["components"]) == (0, "", 1)
    row = next(
        row for row in (GRAPHS / "README.md").read_text("utf-8").split("\n") if path.name in row
    )
    assert row.endswith("| {nodes} | {links} | {diameter} |".format(**figures))


def test_components_are_explained_and_notices_kept_apart(command, save):
    status, out, err = command(save(TWO_PARTS))
    assert status == 0
    assert "3 nodes: 1, 2, 3" in out
    assert "2 hops in the largest component" in out
    assert "--largest-component" in out
    assert "merged 1 repeated link" in err


def test_largest_component(command, save):
    _, out, err = command(save(TWO_PARTS), "--largest-component", "--directed", "--json")
    figures = json.loads(out)
    assert (figures["nodes"], figures["links"], figures["components"]) == (3, 3, 1)
    assert "3 of 5 nodes" in err


def test_load_graph_for_other_commands(save, capsys):
    parser = ArgumentParser()
    add_graph_options(parser)
    arguments = parser.parse_args(["--source", "2", "--target", "1", "--directed"])
    assert load_graph(str(save(TWO_PARTS)), arguments).has_edge(9, 8)
    out, err = capsys.readouterr()
    assert out == ""
    assert "2 components" in err


def test_one_node_and_skipped_figures(command, monkeypatch):
    assert "0 hops" in command("ring:1")[1]
    monkeypatch.setattr(measures, "_EXACT_CONNECTIVITY_NODES", 0)
    assert "at most 0.0979" in command("ring:20")[1]
    monkeypatch.setattr(measures, "_ESTIMATED_CONNECTIVITY_LINKS", 0)
    assert "skipped" in command("ring:20")[1]
    assert json.loads(command("ring:20", "--json")[1])["algebraic_connectivity"] is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "no such file"),
        (["ring:x"], "ring:20"),
        (["ring:0"], "at least 1"),
        (["ring:99999999999"], "more than 1,000,000 links"),
        (["grid:2x" + "9" * 5000], "more than 1,000,000 links"),
        (["ring:5", "--header"], "no file to read"),
        (["ring:5", "--draw", "ring.doc"], ".png"),
        (["ring:5", "--draw", "absent/ring.svg"], "Cannot write"),
    ],
)
def test_bad_input(command, arguments, message):
    status, out, err = command(*arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_names_stay_text(command, save, tmp_path):
    names = ["$\\nosuch{$", "\x1b[2Jgone", "[red]x", "<script>"]
    path = save("from,to,\x1b[1m\n" + "".join(f"hub,{name},1\n" for name in names), "$\\no$.csv")
    status, out, _ = command(path, "--directed", "--draw", tmp_path / "graph.svg")
    picture = (tmp_path / "graph.svg").read_text("utf-8")
    assert status == 0
    assert "[red]x" in out
    assert "$\\nosuch{$" in picture
    assert "\x1b" not in out + picture
    assert "<script>" not in picture


def test_the_format_flag(command, save):
    _, out, _ = command(save("1 2 3\n4 5 6\n"), "--format", "adjlist", "--json")
    assert json.loads(out)["links"] == 4


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("arguments", [["graph", "ring:5"], ["example"], ["--help"]])
def test_a_reader_that_leaves_early_is_no_fault(arguments, unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as closed:
        ended = subprocess.run(
            [sys.executable, "-m", "distopt", *arguments],
            stdout=closed,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
        )
    assert (ended.returncode, ended.stderr) == (0, b"")


def test_the_parser_needs_no_heavy_library():
    heavy = "{'networkx', 'numpy', 'matplotlib'}"
    check = f"import sys, distopt.cli.graph; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
