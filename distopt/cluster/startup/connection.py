"""Getting a Ray cluster: the program's own, one at an address, or a private local one."""

import os
import secrets
import selectors
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import NamedTuple

from distopt.cluster.startup import environment, guards, internals, waits
from distopt.cluster.startup.joining import check_address, joined
from distopt.cluster.startup.leftovers import tidied
from distopt.errors import ClusterError

_START_SECONDS, _STOP_SECONDS = 120.0, 30.0
_LOCAL = (None, "local")
# The same for each local cluster of this process, since Ray may keep the first token that it reads.
_TOKEN = secrets.token_hex(32)
# For the driver of a local cluster, as for its head.
_FOR_ALL = (
    environment.QUIET | environment.LOOPBACK_ONLY | waits.FOR_ALL | {"RAY_AUTH_TOKEN": _TOKEN}
)


class _Head(NamedTuple):
    process: subprocess.Popen[bytes]
    exit: ExitStack  # ends it, and removes its folder
    inherited: object


class _Shared:
    """A process has one connection to Ray, which all of its open problems share."""

    lock = threading.Lock()
    users = 0
    address: str | None = None
    exit = ExitStack()
    early: _Head | None = None  # started, and not yet joined


@contextmanager
def connected(
    address: str | None, say: Callable[[str], None] | None = None, modules: Sequence[str] = ()
) -> Iterator[None]:
    """It tells ``say`` what it waits for. A local cluster imports ``modules`` for its actors."""
    address = address or os.environ.get("RAY_ADDRESS") or None
    with _Shared.lock:
        is_ours = _Shared.users > 0 or not _is_initialised()
        if _Shared.users and address not in (None, _Shared.address):
            raise ClusterError(
                f"Cannot use the cluster at {address} while another problem is open on a "
                "different one. Leave that problem's `with` block first."
            )
        if is_ours and not _Shared.users:
            if say:
                say("Starting Ray" if address in _LOCAL else "Connecting to Ray")
            connection = _local(modules) if address in _LOCAL else _remote(str(address))
            _Shared.exit.enter_context(tidied(connection))
            _Shared.address = address
        _Shared.users += is_ours
    try:
        yield
    finally:
        with _Shared.lock:
            _Shared.users -= is_ours
            if is_ours and not _Shared.users:
                _Shared.exit.close()


@contextmanager
def head_start(address: str | None, modules: Sequence[str] = ()) -> Iterator[None]:
    """If `connected` would start a local cluster, that starts now. It ends here unless joined."""
    head = None
    with _Shared.lock:
        is_local = (address or os.environ.get("RAY_ADDRESS") or None) in _LOCAL
        is_there = _Shared.early or _Shared.users or _is_initialised()
        if is_local and not is_there and sys.platform != "win32":
            with suppress(ClusterError):  # for `connected` to meet again, in its turn
                head = _Shared.early = _new_head(modules)
    try:
        yield
    finally:
        with _Shared.lock:
            if head and _Shared.early is head:
                _Shared.early = None
                head.exit.close()


def is_private() -> bool:
    """Whether the connected cluster is a local one that this process started."""
    return _Shared.users > 0 and _Shared.address in _LOCAL


def _is_initialised() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


@contextmanager
def _local(modules: Sequence[str] = ()) -> Iterator[None]:
    """Listens on loopback alone, and contacts nothing."""
    if sys.platform == "win32":
        raise ClusterError(
            'A local Ray cluster is not supported on Windows. Use backend="inprocess" '
            "(--backend inprocess), which gives the same answer, or run under WSL."
        )
    head, _Shared.early = _Shared.early, None
    if head is None or head.inherited != _inheritance():
        if head:
            head.exit.close()
        head = _new_head(modules)
    with head.exit as stack:
        # This imports Ray, while the head starts.
        stack.enter_context(internals.replaced(internals.CONSTANTS, "ENABLE_RAY_CLUSTER", False))
        is_uv_off = stack.enter_context(_without_uv())
        stack.enter_context(environment.applied(_FOR_ALL))
        waits.import_meanwhile()
        try:
            guards.check_loopback()
            address = _address_of(head.process)
        except ClusterError as error:
            raise _did_not_start(str(error)) from None
        stack.enter_context(joined(address, is_foreign=False))
        if not is_uv_off:
            guards.check_no_uv()
        yield


@contextmanager
def _remote(address: str) -> Iterator[None]:
    check_address(address)
    with _without_uv(), environment.applied(environment.QUIET), joined(address, is_foreign=True):
        yield


def _without_uv() -> AbstractContextManager[bool]:
    return internals.replaced(internals.CONSTANTS, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False)


def _new_head(modules: Sequence[str]) -> _Head:
    # Ray's sockets live here, and their paths may not pass about 100 characters.
    parent = tempfile.gettempdir() if len(tempfile.gettempdir()) < 20 else "/tmp"
    with ExitStack() as stack:
        try:
            folder = tempfile.mkdtemp(prefix="distopt-", dir=parent)
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            process = _start_head(folder, modules)
        except OSError as error:
            raise _did_not_start(str(error)) from None
        stack.callback(_stop, process)
        return _Head(process, stack.pop_all(), _inheritance())


def _inheritance() -> object:
    """What actors have from this process. The user's code may change it after a head start."""
    return dict(os.environ), list(map(os.path.abspath, sys.path)), os.path.realpath(os.curdir)


def _start_head(folder: str, modules: Sequence[str]) -> subprocess.Popen[bytes]:
    settings = os.environ | environment.for_ray_processes(folder) | waits.FOR_HEAD | _FOR_ALL
    settings.pop("RAY_ADDRESS", None)
    settings["RAY_enable_pipe_based_agent_to_parent_health_check"] = "1"  # see forking.py
    # The script's own folder goes last, so that a file in it cannot hide a module that Ray needs.
    settings["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path[1:] + sys.path[:1]))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "distopt.cluster.startup.head", *modules, folder],
        env=settings,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        bufsize=0,
        start_new_session=True,  # Ctrl-C is for the driver, which still needs the actors' answer
    )


def _address_of(head: subprocess.Popen[bytes]) -> str:
    assert head.stdout is not None
    is_ready = _has_output(head, _START_SECONDS)
    line = head.stdout.readline().decode().strip() if is_ready else "! it timed out"
    if not line or line.startswith("!"):
        raise ClusterError(line[2:] or "its head exited")
    return line


def _has_output(head: subprocess.Popen[bytes], seconds: float) -> bool:
    """Its end counts too."""
    assert head.stdout is not None
    with selectors.DefaultSelector() as selector:  # select() cannot watch a high descriptor
        selector.register(head.stdout, selectors.EVENT_READ)
        return bool(selector.select(seconds))


def _did_not_start(cause: str) -> ClusterError:
    return ClusterError(
        f"A local Ray cluster did not start: {cause.rstrip('.')}. "
        'backend="inprocess" (--backend inprocess) gives the same answer without one.'
    )


def _stop(head: subprocess.Popen[bytes]) -> None:
    with head:
        with suppress(OSError):
            head.terminate()
        try:
            # `wait` alone looks ever more rarely, and would notice late.
            head.wait(_STOP_SECONDS if _has_output(head, _STOP_SECONDS) else 0)
        except subprocess.TimeoutExpired:
            if sys.platform != "win32":
                os.killpg(head.pid, signal.SIGKILL)
