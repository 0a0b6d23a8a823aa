import os
import shutil
import subprocess
from contextlib import closing, contextmanager

import pytest

from tests.hosts.compose import Stack

# Each program, and the Debian package that has it.
TOOLS = {
    "bwrap": "bubblewrap",
    "docker-compose": "docker-compose",
    "ip": "iproute2",
    "nft": "nftables",
    "nsenter": "util-linux",
    "setpriv": "util-linux",
    "unshare": "util-linux",
}


@pytest.fixture(scope="session")
def namespaces():
    if os.geteuid() != 0:
        pytest.skip("making network namespaces needs root")
    if missing := {package for tool, package in TOOLS.items() if not shutil.which(tool)}:
        pytest.skip(f"needs the Debian packages {', '.join(sorted(missing))}")
    if refusal := subprocess.run(["unshare", "--net", "true"], capture_output=True).stderr:
        pytest.skip(f"cannot make a network namespace: {refusal.decode().strip()}")


@contextmanager
def bare_stack(folder):
    stack = Stack(folder)
    with closing(stack.network):
        yield stack


@pytest.fixture
def empty_stack(namespaces, tmp_path):
    """For a test that starts its own hosts, or ends some."""
    with bare_stack(tmp_path) as stack:
        yield stack


@pytest.fixture(scope="module")
def shared_stack(namespaces, tmp_path_factory):
    with bare_stack(tmp_path_factory.mktemp("stack")) as stack:
        stack.start_head()
        stack.add_worker("--resources '{\"north\": 1}'")
        stack.add_worker("--labels site=south")
        yield stack


@pytest.fixture
def stack(shared_stack):
    """A head and two workers: one with the resource north, and one with the label site=south."""
    before = len(shared_stack.network.hosts)
    yield shared_stack
    for host in shared_stack.network.hosts[before:]:
        host.kill()
    for host in shared_stack.workers:
        host.mend()
