"""Every snippet in the manual runs, and everything that it points to is there."""

import re
import shlex
import shutil
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import distopt
from distopt.cli import main, solve
from distopt.options import Request

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^(?:<!-- file: (\S+) -->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RUNNABLE = re.compile(r"^(```python|distopt (solve|graph|example))", re.MULTILINE)


def commands(block):
    lines = (shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines())
    return [words[1:] for words in lines if words[:1] == ["distopt"]]


def run_command(words, monkeypatch):
    """Solves are cut short here. tests/examples runs the models to the end."""
    if "--address" in words:  # there is no such cluster, so only the flags are checked
        with monkeypatch.context() as patch:
            patch.setattr(solve, "run", lambda _: 0)
            assert main(words) == 0
    elif words[0] == "solve":
        brief = ["--backend", "inprocess", "--tol", "0", "--max-slots", "3", "--burn-in", "0"]
        assert main([*words, *brief]) == 0
    else:
        assert main(words) == 0


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if RUNNABLE.search(page.read_text())],
    ids=lambda page: page.name,
)
def test_the_snippets_run_in_order(page, tmp_path, monkeypatch):
    for folder in ("graphs", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(
        "distopt.cluster.placing.placement._ONE_ACTOR_A_NODE_UP_TO", 0
    )  # starts sooner
    names = {"__name__": "__main__"}
    for file, language, block in BLOCK.findall(page.read_text()):
        if file:
            Path(file).write_text(block)
        elif language == "python":
            exec(compile(block, page.name, "exec"), names)
        elif language != "text":
            for words in commands(block):
                run_command(words, monkeypatch)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", page.read_text())):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_papers_table_names_real_code_and_tests():
    text = (ROOT / "docs/paper.md").read_text()
    for path in re.findall(r"`((?!tests/)[\w./]+\.py)`", text):
        assert (ROOT / "distopt" / path).exists(), path
    tests = re.findall(r"`([\w/]+\.py)::(\w+)`", text)
    assert tests
    for path, name in tests:
        assert f"def {name}(" in (ROOT / "tests" / path).read_text(), name


def test_the_api_page_has_every_public_name_option_and_field():
    text = (ROOT / "docs/api.md").read_text()
    members = [field.name for kind in (Request, distopt.Result) for field in fields(kind)]
    assert [name for name in [*distopt.__all__, *members] if f"`{name}" not in text] == []
