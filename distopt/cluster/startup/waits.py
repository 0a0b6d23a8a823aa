"""Ray's start is mostly sleep: on finding a process not yet ready, it waits for up to a second.

These make it look again sooner. If a setting or a name changes, that wait is as long as before.
"""

import time
from contextlib import suppress
from functools import partial
from inspect import signature
from typing import Any

from distopt.cluster.startup import internals

_POLL_MILLISECONDS = 5
_RAYS_PATIENCE_SECONDS = 10

# For a connection to the raylet or its object store. Ray makes ten attempts, a second apart.
SETTINGS = {
    "RAY_raylet_client_connect_timeout_milliseconds": str(_POLL_MILLISECONDS),
    "RAY_raylet_client_num_connect_attempts": str(
        1000 * _RAYS_PATIENCE_SECONDS // _POLL_MILLISECONDS
    ),
}


def shorten() -> None:
    """In a head, before Ray starts."""
    module = internals.find("ray._private.node")
    with suppress(AttributeError, TypeError, ValueError):
        wait = module.wait_for_persisted_port
        if "poll_interval_ms" in signature(wait).parameters:
            module.wait_for_persisted_port = partial(wait, poll_interval_ms=_POLL_MILLISECONDS)
    with suppress(AttributeError):
        start = module.Node.start_ray_processes

        def start_and_wait(node: Any, *given: Any, **named: Any) -> None:
            start(node, *given, **named)
            _await_raylet(node)

        module.Node.start_ray_processes = start_and_wait


def _await_raylet(node: Any) -> None:
    """Ray's own wait comes next, and says what is wrong if it does not come."""
    deadline = time.monotonic() + _RAYS_PATIENCE_SECONDS
    with suppress(Exception):
        client = node.get_gcs_client()
        while time.monotonic() < deadline and not client.get_all_node_info(timeout=1):
            time.sleep(_POLL_MILLISECONDS / 1000)
