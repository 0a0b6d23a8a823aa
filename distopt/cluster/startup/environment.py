"""The environment variables that keep Ray's processes from contacting anything outside."""

import json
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

# Ray asks metadata addresses and sends reports over HTTP. Through a proxy that has no host, every
# such request fails before it connects, whatever a release of Ray calls its settings.
_NO_WEB = {
    spelling: value
    for name, value in [
        ("http_proxy", "none://"),
        ("https_proxy", "none://"),
        ("no_proxy", "localhost,127.0.0.1,::1"),
    ]
    for spelling in (name, name.upper())
}
_OWN_SETTINGS = "DISTOPT_OWN_SETTINGS"


def for_ray_processes(folder: str) -> dict[str, str]:
    """The settings of a host that distopt starts, with ``folder`` as its private HOME."""
    # A head that finds no such file in its HOME asks cloud metadata addresses where it is.
    Path(folder, "ray_bootstrap_config.yaml").write_text("{}\n", encoding="ascii")
    own = {name: os.environ.get(name) for name in _NO_WEB} | {"HOME": os.path.expanduser("~")}
    return QUIET | {
        **_NO_WEB,
        "HOME": folder,
        _OWN_SETTINGS: json.dumps(own),
        "PYTHONUSERBASE": site.getuserbase(),
        # Ray's default would let any other program on the machine starve the actors.
        "RAY_worker_niceness": "0",
        **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"),
    }


def take_back_own_settings() -> None:
    """For an actor: that HOME and proxy are for Ray, not for the user's code or solver licences."""
    put(json.loads(os.environ.get(_OWN_SETTINGS, "{}")))


def put(settings: Mapping[str, str | None]) -> None:
    """None takes a variable away."""
    for name, value in settings.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextmanager
def applied(settings: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        put(before)
