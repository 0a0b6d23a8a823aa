"""Getting a Ray cluster: the program's own, one at an address, or a private local one."""

import logging
import os
import secrets
import select
import shutil
import signal
import site
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

from distopt.errors import ClusterError

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "",
    # Under `uv run`, Ray would upload the working folder and rebuild the environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
# The private HOME is for Ray's own processes. Actors take the real one back from this variable.
REAL_HOME = "DISTOPT_REAL_HOME"
_START_SECONDS, _CONNECT_SECONDS = 120.0, 10.0


class _Shared:
    """A process has one connection to Ray, which all of its open problems share."""

    lock = threading.Lock()
    users = 0
    address: str | None = None
    exit = ExitStack()


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    address = address or os.environ.get("RAY_ADDRESS") or None
    with _Shared.lock:
        is_ours = _Shared.users > 0 or not _is_initialised()
        if _Shared.users and address not in (None, _Shared.address):
            raise ClusterError(
                f"Cannot use the cluster at {address} while another problem is open on a "
                "different one. Leave that problem's `with` block first."
            )
        if is_ours and not _Shared.users:
            is_local = address in (None, "local")
            _Shared.exit.enter_context(_local() if is_local else _remote(str(address)))
            _Shared.address = address
        _Shared.users += is_ours
    try:
        yield
    finally:
        with _Shared.lock:
            _Shared.users -= is_ours
            if is_ours and not _Shared.users:
                _Shared.exit.close()


def _is_initialised() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


@contextmanager
def _local() -> Iterator[None]:
    """Listens on loopback alone, and contacts nothing."""
    # Ray's sockets live here, and their paths may not pass about 100 characters.
    parent = tempfile.gettempdir() if len(tempfile.gettempdir()) < 20 else "/tmp"
    folder = tempfile.mkdtemp(prefix="distopt-", dir=parent)
    # A head that finds no such file in its HOME asks cloud metadata addresses where it is.
    Path(folder, "ray_bootstrap_config.yaml").write_text("{}\n")
    shared = (
        _QUIET
        | _LOOPBACK_ONLY
        | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    )
    private = {
        "HOME": folder,
        REAL_HOME: os.path.expanduser("~"),
        "PYTHONUSERBASE": site.getuserbase(),
        "PYTHONPATH": os.pathsep.join(
            os.path.abspath(entry) for entry in sys.path[1:] + sys.path[:1]
        ),
        **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"),
    }
    head = subprocess.Popen(
        [sys.executable, "-P", "-m", "distopt.runtime.head", folder],
        env={k: v for k, v in (os.environ | shared | private).items() if k != "RAY_ADDRESS"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        bufsize=0,
        start_new_session=True,  # Ctrl-C is for the driver, which still needs the actors' answer
    )
    try:
        with _environment(shared), _loopback_driver(), _driver(_address_of(head)):
            yield
    finally:
        _stop(head)
        shutil.rmtree(folder, ignore_errors=True)


def _address_of(head: subprocess.Popen[bytes]) -> str:
    assert head.stdout is not None
    is_ready = select.select([head.stdout], [], [], _START_SECONDS)[0]
    line = head.stdout.readline().decode().strip() if is_ready else "! it timed out"
    if not line or line.startswith("!"):
        raise ClusterError(
            f"A local Ray cluster did not start ({line[2:] or 'its head exited'}). "
            'Check that Ray works on this machine, or use backend="inprocess".'
        )
    return line


def _stop(head: subprocess.Popen[bytes]) -> None:
    with head:
        with suppress(OSError):
            head.terminate()
        try:
            head.wait(30)
        except subprocess.TimeoutExpired:
            os.killpg(head.pid, signal.SIGKILL)


@contextmanager
def _loopback_driver() -> Iterator[None]:
    """Ray reads these settings once, on import, which may have been before they were made."""
    from ray._private import ray_constants

    names = ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV")
    before = {name: getattr(ray_constants, name, True) for name in names}
    vars(ray_constants).update(dict.fromkeys(names, False))
    try:
        yield
    finally:
        vars(ray_constants).update(before)


@contextmanager
def _remote(address: str) -> Iterator[None]:
    if address != "auto":
        _await_listener(address)
    with _environment(_QUIET), _driver(address):
        yield


def _await_listener(address: str) -> None:
    """Ray itself would keep trying for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if not parts.hostname or not parts.port:
            raise ValueError(address)
    except ValueError:
        raise ClusterError(f"address={address!r} is not HOST:PORT, such as head:6379.") from None
    deadline = time.monotonic() + _CONNECT_SECONDS
    while True:
        try:
            return socket.create_connection((parts.hostname, parts.port), timeout=3).close()
        except OSError as error:
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"No Ray cluster answers at {address} ({error.strerror or error}). Check the "
                    "address, that its head is running, and any firewall between."
                ) from None
            time.sleep(0.5)


@contextmanager
def _driver(address: str) -> Iterator[None]:
    import ray
    from ray._raylet import AuthenticationTokenLoader

    # Ray keeps the first token it reads, and takes over SIGTERM.
    AuthenticationTokenLoader.instance().reset_cache()
    on_sigterm = signal.getsignal(signal.SIGTERM)
    try:
        try:
            ray.init(address, log_to_driver=False, logging_level=logging.CRITICAL)
        except ray.exceptions.AuthenticationError:
            raise ClusterError(
                f"The Ray cluster at {address} refused this token, or none was set. Put the "
                "cluster's token in RAY_AUTH_TOKEN, or its file in RAY_AUTH_TOKEN_PATH."
            ) from None
        except Exception as error:
            raise ClusterError(
                f"Could not join the Ray cluster at {address}: {error}. This machine must be one "
                f"of its nodes (ray start --address {address} --num-cpus 0), with the same "
                "versions of Python and Ray."
            ) from None
        yield
    finally:
        ray.shutdown()
        AuthenticationTokenLoader.instance().reset_cache()
        if threading.current_thread() is threading.main_thread() and on_sigterm is not None:
            signal.signal(signal.SIGTERM, on_sigterm)


@contextmanager
def _environment(settings: Mapping[str, str]) -> Iterator[None]:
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
