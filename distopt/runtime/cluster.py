"""Getting a Ray cluster: the program's own, one at an address, or a private local one."""

import logging
import os
import secrets
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from types import ModuleType

from distopt.errors import ClusterError
from distopt.runtime import environment
from distopt.runtime.reaching import await_head

_START_SECONDS, _CONNECT_SECONDS = 120.0, 5.0
_UV_HOOK = "RAY_ENABLE_UV_RUN_RUNTIME_ENV"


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
    shared = environment.QUIET | environment.LOOPBACK_ONLY
    shared["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        head = _start_head(folder, shared)
        stack.callback(_stop, head)
        # This imports Ray, while the head starts.
        stack.enter_context(_switched_off("ENABLE_RAY_CLUSTER", _UV_HOOK))
        with environment.applied(shared), _driver(_address_of(head), is_foreign=False):
            yield


def _start_head(folder: str, shared: dict[str, str]) -> subprocess.Popen[bytes]:
    settings = os.environ | environment.for_ray_processes(folder) | shared
    settings.pop("RAY_ADDRESS", None)
    # The script's own folder goes last, so that a file in it cannot hide a module that Ray needs.
    settings["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path[1:] + sys.path[:1]))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "distopt.runtime.head", folder],
        env=settings,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        bufsize=0,
        start_new_session=True,  # Ctrl-C is for the driver, which still needs the actors' answer
    )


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


def _switched_off(*names: str) -> AbstractContextManager[None]:
    """Ray reads these settings from the environment once, on import, which may be long past."""
    from ray._private import ray_constants

    return _replaced(ray_constants, dict.fromkeys(names, False))


@contextmanager
def _replaced(module: ModuleType, values: Mapping[str, object]) -> Iterator[None]:
    before = {name: value for name, value in vars(module).items() if name in values}
    vars(module).update({name: values[name] for name in before})
    try:
        yield
    finally:
        vars(module).update(before)


@contextmanager
def _remote(address: str) -> Iterator[None]:
    if address != "auto":
        await_head(address, _CONNECT_SECONDS)
    quiet = environment.applied(environment.QUIET)
    with _switched_off(_UV_HOOK), quiet, _driver(address, is_foreign=True):
        yield


@contextmanager
def _driver(address: str, is_foreign: bool) -> Iterator[None]:
    import ray
    from ray._raylet import AuthenticationTokenLoader

    # Ray keeps the first token it reads, and takes over SIGTERM.
    AuthenticationTokenLoader.instance().reset_cache()
    on_sigterm = signal.getsignal(signal.SIGTERM)
    try:
        try:
            if is_foreign and address != "auto" and "://" not in address:
                _check_membership(address)
            ray.init(address, log_to_driver=False, logging_level=logging.CRITICAL)
        except ray.exceptions.AuthenticationError:
            raise ClusterError(
                f"The Ray cluster at {address} refused this token, or none was set. Put the "
                "cluster's token in RAY_AUTH_TOKEN, or its file in RAY_AUTH_TOKEN_PATH."
            ) from None
        except Exception as error:
            raise ClusterError(
                f"Could not join the Ray cluster at {address}: {error}. This machine must be one "
                f"of its hosts (ray start --address {address} --num-cpus 0), with the same "
                "versions of Python and Ray."
            ) from None
        # Ray has no setting against its notices, of many workers or of deaths that are handled.
        with _replaced(ray._private.worker, {"print_to_stdstream": lambda *_, **__: None}):
            yield
    finally:
        ray.shutdown()
        AuthenticationTokenLoader.instance().reset_cache()
        if threading.current_thread() is threading.main_thread() and on_sigterm is not None:
            signal.signal(signal.SIGTERM, on_sigterm)


def _check_membership(address: str) -> None:
    """``ray.init`` would wait a minute for this machine to join."""
    from ray._private.services import find_node_ids
    from ray._raylet import GcsClient

    members = GcsClient(address=address).get_all_node_info(timeout=_CONNECT_SECONDS * 2)
    if not {member.hex() for member in members} & set(find_node_ids()):
        raise ConnectionError("no process of it runs here")
