"""The environment variables that keep Ray's processes from contacting anything outside."""

import os
import site
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "",
    # Under `uv run`, Ray would upload the working folder and rebuild the environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_REAL_HOME = "DISTOPT_REAL_HOME"


def for_ray_processes(folder: str) -> dict[str, str]:
    """The settings of a host that distopt starts, with ``folder`` as its private HOME."""
    # A head that finds no such file in its HOME asks cloud metadata addresses where it is.
    Path(folder, "ray_bootstrap_config.yaml").write_text("{}\n")
    return QUIET | {
        "HOME": folder,
        _REAL_HOME: os.path.expanduser("~"),
        "PYTHONUSERBASE": site.getuserbase(),
        # Ray's default would let any other program on the machine starve the actors.
        "RAY_worker_niceness": "0",
        **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"),
    }


def take_back_home() -> None:
    """For an actor: the private HOME is for Ray, not for the user's code or solver licences."""
    if home := os.environ.get(_REAL_HOME):
        os.environ["HOME"] = home


@contextmanager
def applied(settings: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
