"""The hosts of the connected cluster, and questions put to them directly."""

from collections import Counter
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import psutil
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distopt.cluster.placing.placement import Host
from distopt.cluster.startup.reaching import why_silent

_PROBE_SECONDS = 30.0
_IDLE_PERCENT = 2


def list_hosts() -> list[Host]:
    """Those that Ray believes alive. Each goes by its name, or by its address if two share one."""
    alive = sorted((n for n in ray.nodes() if n["Alive"]), key=lambda n: n["NodeManagerAddress"])
    names = Counter(node["NodeManagerHostname"] for node in alive)
    hosts = []
    for node in alive:
        name, ip = node["NodeManagerHostname"], node["NodeManagerAddress"]
        address, labels = (ip, node["NodeManagerPort"]), node.get("Labels", {})
        name = name if names[name] == 1 else ip
        hosts.append(Host(node["NodeID"], name, address, node["Resources"], labels))
    return hosts


def silent(hosts: Collection[Host]) -> set[str]:
    """The ids of those that do not answer, which Ray takes up to a minute to notice."""
    with ThreadPoolExecutor(32) as pool:
        reasons = pool.map(lambda host: why_silent(*host.address), hosts)
        return {host.id for host, reason in zip(hosts, reasons, strict=True) if reason}


def is_computing(host: Host, pid: int) -> bool:
    def look() -> bool:  # nested, so that it is sent whole and its process imports no distopt
        process = psutil.Process(pid)
        return process.cpu_percent(1.0) > _IDLE_PERCENT or process.status() == "running"

    task = ray.remote(num_cpus=0, max_retries=0, max_calls=1, scheduling_strategy=on(host))(look)
    try:
        return ray.get(task.remote(), timeout=_PROBE_SECONDS)
    except ray.exceptions.RayError:
        return False


def on(host: Host) -> Any:
    return NodeAffinitySchedulingStrategy(host.id, soft=False)
