"""Checkpoints of online runs, and States in results and reports."""

import csv
import signal
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from distopt import ModelError, Result
from tests.control.routing import Routing
from tests.control.street import Street, outcome
from tests.report.test_json import assert_same

KILLED_IN_SLOT_8 = """
import sys
from tests.control.street import Street
from tests.runtime.test_recovery import die

street = Street(on_slot=lambda n, slot: (n, slot) == (2, 8) and die())
street.steps(street.online(checkpoint=sys.argv[1]), 20)
"""


@pytest.mark.slow
def test_a_killed_controller_goes_on_from_its_last_finished_step(tmp_path, cluster):
    path, street = tmp_path / "run.ckpt", Street(on_slot=lambda n, slot: None)
    command = [sys.executable, "-c", KILLED_IN_SLOT_8, path]
    assert subprocess.run(command, cwd=Path(__file__).parents[2]).returncode == -signal.SIGKILL
    with street.online(checkpoint=path, backend="ray", actors=2) as run:
        assert run.slots == run.result().slots == 8
        steps = street.steps(run, 20)
    with street.online() as unbroken:
        np.testing.assert_equal(steps, street.steps(unbroken, 20)[8:])
    np.testing.assert_equal(outcome(run.result()), outcome(unbroken.result()))


def test_a_parameter_may_have_moved_on_by_the_time_it_resumes(tmp_path):
    street, path = Street(), tmp_path / "run.ckpt"
    for slot in range(2):
        street.price.value = 0.1 + slot
        with street.online(checkpoint=path) as run:
            assert run.step(street.readings(1)).slot == slot


def test_a_step_that_cannot_be_saved_has_not_happened(tmp_path):
    folder, street = tmp_path / "disk", Street()
    folder.mkdir()
    with street.online(checkpoint=folder / "run.ckpt") as run:
        steps = street.steps(run, 3)
        folder.rename(tmp_path / "away")
        with pytest.raises(ModelError, match="Cannot write the checkpoint"):
            street.steps(run, 4)
        folder.mkdir()
        steps += street.steps(run, 6)
    with street.online() as unbroken:
        np.testing.assert_equal(steps, street.steps(unbroken, 6))


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ({"wear": 1}, {}, "another problem"),
        ({"each_slot": False}, {}, "another problem"),
        ({}, {"V": 7}, "V=20"),
    ],
)
def test_another_runs_checkpoint_is_refused(tmp_path, model, options, words):
    street, path = Street(), tmp_path / "run.ckpt"
    with street.online(checkpoint=path) as run:
        street.steps(run, 2)
    with pytest.raises(ModelError, match=words):
        Street(**model).online(checkpoint=path, **options)


def overloaded(slots, **options):
    routing = Routing(nx.path_graph(3), [0])
    problem, _ = routing.model(1.5 * routing.capacity())
    return problem.solve(V=1, seed=0, max_slots=slots, backend="inprocess", **options)


@pytest.fixture(scope="module")
def result():
    return overloaded(300)


def test_a_simulation_resumes_with_its_states_and_their_past(tmp_path, result):
    overloaded(140, checkpoint=tmp_path / "run.ckpt")
    resumed = overloaded(300, checkpoint=tmp_path / "run.ckpt")
    np.testing.assert_equal(outcome(resumed), outcome(result))


def test_states_are_saved(tmp_path, result):
    result.save(tmp_path / "run.json")
    assert_same(Result.load(tmp_path / "run.json").states, result.states)
    result.save(tmp_path / "run.csv")
    rows = list(csv.DictReader((tmp_path / "run.csv").read_text().splitlines()))
    last = [float(row["value"]) for row in rows if row["kind"] == "state"]
    assert last == [own["backlog"].values[-1, 0] for own in result.states.values()]


def test_the_summary_and_the_report_show_an_overload(tmp_path, result):
    result.report(tmp_path / "run.html")
    page = (tmp_path / "run.html").read_text()
    assert "Backlogs: backlog" in page and "grows without end" in page
    assert "The norm of all of Q" not in page
    assert "The load cannot be carried" in page and ", growing" in str(result)
