"""A local cluster's head, run as a program of its own by `cluster.py`.

It prints its address, and takes every Ray process with it when its standard input ends. The
driver holds the other end of that pipe, so this happens even if the driver is killed outright.
"""

import ctypes
import os
import shutil
import signal
import sys
from contextlib import suppress

import psutil

_PR_SET_CHILD_SUBREAPER = 36
_OBJECT_STORE_BYTES = 2**30


def main(folder: str) -> None:
    if sys.platform == "linux":
        # Orphans then become this process's children, so none can slip away.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    to_driver = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    try:
        import ray

        _skip_idle_services()
        context = ray.init(
            address="local",
            include_dashboard=False,
            num_gpus=0,
            log_to_driver=False,
            object_store_memory=min(_OBJECT_STORE_BYTES, psutil.virtual_memory().available // 8),
            _temp_dir=folder,
            _system_config={"enable_worker_prestart": False},
        )
        print(context.address_info["gcs_address"], file=to_driver, flush=True)
        sys.stdin.buffer.read(1)
    except Exception as error:
        with suppress(OSError):
            print(
                f"! {type(error).__name__}: {error}".replace("\n", " "), file=to_driver, flush=True
            )
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        _end_descendants()
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)


def _skip_idle_services() -> None:
    """The autoscaler, dashboard and log relay would double the start-up, and have nothing to do.

    Ray has no setting for this. If these names change, the services simply start again.
    """
    with suppress(ImportError):
        from ray._private.node import Node

        for name in ("start_monitor", "start_api_server", "start_log_monitor"):
            setattr(Node, name, lambda *_, **__: None)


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
    main(sys.argv[1])
