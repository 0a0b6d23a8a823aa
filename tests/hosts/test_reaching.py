"""Clusters that cannot be joined, and a local cluster on a machine that has a network."""

import re
import time
from pathlib import Path

import pytest
import ray

from distopt.cluster.startup.environment import QUIET
from tests.hosts.network import SUBNET

SOLVE = "python -m distopt solve /models/site_data.py --actors 2"


def run_on(host, stack, command, volumes=(), **environment):
    """A plain command, in the driver's container."""
    (results := stack.folder / host.name).mkdir()
    service = stack.service("driver", RESULTS=str(results)) | {"command": command}
    service["environment"] |= environment
    service["volumes"] += volumes
    host.start(service)
    began = time.monotonic()
    return host.process.wait(300), host.log.read_text(), time.monotonic() - began


@pytest.mark.parametrize(
    ("address", "token", "message"),
    [
        (f"{SUBNET}.250:6379", None, "No Ray cluster answers at"),  # no host has it
        ("head:6380", None, "Connection refused"),
        ("nowhere:6379", None, "No Ray cluster answers at nowhere:6379"),
        ("head:6379", "wrong", "refused this token"),
        ("head:6379", None, "This machine must be one of its hosts"),
    ],
)
def test_what_is_wrong_is_reported_within_30_seconds(stack, address, token, message):
    host = stack.network.add("driver")
    stack.await_head()
    command = f"{SOLVE} --address {address}"
    status, output, seconds = run_on(host, stack, command, RAY_AUTH_TOKEN=token or stack.token)
    assert status == 1 and message in output.splitlines()[-1] and "Traceback" not in output
    assert seconds < 30


def test_a_head_behind_a_firewall_is_reported_within_30_seconds(stack):
    host = stack.network.add("driver")
    host.block(f"ip saddr {stack.head.ip} drop")
    status, output, seconds = run_on(host, stack, f"{SOLVE} --address head:6379")
    assert status == 1 and "No Ray cluster answers at head:6379 (timed out)" in output
    assert seconds < 30


def test_a_host_without_distopt_is_named(empty_stack):
    stack = empty_stack
    stack.start_head()
    (data := stack.folder / "data").mkdir()
    (data / "distopt.py").write_text("raise ModuleNotFoundError(\"No module named 'distopt'\")\n")
    worker, service = stack.network.add("worker"), stack.service("worker", DATA=str(data))
    service["command"] = f"ray start --block --address head:6379 --node-ip-address {worker.ip}"
    service["environment"] |= QUIET | {"PYTHONPATH": "/data"}
    stack.await_head()
    worker.start(service)
    run = stack.drive(OPTIONS="--actors 1")
    assert run.status() == 1
    last_line = run.output.splitlines()[-1]
    assert f"on host {worker.name} could not start" in last_line and "Recovering" not in run.output
    assert "No module named 'distopt'" in last_line


def test_a_local_cluster_contacts_nothing(empty_stack):
    host = empty_stack.network.add("driver", excuse_lookup=False)
    # Whatever is sent to the machine's own outward address comes back in through this chain.
    host.block("ip daddr != 127.0.0.0/8 counter", "meta l4proto udp counter")
    status, output, _ = run_on(host, empty_stack, SOLVE)
    assert status == 0, output
    assert (host.attempts_to_leave(), host.blocked_packets(), host.packets_sent()) == (0, 0, 0)


def changed_ray(stack, renamed):
    """Volumes that lay over some of Ray's files a copy, in which one name of its own differs."""
    installed, volumes = Path(ray.__file__).parent, []
    for k, (name, file) in enumerate(renamed.items()):
        text = (installed / file).read_text()
        assert name in text
        (copy := stack.folder / f"ray-{k}.py").write_text(
            re.sub(rf"(?<!services\.){name}", r"\g<0>_NEW", text)
        )
        volumes.append({"source": copy, "target": str(installed / file), "read_only": True})
    return volumes


def test_a_ray_that_starts_its_idle_services_still_contacts_nothing(empty_stack):
    host = empty_stack.network.add("driver", excuse_lookup=False)
    renamed = {
        "start_api_server": "_private/node.py",
        "print_to_stdstream": "_private/worker.py",
        "find_node_ids": "_private/services.py",
    }
    status, output, _ = run_on(host, empty_stack, SOLVE, changed_ray(empty_stack, renamed))
    assert status == 0, output
    assert (host.attempts_to_leave(), host.packets_sent()) == (0, 0)


def test_a_ray_that_ignores_the_loopback_setting_is_refused_before_it_starts(empty_stack):
    host = empty_stack.network.add("driver")
    renamed = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "_private/ray_constants.py"}
    status, output, _ = run_on(host, empty_stack, SOLVE, changed_ray(empty_stack, renamed))
    assert status == 1 and f"would listen on {host.ip}" in output and "Traceback" not in output
    assert (host.attempts_to_leave(), host.packets_sent()) == (0, 0)


def test_the_default_actors_fit_the_containers_memory(empty_stack):
    (groups := empty_stack.folder / "cgroup").mkdir()
    (groups / "memory.max").write_text(f"{2**30}\n")
    limit = {"source": groups, "target": "/sys/fs/cgroup", "read_only": True}
    command = "python -m distopt solve /models/section_vi.py --graph ring:30 --quiet"
    status, output, _ = run_on(empty_stack.network.add("driver"), empty_stack, command, [limit])
    assert status == 0, output
    assert re.match(r"distopt: Using [1-7] actors?, not 30, to fit the 0.88 GB .*\noptimal", output)
