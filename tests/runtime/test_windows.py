"""Windows, by simulation. `make lint` also checks every name that the code uses against it."""

import os
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

import distopt
from distopt import files
from tests.runtime import like_windows

MODEL = Path(__file__).parents[2] / "examples/section_vi.py"
IN_PROCESS = ("solve", MODEL, "--graph", "ring:4", "--backend", "inprocess")


def run(folder, *arguments, stderr=subprocess.PIPE):
    return subprocess.run(
        # Text without a stated encoding would be in the machine's code page.
        [sys.executable, "-X", "warn_default_encoding", "-P", like_windows.__file__, *arguments],
        env=os.environ | {"PYTHONIOENCODING": "cp1252", "TERM": "xterm"},
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=stderr,
        encoding="cp1252",
    )


def test_a_run_is_saved_resumed_and_reported(tmp_path):
    first = run(tmp_path, *IN_PROCESS, "--checkpoint=run.ckpt", "--max-slots=5", "--out=run.csv")
    assert first.stdout.startswith("slot_limit"), first.stderr
    outputs = ["--checkpoint=run.ckpt", "--out=run.json", "--report=run.html", "--check"]
    second = run(tmp_path, *IN_PROCESS, *outputs)
    assert second.returncode == 0, second.stderr
    assert distopt.Result.load(tmp_path / "run.json").status == "optimal"
    assert {file.name for file in tmp_path.glob("*.*")} >= {"run.ckpt", "run.csv", "run.html"}
    assert not list(tmp_path.glob(".*"))
    complaints = (first.stderr + second.stderr).splitlines()
    package = str(Path(distopt.__file__).parent)
    assert not [line for line in complaints if line.startswith(package)]


def test_progress_is_drawn_in_a_terminal(tmp_path):
    reader, terminal = os.openpty()
    with open(reader, "rb", buffering=0) as screen, open(terminal, "wb") as stderr:
        drain = subprocess.Popen(["cat"], stdin=screen, stdout=(tmp_path / "screen").open("wb"))
        done = run(tmp_path, *IN_PROCESS, stderr=stderr)
    drain.wait()
    drawn = (tmp_path / "screen").read_bytes()
    assert done.returncode == 0 and b"Checking the model" in drawn and b"\x1b[" in drawn, drawn


def test_the_local_cluster_says_that_it_is_not_supported(tmp_path):
    done = run(tmp_path, "solve", MODEL, "--graph", "ring:4", "--quiet")
    assert done.returncode == 1 and "Traceback" not in done.stderr
    last_line = done.stderr.splitlines()[-1]
    assert "not supported on Windows" in last_line and "--backend inprocess" in last_line


@pytest.mark.parametrize(("refusals", "content"), [(3, b"new"), (99, b"old")])
def test_a_file_that_another_program_holds_is_waited_for(tmp_path, monkeypatch, refusals, content):
    (path := tmp_path / "run.ckpt").write_bytes(b"old")
    errors = [PermissionError(13, "in use")] * refusals

    def replace(draft, target):
        if errors:
            raise errors.pop()
        os.replace(draft, target)

    monkeypatch.setattr(files, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(files, "time", Mock())
    monkeypatch.setattr(Path, "replace", replace)
    refusal = pytest.raises(PermissionError, match=r"run\.ckpt")
    with refusal if content == b"old" else nullcontext(), files.atomic_write(path) as file:
        file.write(b"new")
    assert path.read_bytes() == content and list(tmp_path.iterdir()) == [path]
