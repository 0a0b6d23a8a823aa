"""Runs on a local cluster that take too long for `make test`. They need no root."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import cvxpy as cp
import networkx as nx
import psutil
import pytest

import distopt
from distopt.runtime.cluster import connected
from tests.runtime.problems import assert_resumed, assert_same_answer, noisy, pids_of, ring
from tests.waiting import wait_until


@pytest.fixture(scope="module", autouse=True)
def own_cluster():
    with connected("local"):
        yield


def test_a_slow_solve_is_not_taken_for_a_hang(capsys):
    def on_slot(label, slot):
        if (label, slot) == (0, 10):
            time.sleep(6)
        if (label, slot) == (1, 20):
            # Compiled code that keeps every other thread from running, as some solvers do.
            began = time.monotonic()
            sum(range(10**7))
            sum(range(int(10**7 * 12 / (time.monotonic() - began))))

    options = {"V": 5, "seed": 0, "max_slots": 40}
    result = noisy(2, on_slot).solve(hang_timeout=2, max_restarts=0, verbose=True, **options)
    assert_same_answer(result, noisy(2).solve(backend="inprocess", **options))
    assert f"node 0 on host {os.uname().nodename} is still at work" in capsys.readouterr().err


@pytest.mark.parametrize("options", [{"method": "admm"}, {"totals": "tree", "V": 10}])
def test_memory_is_flat_over_50_000_slots(options, tmp_path):
    common, total = cp.Variable(20, bounds=[-5, 5]), distopt.Total("total", at_most=1.0)
    own = [cp.Variable(bounds=[0, 2]) for _ in range(2)]
    nodes = {
        n: distopt.Node(cp.Minimize(cp.sum_squares(common - n) + cp.square(x - 2)), adds={total: x})
        for n, x in enumerate(own)
    }
    sizes = []
    with distopt.Problem(nx.path_graph(2), nodes) as problem:
        pids = [os.getpid(), *pids_of(problem.solve(max_slots=1, **options)).values()]

        def weigh(record):
            if record.slot >= 10_000:
                sizes.append([psutil.Process(pid).memory_info().rss for pid in pids])

        checkpoint = tmp_path / "run.ckpt"
        result = problem.solve(
            tol=0, max_slots=50_000, callback=weigh, checkpoint=checkpoint, **options
        )
    growth = [last - first for first, last in zip(sizes[0], sizes[-1], strict=True)]
    print("growth in bytes, of the driver and each actor:", growth)
    assert result.slots == 50_000
    # Keeping even one message in each slot would add over 8 MB.
    assert max(growth) < 4 * 2**20


SAVE_WITHOUT_PAUSE = """
import sys
from distopt.runtime import coordinator
from tests.runtime.problems import ring
coordinator._SNAPSHOT_PAUSE, coordinator._SNAPSHOT_SHARE = 0.0, 1.0
ring().solve(backend="inprocess", tol=0, max_slots=10**9, checkpoint=sys.argv[1])
"""


def test_a_checkpoint_survives_kill_9_in_mid_write(tmp_path):
    file = tmp_path / "run.ckpt"

    def drafts():
        return set(os.listdir(tmp_path)) - {file.name}

    for _ in range(5):
        old = drafts()
        command = [sys.executable, "-c", SAVE_WITHOUT_PAUSE, file]
        with subprocess.Popen(command, cwd=Path(__file__).parents[2]) as driver:
            saved = file.exists() and file.read_bytes()
            wait_until(lambda saved=saved: file.exists() and file.read_bytes() != saved)
            while driver.poll() is None and drafts() == old:
                pass
            driver.kill()
        assert driver.returncode == -signal.SIGKILL

    options = {"backend": "inprocess", "tol": 0}
    slots = ring().solve(max_slots=1, checkpoint=file, **options).slots + 20
    resumed = ring().solve(max_slots=slots, checkpoint=file, **options)
    assert slots > 25
    assert_resumed(resumed, ring().solve(max_slots=slots, **options))
