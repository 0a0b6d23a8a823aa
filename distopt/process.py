"""Settings of the whole process, which a solve or a read changes for a while."""

import gc
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import lru_cache, partial

from threadpoolctl import ThreadpoolController

_RARE_THRESHOLDS = (50_000, 10, 100)


_Setting = Callable[[], AbstractContextManager[object]]


class _ProcessWide:
    """A setting that the first solve to begin makes, and the last to end takes back.

    Solves in different threads end in any order. If each put back what it had found, one would put
    back what another had set.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    @contextmanager
    def held(self, setting: _Setting, for_others: _Setting | None = None) -> Iterator[None]:
        """``for_others`` replaces a setting that only its own thread can take back, if that solve
        is not the last to end."""
        with self._lock:
            if is_first := not self._users:
                self._undo.enter_context(setting())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._undo.close()
                elif is_first and for_others:
                    self._undo.close()
                    self._undo.enter_context(for_others())


_POOLS, _COLLECTOR, _WARNINGS = _ProcessWide(), _ProcessWide(), _ProcessWide()


def one_thread() -> AbstractContextManager[None]:
    """Subproblems are too small to share out, and threads would change the order of sums."""
    return _one_thread_for(len(sys.modules))()


@lru_cache(maxsize=1)
def _one_thread_for(module_count: int) -> "OneThread":
    """A library with a pool of threads is loaded by an import, so only then is there a new one."""
    return OneThread()


class OneThread:
    """`one_thread` for use again and again, since finding the libraries takes milliseconds."""

    def __init__(self) -> None:
        self._pools = ThreadpoolController()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        limit = partial(self._pools.limit, limits=1)
        # Some libraries have one limit for the process, and others have one for each thread.
        with _POOLS.held(limit, partial(_shared_limits, self._pools)), limit():
            yield


@contextmanager
def _shared_limits(pools: ThreadpoolController) -> Iterator[None]:
    """While the thread that set a shared limit lives, threadpoolctl lets no other change it."""

    def in_passing_thread(action: Callable[[], object]) -> None:
        thread = threading.Thread(target=action)
        thread.start()
        thread.join()

    undo = ExitStack()
    try:
        in_passing_thread(lambda: undo.enter_context(pools.limit(limits=1)))
        yield
    finally:
        in_passing_thread(undo.close)


@contextmanager
def rare_collections() -> Iterator[None]:
    """A large model or graph is millions of live objects, which each full collection visits."""
    with _COLLECTOR.held(_high_thresholds):
        yield


@contextmanager
def _high_thresholds() -> Iterator[None]:
    before = gc.get_threshold()
    if before[0]:  # 0 switches collection off
        young, middle, old = _RARE_THRESHOLDS
        # Counted from now, or building a large model would leave a full collection due at once.
        gc.set_threshold(young, middle, old + gc.get_count()[2])
    own = gc.get_threshold()
    try:
        yield
    finally:
        if gc.get_threshold() == own:  # or the program has chosen others meanwhile
            gc.set_threshold(*before)


@contextmanager
def same_warning_filters() -> Iterator[None]:
    """Two threads in ``warnings.catch_warnings`` can leave its temporary filters in force."""
    with _WARNINGS.held(_filters_put_back):
        yield


@contextmanager
def _filters_put_back() -> Iterator[None]:
    filters = warnings.filters  # the list itself, so that what the program adds to it stays
    try:
        yield
    finally:
        warnings.filters = filters


def wait_your_turn() -> None:
    """Keeps this thread, and the link threads that it starts, from taking a busy core on waking.

    Where actors outnumber cores, each message would otherwise break into another actor's solve.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
