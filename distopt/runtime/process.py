"""Settings of the process in which nodes are solved."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from threadpoolctl import threadpool_limits


def one_thread() -> Any:
    """Subproblems are too small to share out, and threads would change the order of sums."""
    return threadpool_limits(limits=1)


@contextmanager
def rare_collections() -> Iterator[None]:
    """A large model is millions of live objects, and each full collection would visit them all."""
    before = gc.get_threshold()
    gc.set_threshold(before[0] and 50_000, 10, 100)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def wait_your_turn() -> None:
    """Keeps this thread, and the link threads that it starts, from taking a busy core on waking.

    Where actors outnumber cores, each message would otherwise break into another actor's solve.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
