"""The memory that a host offers, on made-up cgroup files."""

from types import SimpleNamespace

import psutil
import pytest

from distopt.cli import container
from distopt.cluster.startup import capacity

MB, GB = 2**20, 2**30
V1_UNLIMITED = 2**63 - 4096


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """One with 64 GB free, and the files that the test gives."""
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=64 * GB))
    monkeypatch.setattr(capacity, "_GROUPS", tmp_path)
    monkeypatch.setattr(capacity, "_MEMBERSHIP", tmp_path / "membership")

    def write(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    return write


TWO_GB_LEFT = {
    "v2, a container": {"membership": "0::/", "memory.max": 2 * GB, "memory.high": "max"},
    "v2, with a cache": {
        "membership": "0::/",
        "memory.max": 3 * GB,
        "memory.current": 2 * GB,
        "memory.stat": f"anon {GB}\nactive_file {GB // 4}\ninactive_file {3 * GB // 4}",
    },
    "v2, a limit further up": {
        "membership": "0::/jobs/job:7/step",
        "jobs/job:7/step/memory.max": "max",
        "jobs/job:7/memory.max": 8 * GB,
        "jobs/memory.high": 2 * GB,
    },
    "v1, a container": {
        "membership": "5:cpu,cpuacct:/docker/1f\n4:memory:/docker/1f\n0::/",
        "memory/memory.limit_in_bytes": 3 * GB,
        "memory/memory.usage_in_bytes": 2 * GB,
        "memory/memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}",
    },
    "v1, a job": {
        "membership": "4:memory:/jobs/7",
        "memory/memory.limit_in_bytes": V1_UNLIMITED,
        "memory/jobs/7/memory.limit_in_bytes": 2 * GB,
    },
    "v1, a limit out of sight": {
        "membership": "4:memory:/pod/1f",
        "memory/memory.limit_in_bytes": V1_UNLIMITED,
        "memory/memory.stat": f"hierarchical_memory_limit {2 * GB}",
    },
}


@pytest.mark.parametrize("files", TWO_GB_LEFT.values(), ids=TWO_GB_LEFT)
def test_the_store_and_the_actors_share_what_the_limit_leaves(machine, files):
    machine(files)
    assert capacity.budget(GB) == (256 * MB, 2 * GB - 256 * MB)


@pytest.mark.parametrize("files", [{}, {"memory.max": "max"}, {"memory.max": 100 * GB}])
def test_without_a_tighter_limit_the_machine_counts(machine, files):
    machine(files)
    assert capacity.budget(GB) == (GB, 63 * GB)


def test_the_store_is_never_smaller_than_ray_accepts(machine):
    from ray._private.ray_constants import OBJECT_STORE_MINIMUM_MEMORY_BYTES

    machine({"memory.max": 300 * MB, "memory.current": 290 * MB})
    store, actors = capacity.budget(GB)
    assert store >= OBJECT_STORE_MINIMUM_MEMORY_BYTES and 0 < actors < MB


def test_a_compose_service_is_sized_by_its_own_limit(machine, monkeypatch):
    machine({"memory.max": GB})
    monkeypatch.setattr(container.socket, "gethostbyname", lambda name: "127.0.0.1")
    assert {f"--object-store-memory={128 * MB}", f"--memory={896 * MB}"} < {*container._ray_start()}
