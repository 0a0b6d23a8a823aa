"""A local cluster's head, run as a program of its own by `connection.py`.

It prints its address, and takes every Ray process with it when its standard input ends. The
driver holds the other end of that pipe, so this happens even if the driver is killed outright.
"""

import ctypes
import gc
import os
import shutil
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress

import psutil

from distopt.cluster.startup import capacity, forking, guards, internals, waits
from distopt.errors import ClusterError

assert sys.platform != "win32"

_PR_SET_CHILD_SUBREAPER = 36
_MOST_STORE_BYTES = 2**30


def main(folder: str, modules: Sequence[str]) -> None:
    if sys.platform == "linux":
        # Orphans then become this process's children, so none can slip away.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    gc.disable()  # it makes little but modules, which collections would visit in vain
    to_driver = os.fdopen(os.dup(1), "w")
    os.register_at_fork(after_in_child=to_driver.close)  # its end tells the driver of the head's
    os.dup2(2, 1)
    try:
        print(_start_ray(folder, modules), file=to_driver, flush=True)
        gc.enable()
        sys.stdin.buffer.read(1)
    except Exception as error:
        cause = error if isinstance(error, ClusterError) else f"{type(error).__name__}: {error}"
        with suppress(OSError):
            print(f"! {cause}".replace("\n", " "), file=to_driver, flush=True)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        _end_descendants()
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)


def _start_ray(folder: str, modules: Sequence[str] = ()) -> str:
    import ray

    guards.check_loopback()
    guards.check_reports_off()
    _skip_idle_services()
    budget = capacity.budget(_MOST_STORE_BYTES)
    with forking.python_by_forking(folder, modules):
        waits.shorten()
        context = ray.init(
            address="local",
            include_dashboard=False,
            num_gpus=0,
            resources={"TPU": 0},  # on finding one, Ray would ask a metadata address about it
            log_to_driver=False,
            object_store_memory=budget.object_store,
            _memory=budget.actors,
            # Ray opens its folder to all users, so that is inside the private one. The name is
            # short for the sake of its sockets' paths.
            _temp_dir=os.path.join(folder, "r"),
        )
    guards.check_listeners()
    return context.address_info["gcs_address"]


def _skip_idle_services() -> None:
    """The autoscaler, dashboard and log relay would double the start-up, and have nothing to do.

    Ray has no setting for this. If these names change, the services simply start again.
    """
    if node := internals.find("ray._private.node:Node"):
        for name in ("start_monitor", "start_api_server", "start_log_monitor"):
            setattr(node, name, lambda *_, **__: None)


def _end_descendants() -> None:
    while descendants := psutil.Process().children(recursive=True):
        for process in descendants:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        with suppress(ChildProcessError):
            os.wait()
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass


if __name__ == "__main__":
    main(sys.argv[-1], sys.argv[1:-1])
