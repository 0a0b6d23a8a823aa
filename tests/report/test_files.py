import errno
import os
import re

import pytest

from distopt import ModelError
from distopt.files import atomic_write, check_writable
from distopt.report import check_output, check_report


@pytest.fixture
def old(tmp_path):
    (path := tmp_path / "old.json").write_bytes(b"old")
    return path


def test_the_file_changes_only_when_the_writing_ends(old):
    with atomic_write(old) as file:
        file.write(b"new")
        file.flush()
        assert old.read_bytes() == b"old"
    assert old.read_bytes() == b"new"
    assert list(old.parent.iterdir()) == [old]


def test_an_interrupted_write_leaves_the_old_file_alone(old):
    with pytest.raises(KeyboardInterrupt), atomic_write(old) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert old.read_bytes() == b"old"
    assert list(old.parent.iterdir()) == [old]


def test_the_longest_name_can_be_written(tmp_path):
    with atomic_write(path := tmp_path / ("n" * 255)) as file:
        file.write(b"new")
    assert path.read_bytes() == b"new"


def test_a_pipe_is_not_replaced_by_a_file(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(OSError, match="not an ordinary file"), atomic_write(pipe):
        pass
    assert pipe.is_fifo()


def test_checking_changes_nothing(old):
    before = old.stat().st_mtime_ns
    check_writable(old)
    check_writable(old.with_name("new.json"))
    assert list(old.parent.iterdir()) == [old]
    assert (old.read_bytes(), old.stat().st_mtime_ns) == (b"old", before)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent/run.json", "folder .*absent' does not exist"),
        ("old.json/run.json", "old.json' is not a folder"),
        (".", "it is a folder"),
        ("new/", "it is a folder"),
        ("n" * 300, "too long"),
    ],
)
def test_a_bad_path_is_named_with_its_cause(old, name, cause):
    path = f"{old.parent}/{name}"
    with pytest.raises(ModelError, match=f"{re.escape(path)}': .*{cause}"):
        check_writable(path)
    assert list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize("name", ["old.json", "new.json"])
@pytest.mark.parametrize(
    ("code", "cause"), [(errno.EACCES, "no permission"), (errno.EROFS, "read-only")]
)
def test_a_refusal_by_the_system_is_explained(old, monkeypatch, name, code, cause):
    def refuse(*_):  # root, who may run these tests, is refused nothing
        raise OSError(code, os.strerror(code))

    with monkeypatch.context() as patch, pytest.raises(ModelError, match=f"{name}': .*{cause}"):
        patch.setattr(os, "open", refuse)
        check_writable(old.with_name(name))


def test_an_unknown_suffix_is_refused_before_and_after_the_solve(result, tmp_path):
    (model := tmp_path / "model.py").write_text("precious")
    for attempt in (check_output, result.save):
        with pytest.raises(ModelError, match=r"model\.py'.*\.json or \.csv"):
            attempt(model)
    for attempt in (check_report, result.report):
        with pytest.raises(ModelError, match=r"model\.py'.*\.html"):
            attempt(model)
    assert model.read_text() == "precious"
