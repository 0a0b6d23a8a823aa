"""Ray's Python processes on a local cluster, as forks of one that has done their imports.

Importing is nearly all of an actor's start. Ray starts each process with ``sys.executable``, which
for a while is `launcher.py`. That asks a server here, through a socket in the cluster's private
folder, to fork and run the same script with the same environment, folder and streams.
"""

import ctypes
import fcntl
import gc
import marshal
import os
import runpy
import shlex
import signal
import socket
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from itertools import dropwhile
from pathlib import Path
from typing import NoReturn

from distopt.cluster.startup import internals

assert sys.platform != "win32"

_PR_SET_PDEATHSIG, _SHELL = 1, "/bin/sh"
# Ray asks for unbuffered logs, and hands on the head's own flags, which a fork has already.
_NEEDLESS_FLAGS = ("-u", "-s", "-S")


@contextmanager
def python_by_forking(folder: str, modules: Sequence[str]) -> Iterator[None]:
    """For starting Ray in, once it is imported. Where forking is unsafe, nothing changes."""
    python, path = Path(folder, "python"), os.path.join(folder, "forks")
    launcher = Path(__file__).with_name("launcher.py")
    command = shlex.join([sys.executable, "-I", "-S", str(launcher), path])
    python.write_bytes(os.fsencode(f'#!{_SHELL}\nexec {command} "$@"\n'))
    python.chmod(0o700)
    can_launch = launcher.is_file() and all(os.access(file, os.X_OK) for file in (_SHELL, python))
    if not (can_launch and _may_fork() and _agents_watch_a_pipe()):
        yield
        return
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(path)
        listener.listen(socket.SOMAXCONN)
        # Ray's start waits for its agents, which should not wait for an actor's imports.
        for_agents = _start_server(listener, [])
        _start_server(listener, modules)
    own, sys.executable = sys.executable, str(python)
    try:
        yield
    finally:
        sys.executable = own
        os.kill(for_agents, signal.SIGKILL)
        os.waitpid(for_agents, 0)


def _may_fork() -> bool:
    """A fork has only the thread that made it, and would wait for ever for another's locks."""
    with suppress(OSError):
        return sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
    return False


def _agents_watch_a_pipe() -> bool:
    """Otherwise they end the cluster, on finding that their parent is not the raylet."""
    return bool(internals.find("ray.dashboard.consts:PARENT_HEALTH_CHECK_BY_PIPE"))


def _start_server(listener: socket.socket, modules: Sequence[str]) -> int:
    """Whatever ends a server, launchers then start Python in the ordinary way."""
    head = os.getpid()
    if pid := os.fork():
        return pid
    try:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        for module in modules:
            import_module(module)
        gc.freeze()  # or each fork's collections would copy every page that it shares
        gc.enable()
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # which leaves no zombies
        while _may_fork() and os.getppid() == head:
            with listener.accept()[0] as launcher:
                if not os.fork():
                    listener.close()
                    _run_for(launcher)
    finally:
        os._exit(0)


def _run_for(launcher: socket.socket) -> NoReturn:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    streams = socket.recv_fds(launcher, 1, 3)[1]
    with launcher.makefile("rb") as request:
        arguments, environment, working_folder, pid = marshal.load(request)
    sys.argv = list(dropwhile(_NEEDLESS_FLAGS.__contains__, arguments))
    if not sys.argv[0].endswith(".py"):
        os._exit(0)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    os.setpgid(0, 0)  # Ray ends what a worker leaves behind by its group
    os.chdir(working_folder)
    os.environ.update(environment)
    with suppress(OSError):  # so that a worker goes before the driver, if memory runs out
        score = Path(f"/proc/{pid}/oom_score_adj").read_bytes()
        Path("/proc/self/oom_score_adj").write_bytes(score)
    sys.path.insert(0, os.path.dirname(sys.argv[0]))
    if random := sys.modules.get("numpy.random"):
        random.seed()  # Python's own generator does this by itself
    launcher.sendall(b"\0")
    if not launcher.recv(1):  # after this reply, nothing happens on the socket until it closes
        os._exit(0)
    _end_with(launcher)
    try:
        runpy.run_path(sys.argv[0], run_name="__main__")
    except Exception:
        sys.excepthook(*sys.exc_info())
    os._exit(0)


def _end_with(launcher: socket.socket) -> None:
    """The kernel kills this process when the other end closes, even if it is stopped or busy."""
    assert sys.platform == "linux"
    launcher.set_inheritable(True)  # for a runtime_env, Ray replaces the program
    fcntl.fcntl(launcher, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(launcher, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(launcher, fcntl.F_SETFL, os.O_ASYNC)
