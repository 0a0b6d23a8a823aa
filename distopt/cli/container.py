"""What each service of docker-compose.yml runs: ``python -m distopt.cli.container ROLE ...``.

Further arguments go to ``ray start`` for a head or worker, and to ``distopt solve`` for a driver.
"""

import os
import socket
import subprocess
import sys
import tempfile
import time
from typing import NoReturn

from distopt import cli
from distopt.cluster.startup import capacity, environment, guards
from distopt.cluster.startup.reaching import await_head
from distopt.errors import ClusterError
from distopt.runtime.cluster import connected

_HEAD_PORT = 6379
_HEAD = f"head:{_HEAD_PORT}"
_WORKERS = "worker"  # Docker resolves a service's name to all of its containers
_WAIT_SECONDS = 120.0
_MOST_STORE_BYTES = 2**29  # within the file's shm_size
# The command `ray`, in this Python, wherever Ray keeps it.
_RAY = "import importlib.metadata as m; m.distribution('ray').entry_points['ray'].load()()"


def head(arguments: list[str]) -> NoReturn:
    options = ["--head", f"--port={_HEAD_PORT}", "--num-cpus=0", "--include-dashboard=false"]
    settings = _ray_environment()
    with environment.applied(settings):
        guards.check_reports_off()
    os.execve(sys.executable, _ray_start(*options, "--block", *arguments), settings)


def worker(arguments: list[str]) -> NoReturn:
    await_head(_HEAD, _WAIT_SECONDS)
    command = _ray_start(f"--address={_HEAD}", "--block", *arguments)
    os.execve(sys.executable, command, _ray_environment())


def driver(arguments: list[str]) -> int:
    await_head(_HEAD, _WAIT_SECONDS)
    # A driver needs Ray's processes beside it. They end with the container.
    command = _ray_start(f"--address={_HEAD}", "--num-cpus=0")
    joining = subprocess.run(command, env=_ray_environment(), capture_output=True, text=True)
    if joining.returncode:
        cause = (joining.stdout + joining.stderr).strip().rpartition("\n")[2]
        raise ClusterError(f"The driver could not join the cluster at {_HEAD}: {cause}")
    with connected(_HEAD):
        _await_workers()
        return cli.main(["solve", "--address", _HEAD, *arguments])


def _ray_start(*options: str) -> list[str]:
    budget = capacity.budget(_MOST_STORE_BYTES)
    return [
        *(sys.executable, "-P", "-c", _RAY, "start"),
        f"--node-ip-address={socket.gethostbyname(socket.gethostname())}",
        f"--object-store-memory={budget.object_store}",
        f"--memory={budget.actors}",
        "--include-log-monitor=false",
        *options,
    ]


def _ray_environment() -> dict[str, str]:
    return os.environ | environment.for_ray_processes(tempfile.mkdtemp(prefix="home-"))


def _await_workers() -> None:
    from distopt.cluster.placing.hosts import list_hosts

    deadline = time.monotonic() + _WAIT_SECONDS
    while True:
        started = _addresses_of(_WORKERS)
        missing = started - {host.address[0] for host in list_hosts()}
        if started and not missing:
            return
        if time.monotonic() > deadline:
            who = f"the workers at {', '.join(sorted(missing))}" if missing else "any worker"
            raise ClusterError(
                f"Waited {_WAIT_SECONDS:.0f} s for {who} to join. See docker compose logs worker."
            )
        time.sleep(0.25)


def _addresses_of(name: str) -> set[str]:
    try:
        return set(socket.gethostbyname_ex(name)[2])
    except OSError:
        return set()


if __name__ == "__main__":
    try:
        sys.exit({"head": head, "worker": worker, "driver": driver}[sys.argv[1]](sys.argv[2:]))
    except ClusterError as error:
        sys.exit(f"distopt: {error}")
