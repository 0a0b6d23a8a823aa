"""A script that starts a cluster of its own, and every way in which it can end."""

import ipaddress
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.runtime import driver
from tests.runtime.problems import ask_each, is_gone
from tests.waiting import wait_until

ENDLESS = {"max_slots": 10**9, "actors": 1}


class Script:
    def __init__(self, *arguments):
        texts = [text if isinstance(text, str) else json.dumps(text) for text in arguments]
        self.process = subprocess.Popen(
            [sys.executable, driver.__file__, *texts],
            # Without the settings of this process's shared cluster.
            env={name: value for name, value in os.environ.items() if not name.startswith("RAY_")},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def await_cluster(self):
        line = self.process.stdout.readline()
        assert line == "running\n", line or self.process.stderr.read()
        self.note_cluster()

    def note_cluster(self):
        self.cluster = psutil.Process(self.process.pid).children(recursive=True)
        commands = ask_each(self.cluster, psutil.Process.cmdline)
        self.folder = next(
            Path(words[-1]) for words in commands if "distopt.cluster.startup.head" in words
        )
        assert self.folder.is_dir()

    def go_on(self):
        print(file=self.process.stdin, flush=True)

    def answer(self):
        return json.loads(self.process.stdout.readline())

    def has_left_nothing(self):
        return all(map(is_gone, self.cluster)) and not self.folder.exists()

    def addresses(self):
        processes = [psutil.Process(self.process.pid), *self.cluster]
        sockets = [s for own in ask_each(processes, psutil.Process.net_connections) for s in own]
        found = [end.ip for s in sockets for end in (s.laddr, s.raddr) if end]
        return {getattr(ip, "ipv4_mapped", None) or ip for ip in map(ipaddress.ip_address, found)}


@pytest.fixture
def start():
    scripts = []

    def start(*arguments):
        scripts.append(Script(*arguments))
        return scripts[-1]

    yield start
    for script in scripts:
        with script.process:
            script.process.kill()


def test_a_run_and_then_an_error_each_leave_nothing(start):
    script = start({"max_slots": 100}, {"max_slots": 100, "actors": 1, "fails_at": 50})
    script.await_cluster()
    assert script.addresses() == {ipaddress.ip_address("127.0.0.1")}
    script.go_on()
    assert script.answer() == driver.solve(max_slots=100, backend="inprocess")
    assert script.has_left_nothing()

    script.go_on()
    script.await_cluster()
    script.go_on()
    assert "Node 1, slot 50: events raised RuntimeError" in script.answer()["error"]
    assert script.has_left_nothing()
    assert script.process.communicate() == ("", "")


def test_ctrl_c_returns_the_answer_so_far_with_ray_imported_first(start):
    script = start("ray-first", ENDLESS)
    script.await_cluster()
    assert script.addresses() == {ipaddress.ip_address("127.0.0.1")}
    script.go_on()
    os.killpg(script.process.pid, signal.SIGINT)  # as a terminal does
    answer = script.answer()
    so_far = driver.solve(max_slots=answer["slots"], backend="inprocess")
    assert answer == so_far | {"status": "interrupted"}
    assert script.has_left_nothing()


def test_ctrl_c_while_the_cluster_starts(start):
    script = start(ENDLESS)
    wait_until(lambda: len(psutil.Process(script.process.pid).children(recursive=True)) > 2)
    script.note_cluster()
    os.killpg(script.process.pid, signal.SIGINT)
    assert "KeyboardInterrupt" in script.process.communicate()[1]
    assert script.has_left_nothing()


@pytest.mark.slow
def test_sigterm_leaves_nothing(start):
    script = start(ENDLESS)
    script.await_cluster()
    script.go_on()
    script.process.terminate()
    assert script.process.wait() != 0
    wait_until(script.has_left_nothing)


@pytest.mark.slow
def test_kill_9_leaves_only_a_checkpoint_that_resumes(start, tmp_path):
    checkpoint = tmp_path / "run.ckpt"
    script = start(ENDLESS | {"actors": 2, "checkpoint": str(checkpoint)})
    script.await_cluster()
    script.go_on()
    wait_until(checkpoint.exists)
    script.process.kill()
    wait_until(script.has_left_nothing)

    saved = driver.solve(max_slots=1, backend="inprocess", checkpoint=checkpoint)["slots"]
    options = {"max_slots": saved + 50, "backend": "inprocess"}
    assert driver.solve(checkpoint=checkpoint, **options) == driver.solve(**options)
