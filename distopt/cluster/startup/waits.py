"""Most of Ray's start is sleep: on finding a process not yet ready, it waits for up to a second.

These cut such waits short. If a setting or a name changes, that wait is only as long as Ray's own.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from inspect import signature
from typing import Any

from distopt.cluster.startup import internals

_POLL_MILLISECONDS = 5
_RAYS_PATIENCE_SECONDS = 10

FOR_HEAD = {
    # To reach the raylet or its object store, Ray makes ten attempts, a second apart.
    "RAY_raylet_client_connect_timeout_milliseconds": str(_POLL_MILLISECONDS),
    "RAY_raylet_client_num_connect_attempts": str(
        1000 * _RAYS_PATIENCE_SECONDS // _POLL_MILLISECONDS
    ),
    # It would start a worker for each CPU, and wait for them.
    "RAY_enable_worker_prestart": "0",
    "RAY_prestart_worker_first_driver": "0",
}
# Only a dashboard reads these reports. A driver that sends them takes 0.25 s longer to leave.
FOR_ALL = {"RAY_task_events_report_interval_ms": "0"}


def import_meanwhile() -> None:
    """For a driver that waits for its head: what Ray would import only on joining and leaving."""
    for module in ("ray._common.usage.usage_lib", "ray.dag.compiled_dag_node"):
        internals.find(module)


def shorten() -> None:
    """In a head, before Ray starts."""
    node, services = internals.find("ray._private.node"), internals.find("ray._private.services")
    with suppress(AttributeError, TypeError, ValueError):
        wait = node.wait_for_persisted_port
        if "poll_interval_ms" in signature(wait).parameters:
            node.wait_for_persisted_port = partial(wait, poll_interval_ms=_POLL_MILLISECONDS)
    with suppress(AttributeError):
        services.get_node = partial(_once_there_is_a_host, services.get_node)


def _once_there_is_a_host(get_node: Callable[..., Any], *given: Any, **named: Any) -> Any:
    """Whatever goes wrong here, Ray's own wait comes next, and reports it."""
    deadline = time.monotonic() + _RAYS_PATIENCE_SECONDS
    with suppress(Exception):
        client = internals.find("ray._raylet:GcsClient")(address=given[0])
        while time.monotonic() < deadline and not client.get_all_node_info(timeout=1):
            time.sleep(_POLL_MILLISECONDS / 1000)
    return get_node(*given, **named)
