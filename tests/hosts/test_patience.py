"""A patient online run, across links that are really cut."""

import json

import pytest

from tests.hosts.compose import LINK_PORTS, MODELS, Run
from tests.networks.market import SUPPLY, J
from tests.waiting import wait_until

OPTIMUM = {"0": 0, "1": 1, "2": 2, "3": 3}


def steps_of(run):
    file = run.results / "steps"
    lines = file.read_text().split("\n")[:-1] if file.exists() else []
    return list(map(json.loads, lines))


def await_steps(run, count, condition=bool):
    """Waits for so many more steps of which the condition holds."""
    before = len(steps_of(run))

    def are_enough():
        assert run.is_running, run.output
        return sum(map(condition, steps_of(run)[before:])) >= count

    wait_until(are_enough, seconds=240)


def test_steps_go_on_across_a_cut_link_and_a_host_out_of_reach_and_nothing_is_lost(stack, tmp_path):
    tmp_path.chmod(0o777)
    service = stack.service("driver", MODELS=str(MODELS), RESULTS=str(tmp_path))
    service |= {"command": "python patient.py", "working_dir": "/models"}
    run, south = Run(stack.network.add("driver").start(service), tmp_path), stack.workers[1]
    await_steps(run, 3)

    south.block(f"tcp dport {LINK_PORTS} counter drop")
    wait_until(south.blocked_packets)
    await_steps(run, 50, lambda decided: len(decided) == 4)  # the driver still reaches all
    south.block("iif eth0 drop")
    await_steps(run, 10, lambda decided: set(decided) == {"0", "1"})
    south.mend()
    await_steps(run, 200, lambda decided: decided == pytest.approx(OPTIMUM, abs=1e-2))

    (tmp_path / "stop").touch()
    result = run.result()
    owed = sum(sum(decided.values()) - SUPPLY for decided in steps_of(run))
    assert J(result) == pytest.approx(owed, abs=1e-8) and result.stats.restarts == 0
