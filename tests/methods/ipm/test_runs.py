"""ipm on actors, and with all that surrounds a solve."""

import json
import os
import signal
import time
from pathlib import Path

import pytest

import distopt
from distopt.cli import main
from tests.methods.ipm.test_handover import OPTIMUM, chain
from tests.model.paths import assert_optimal, solve
from tests.runtime.problems import assert_same_answer, in_pieces, pids_of, ring

ROOT = Path(__file__).parents[3]


def test_on_actors_with_a_build_function_and_through_a_death(cluster):
    with chain(builds=True) as problem:
        unbroken = problem.solve("ipm", actors=3)
        victims, slots = [pids_of(unbroken)[5]], []

        def tamper(record):
            slots.append(record.slot)
            if record.slot == 2:
                time.sleep(1.1)  # so that a snapshot falls due
            elif record.slot == 5:
                os.kill(victims.pop(), signal.SIGKILL)

        result = problem.solve("ipm", actors=3, callback=tamper, warm_start=False)
    assert_optimal(result, OPTIMUM, rel=1e-6)
    assert_same_answer(result, unbroken)
    assert (result.stats.restarts, slots) == (1, [*range(1, result.slots + 1)])
    assert result.stats.rounds > unbroken.stats.rounds > 10 * result.slots


@pytest.mark.slow
def test_a_death_just_after_the_hand_over_does_not_go_back_to_admm(cluster):
    with chain() as problem:
        victims = [pids_of(problem.solve("admm", actors=2, max_slots=1))[0]]

        def tamper(record):
            if record.slot == 101:
                os.kill(victims.pop(), signal.SIGKILL)

        result = problem.solve(actors=2, callback=tamper, warm_start=False)
    assert_optimal(result, OPTIMUM, rel=1e-6)
    assert (result.stats.restarts, result.slots) == (1, solve(chain()).slots)


@pytest.mark.slow
def test_pieces_of_a_graph_meet_through_the_driver(cluster):
    result = in_pieces().solve("ipm", actors=4)
    assert_optimal(result, solve(in_pieces(), method="ipm").value, rel=1e-9)


@pytest.mark.parametrize("options", [{"method": "admm"}, {"V": 5, "totals": "replicated"}])
@pytest.mark.slow
def test_the_other_methods_count_their_rounds_too(options, cluster):
    with ring() as problem:
        settings = {"actors": 2, "tol": 0, "warm_start": False, **options}
        few, many = (problem.solve(max_slots=slots, **settings).stats for slots in (50, 250))
    assert 200 <= many.rounds - few.rounds <= many.messages - few.messages


def test_ctrl_c_and_a_time_limit_give_the_best_point_so_far():
    def interrupt(record):
        if record.slot == 4:
            signal.raise_signal(signal.SIGINT)

    def dawdle(record):
        time.sleep(0.5 * (record.slot == 3))

    for status, options in [
        ("interrupted", {"callback": interrupt}),
        ("time_limit", {"callback": dawdle, "time_limit": 0.5}),
    ]:
        result = solve(ring(), method="ipm", **options)
        assert result.status == status and result.slots <= 4
        assert result.value == solve(ring(), method="ipm", max_slots=result.slots).value


def test_the_command_solves_checks_and_reports(tmp_path, capsys):
    model = [f"{ROOT}/examples/section_vi.py", "--graph", f"{ROOT}/graphs/abilene.edges"]
    files = ["--out", f"{tmp_path}/r.json", "--report", f"{tmp_path}/r.html"]
    status = main(["solve", *model, "--method", "ipm", "--backend", "inprocess", "--check", *files])
    result = distopt.Result.load(tmp_path / "r.json")
    assert status == 0 and f"optimal after {result.slots} slots of ipm" in capsys.readouterr().out
    assert result.value == pytest.approx(44.96485, rel=1e-6)
    assert (
        json.loads((tmp_path / "r.json").read_text())["stats"]["rounds"] == result.stats.rounds == 0
    )
    assert "which ipm has in units of its own" in (tmp_path / "r.html").read_text()
