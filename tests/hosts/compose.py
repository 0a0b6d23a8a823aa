"""docker-compose.yml, brought up on the hosts of network.py."""

import os
import secrets
import shutil
import subprocess
import tempfile
from pathlib import Path

import yaml

import distopt
from tests.hosts.network import Network
from tests.waiting import wait_until

ROOT = Path(__file__).parents[2]
MODELS = Path(__file__).parent / "models"
LINK_PORTS = "30000-30019"


def read_compose(**settings):
    """The file as compose itself checks it and fills it in."""
    with tempfile.NamedTemporaryFile() as empty:  # in place of a developer's own .env
        return subprocess.run(
            ["docker-compose", "--env-file", empty.name, "config"],
            cwd=ROOT,
            env={"PATH": os.environ["PATH"], **settings},
            capture_output=True,
            text=True,
        )


class Stack:
    def __init__(self, folder):
        self.folder, self.network = folder, Network(folder)
        self.token = secrets.token_hex(32)
        self.head = self.network.add("head")
        self.workers = []
        self._runs = 0

    def service(self, name, **settings):
        read = read_compose(**{"RAY_AUTH_TOKEN": self.token, **settings})
        assert read.returncode == 0, read.stderr
        return yaml.safe_load(read.stdout)["services"][name]

    def start_head(self):
        self.head.start(self.service("head"))

    def await_head(self):
        wait_until(lambda: "Ray runtime started" in self.head.log.read_text())

    def add_worker(self, ray_options="", **settings):
        service = self.service("worker", **settings)
        service["command"] += f" {ray_options}"
        self.workers.append(self.network.add("worker").start(service))
        return self.workers[-1]

    def drive(self, results=None, **settings):
        self._runs += 1
        results = results or self.folder / f"results-{self._runs}"
        results.mkdir(exist_ok=True)
        shutil.chown(results, 1000, 1000)  # as the Makefile does
        service = self.service("driver", RESULTS=str(results), **settings)
        return Run(self.network.add("driver").start(service), results)

    def drive_noisy(self, slots, options="", **settings):
        """models/noisy.py on a ring of four, which waits at `Run.reach` to be tampered with."""
        common = f"--V 10 --seed 1 --max-slots {slots} --tol 0 --link-ports {LINK_PORTS}"
        common += " --decisions /results/decisions.jsonl"
        return self.drive(
            MODELS=str(MODELS),
            MODEL="noisy.py",
            GRAPH="ring:4",
            OPTIONS=f"{common} {options}",
            **settings,
        )

    def actors(self):
        return [actor for host in self.network.hosts for actor in host.actors()]


class Run:
    def __init__(self, host, results):
        self.host, self.results = host, results

    @property
    def output(self):
        return self.host.log.read_text()

    @property
    def is_running(self):
        return self.host.process.poll() is None

    def slots_decided(self):
        file = self.results / "decisions.jsonl"
        return file.read_bytes().count(b"\n") // 4 if file.exists() else 0

    def reach(self, slot):
        wait_until(lambda: self.slots_decided() >= slot or not self.is_running, seconds=240)
        assert self.is_running, self.output

    def status(self):
        return self.host.process.wait(400)

    def result(self):
        assert self.status() == 0, self.output
        return distopt.Result.load(self.results / "result.json")
