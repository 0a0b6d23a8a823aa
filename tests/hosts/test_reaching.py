"""Clusters that cannot be joined, and a local cluster on a machine that has a network."""

import time

import pytest

from distopt.runtime.environment import QUIET
from tests.hosts.network import SUBNET

SOLVE = "python -m distopt solve /models/site_data.py --actors 2"


def run_on(host, stack, command, **environment):
    """A plain command, in the driver's container."""
    (results := stack.folder / host.name).mkdir()
    service = stack.service("driver", RESULTS=str(results)) | {"command": command}
    service["environment"] |= environment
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
