import json
import os
import shutil
import zipfile

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from distopt.runtime import coordinator
from tests.reference.workloads import section_vi, svm
from tests.runtime import checkpoint_fixture
from tests.runtime.problems import assert_resumed, assert_same_answer, noisy, ring
from tests.runtime.threads import solve_in_groups

HERE = {"backend": "inprocess"}
RUNS = {
    "admm": (ring, {"tol": 1e-7}),
    "admm, with inequalities": (lambda: svm(nodes=6).problem(), {"tol": 0}),
    "tree": (ring, {"totals": "tree", "V": 10, "tol": 0, "burn_in": 30}),
    "replicated": (ring, {"totals": "replicated", "V": 10, "tol": 0}),
    "chosen V": (ring, {"totals": "tree", "tol": 1e-4}),
    "events": (noisy, {"seed": 5}),
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "run.ckpt"


@pytest.fixture
def saved(file):
    ring(3).solve(max_slots=5, checkpoint=file, **HERE)
    return file


def assert_refused(file, message, problem=None, **options):
    before = file.read_bytes()
    with pytest.raises(distopt.ModelError, match=message):
        (problem or ring(3)).solve(checkpoint=file, **HERE, **options)
    assert file.read_bytes() == before
    assert list(file.parent.iterdir()) == [file]


@pytest.mark.parametrize("name", RUNS)
def test_a_larger_max_slots_continues_to_the_answer_of_an_unbroken_run(name, file):
    make, options = RUNS[name]
    for slots in (options.get("burn_in", 0) + 1, 37, 40, 150):
        result = make().solve(max_slots=slots, checkpoint=file, **HERE, **options)
    assert_resumed(result, make().solve(max_slots=150, **HERE, **options))


@pytest.mark.parametrize("name", RUNS)
def test_a_run_resumes_from_a_checkpoint_taken_on_the_way(name, file, monkeypatch):
    monkeypatch.setattr(coordinator, "_SNAPSHOT_PAUSE", 0.0)
    monkeypatch.setattr(coordinator, "_SNAPSHOT_SHARE", 1.0)
    make, options = RUNS[name]
    options = {"max_slots": 150, **HERE, **options}

    def crash(record):
        if record.slot > 45:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        make().solve(checkpoint=file, callback=crash, **options)
    records = []
    result = make().solve(checkpoint=file, callback=records.append, **options)
    assert records[0].slot > 45
    assert_resumed(result, make().solve(**options))


def test_a_checkpoint_moves_between_backends_and_numbers_of_actors(cluster, file):
    options = {"V": 5, "seed": 2}
    noisy().solve(max_slots=40, checkpoint=file, **HERE, **options)
    noisy().solve(max_slots=80, checkpoint=file, actors=2, **options)
    result = noisy().solve(max_slots=120, checkpoint=file, actors=1, **options)
    assert_same_answer(result, noisy().solve(max_slots=120, **HERE, **options))


def test_a_solved_run_is_not_run_again_unless_tol_is_tighter(file):
    first = ring().solve(checkpoint=file, **HERE)
    assert first.status == "optimal"
    assert_same_answer(ring().solve(checkpoint=file, **HERE), first)
    tighter = ring().solve(checkpoint=file, tol=1e-7, **HERE)
    assert tighter.status == "optimal" and tighter.slots > first.slots


@pytest.mark.parametrize("method", checkpoint_fixture.SLOTS)
def test_a_file_of_format_1_still_resumes(method, file):
    shutil.copy(checkpoint_fixture.DATA / f"format-1-{method}.ckpt", file)
    problem, records = checkpoint_fixture.problem(), []
    result = problem.solve(method, checkpoint=file, callback=records.append, **HERE)
    assert records[0].slot > checkpoint_fixture.SLOTS[method]
    assert result.status == "optimal"
    tol = {"admm": 1e-4, "dpp": 1e-2, "ipm": 1e-7}[method]
    assert result.value == pytest.approx(problem.central().solve(), rel=10 * tol)


@pytest.mark.parametrize("method", checkpoint_fixture.SLOTS)
def test_a_file_of_format_1_resumes_in_groups_and_is_written_in_the_same_form(
    method, file, monkeypatch
):
    old = checkpoint_fixture.DATA / f"format-1-{method}.ckpt"
    shutil.copy(old, file)
    result, _ = solve_in_groups(
        monkeypatch, checkpoint_fixture.problem(), [1, 0, 2], method=method, checkpoint=file
    )
    unbroken = checkpoint_fixture.problem().solve(method, **HERE)
    assert (result.status, result.slots) == ("optimal", unbroken.slots)
    assert result.value == pytest.approx(unbroken.value, rel=1e-7)

    file.unlink()
    slots = checkpoint_fixture.SLOTS[method]
    checkpoint_fixture.problem().solve(method, max_slots=slots, checkpoint=file, **HERE)
    with np.load(old) as then, np.load(file) as now:
        assert set(then) == set(now)
        numbers = [json.loads(archive["header.json"])["numbers"] for archive in (then, now)]
        assert numbers[1] == {
            name: pytest.approx(value, rel=1e-6) if isinstance(value, float) else value
            for name, value in numbers[0].items()
        }
        for name in set(then) - {"header.json"}:
            assert now[name].shape == then[name].shape, name
            # A private variable has a weight in name only, and 0 stands for it.
            held = now[name] != 0 if name in ("memory/rho", "memory/gain") else ...
            np.testing.assert_allclose(now[name][held], then[name][held], 1e-6, 1e-8, err_msg=name)


def test_a_file_with_an_array_of_another_length_is_refused(saved):
    with zipfile.ZipFile(saved) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(saved, "w") as archive:
        for name, content in (entries | {"nodes/z.npy": entries["nodes/costs.npy"]}).items():
            archive.writestr(name, content)
    assert_refused(saved, "is damaged")


def test_the_file_is_json_and_plain_arrays(saved):
    with np.load(saved, allow_pickle=False) as archive:
        header = json.loads(archive["header.json"])
        assert (header["format"], header["slot"]) == (1, 5)
        assert {archive[name].dtype.kind for name in header["arrays"]} <= set("fiub")


def test_a_damaged_file_is_refused(saved):
    whole = saved.read_bytes()
    flipped = bytearray(whole)
    flipped[whole.index(b"\x93NUMPY") + 130] ^= 1
    for content in (b"", b"notes", whole[: len(whole) // 2], whole[:-1], flipped):
        saved.write_bytes(content)
        assert_refused(saved, "is damaged")


def rewrite(file, change):
    with zipfile.ZipFile(file) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(entries["header.json"])
    change(header)
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in (entries | {"header.json": json.dumps(header)}).items():
            archive.writestr(name, content)


def test_a_newer_format_is_refused(saved):
    rewrite(saved, lambda header: header.update(format=2))
    assert_refused(saved, "has format 2, from a newer distopt")


@pytest.mark.parametrize("section", ["nodes", "memory"])
def test_a_file_that_lacks_some_state_is_refused(saved, section):
    def drop_one(header):
        del header["numbers"][next(k for k in header["numbers"] if k.startswith(section))]

    rewrite(saved, drop_one)
    assert_refused(saved, "is damaged")


def test_a_file_from_another_run_is_refused(saved):
    assert_refused(saved, "from another problem", ring(3, seed=1))
    assert_refused(saved, "from another problem", ring(4))
    assert_refused(saved, "from another problem", section_vi(nx.path_graph(3)).problem())
    assert_refused(saved, "was made with method='admm', not 'dpp'", V=10)


def test_another_version_of_cvxpy_is_named_only_if_the_model_differs(saved, monkeypatch):
    made_with = cp.__version__
    assert_refused(saved, r"root differ\. It", ring(4))
    monkeypatch.setattr(cp, "__version__", "1.99.0")
    assert_refused(saved, f"or cvxpy {made_with} that it was made with", ring(4))
    slots = []
    ring(3).solve(checkpoint=saved, callback=lambda p: slots.append(p.slot), **HERE)
    assert slots[0] > 5


def test_a_failed_write_keeps_the_last_checkpoint(saved, monkeypatch):
    def full_disk(_):
        raise OSError(28, os.strerror(28))

    monkeypatch.setattr(os, "fsync", full_disk)
    assert_refused(saved, "Cannot write the checkpoint .* No space left")


def test_a_place_that_cannot_be_written_is_refused_before_the_run(tmp_path):
    with pytest.raises(distopt.ModelError, match="does not exist"):
        ring(3).solve(checkpoint=tmp_path / "missing" / "run.ckpt", callback=pytest.fail)


def test_a_change_in_the_tenth_digit_makes_another_problem(file):
    def problem(gap):
        theta = cp.Variable()
        costs = [cp.square(theta - (1e9 + n * gap)) for n in range(2)]
        nodes = {n: distopt.Node(cp.Minimize(cost)) for n, cost in enumerate(costs)}
        return distopt.Problem(nx.path_graph(2), nodes)

    problem(1).solve(max_slots=5, checkpoint=file, **HERE)
    assert_refused(file, "another problem", problem(2))
