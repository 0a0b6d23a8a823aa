"""How much memory a host that distopt starts may use, within any container's limit."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

_LEAST_STORE_BYTES = 80 * 2**20  # Ray refuses less than 75 MB
_STORE_SHARE = 8  # an eighth: only models and snapshots pass through the store
_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


class Budget(NamedTuple):
    object_store: int
    actors: int


def budget(most_store_bytes: int) -> Budget:
    free = min([psutil.virtual_memory().available, *_left_by_limits()])
    store = max(min(most_store_bytes, free // _STORE_SHARE), _LEAST_STORE_BYTES)
    return Budget(store, max(free - store, 1))  # Ray takes 0 to mean that there is no limit


def _left_by_limits() -> Iterator[int]:
    """Under cgroup v2 or v1, for this process's group and for each group that holds it."""
    paths: dict[str, str] = {}
    for line in _read(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        paths |= dict.fromkeys(controllers.split(","), path)
    for folder in _folders(_GROUPS, paths.get("", "/")):
        yield from _left(folder, ["memory.max", "memory.high"], "memory.current", "")
    for folder in _folders(_GROUPS / "memory", paths.get("memory", "/")):
        yield from _left(folder, ["memory.limit_in_bytes"], "memory.usage_in_bytes", "total_")


def _folders(top: Path, path: str) -> list[Path]:
    """A container may see its own group at the top, and then the others are not there."""
    group = PurePosixPath(path.lstrip("/"))
    return [top / each for each in (group, *group.parents)]


def _left(folder: Path, limit_files: list[str], usage_file: str, prefix: str) -> Iterator[int]:
    words = _read(folder / "memory.stat").split()
    counts = dict(zip(words[::2], words[1::2], strict=False))
    # Cached files count as used, but make way when the memory is needed.
    cached = sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
    used = max(int(_read(folder / usage_file) or 0) - cached, 0)
    limits = [_read(folder / name) for name in limit_files]
    limits.append(counts.get("hierarchical_memory_limit", ""))  # v1: of groups out of sight
    return (int(limit) - used for limit in limits if limit.isdecimal())


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape").strip()
    except OSError:
        return ""
