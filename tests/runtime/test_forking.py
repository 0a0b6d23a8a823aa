"""Python by forking, alone and under a local cluster."""

import json
import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import psutil
import pytest

import distopt
from distopt.cluster.startup import guards
from tests.runtime.problems import is_gone
from tests.waiting import wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="nothing is forked elsewhere")

# Stands in for a head. It starts no Ray.
HEAD = """
import sys, threading
from distopt.cluster.startup import forking

folder, module, quirk = sys.argv[1:]
forking.internals.find = lambda path: quirk != "other-ray"
if quirk == "thread":
    threading.Thread(target=threading.Event().wait, daemon=True).start()
with forking.python_by_forking(folder, [module]):
    python = sys.executable
print(python, flush=True)
sys.stdin.read()
"""
WORKER = """
import json, os, sys
was_forked = "numpy.random" in sys.modules
import numpy
seen = [sys.argv[1:], os.environ.get("OWN"), os.getcwd(), sys.executable]
print(json.dumps([was_forked, os.getpid(), numpy.random.random(), seen]), flush=True)
sys.stdin.read()
"""
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}


class Head:
    def __init__(self, folder, module="numpy.random", quirk=""):
        self.script, self.launchers = folder / "worker.py", []
        self.script.write_text(WORKER)
        self.process = subprocess.Popen(
            [sys.executable, "-c", HEAD, folder, module, quirk],
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            **PIPES,
        )
        self.python = self.process.stdout.readline().strip()

    def launch(self, *flags):
        """Whether it was forked, its process id and a random number."""
        command = [self.python, *flags, self.script, "a b"]
        launcher = subprocess.Popen(command, env={"OWN": "1"}, cwd=self.script.parent, **PIPES)
        self.launchers.append(launcher)
        *found, seen = json.loads(launcher.stdout.readline())
        assert seen == [["a b"], "1", str(self.script.parent), sys.executable]
        return found

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in [*self.launchers, self.process]:
            with process:
                process.kill()


@pytest.fixture
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("f")  # short, for a socket's path


def test_forks_are_like_new_processes_and_end_with_their_launchers(folder):
    with Head(folder) as head:
        were_forked, pids, draws = zip(head.launch(), head.launch("-u"), strict=True)
        assert all(were_forked) and draws[0] != draws[1]

        os.kill(pids[0], signal.SIGKILL)
        head.launchers[0].wait()
        os.kill(pids[1], signal.SIGSTOP)
        head.launchers[1].kill()
        wait_until(lambda: is_gone(pids[1]))

        (server,) = psutil.Process(head.process.pid).children()
        head.process.kill()
        wait_until(lambda: is_gone(server))


@pytest.mark.parametrize(
    ("settings", "flags"),
    [
        ({"module": "no_such_module"}, []),
        ({"quirk": "other-ray"}, []),
        ({"quirk": "thread"}, []),
        ({}, ["-O"]),
    ],
)
def test_what_cannot_be_forked_starts_in_the_ordinary_way(folder, settings, flags):
    with Head(folder, **settings) as head:
        was_forked, pid, _ = head.launch(*flags)
        assert not was_forked and pid == head.launchers[0].pid


def test_actors_are_forks_in_a_folder_that_no_other_user_can_enter(cluster):
    common = cp.Variable(name="common")

    def build(label):
        parent = psutil.Process().parent().cmdline()
        assert "distopt.cluster.startup.head" in parent
        assert stat.S_IMODE(Path(parent[-1]).stat().st_mode) == 0o700
        own = cp.square(cp.Variable(name="x") - np.random.random())
        return distopt.Node(cp.Minimize(own + cp.square(common)))

    result = distopt.Problem(nx.path_graph(2), build).solve()
    assert result.local[0]["x"] != pytest.approx(result.local[1]["x"], abs=1e-9)


def test_an_actor_that_listens_beyond_loopback_gets_no_work(cluster, monkeypatch):
    monkeypatch.setattr(guards, "_is_loopback", lambda text: False)
    with pytest.raises(distopt.ClusterError, match="not on loopback alone"):
        distopt.Problem(nx.path_graph(1), lambda label: 1 / 0).solve()
