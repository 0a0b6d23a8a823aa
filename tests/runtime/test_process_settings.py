"""A solve leaves the settings of its process as it found them."""

import gc
import logging
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from distopt.cluster.startup.leftovers import tidied
from distopt.process import rare_collections, same_warning_filters
from tests.runtime.problems import ring

OWN_THRESHOLDS = (701, 11, 12)


@pytest.fixture(autouse=True)
def own_settings():
    before = gc.get_threshold()
    gc.set_threshold(*OWN_THRESHOLDS)
    with ThreadPoolExecutor() as pool:  # a thread that lived on would keep control of the limits
        limits = pool.submit(threadpool_limits, limits=2).result()
    yield
    with ThreadPoolExecutor() as pool:
        pool.submit(limits.restore_original_limits).result()
    gc.set_threshold(*before)


def settings():
    return gc.get_threshold(), {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}


def test_the_solve_that_began_first_ends_first():
    ring().solve(backend="inprocess", max_slots=1)  # loads every library
    before, during = settings(), []
    first_runs, second_runs = threading.Event(), threading.Event()

    def in_first(record):
        first_runs.set()
        assert second_runs.wait(120)

    def in_second(record):
        second_runs.set()
        first.result()
        during.append(settings())

    with ThreadPoolExecutor() as pool:
        first = pool.submit(ring().solve, backend="inprocess", max_slots=2, callback=in_first)
        assert first_runs.wait(120)
        ring().solve(backend="inprocess", max_slots=2, callback=in_second)
    assert settings() == before and 2 in before[1].values()
    thresholds, threads = during[-1]
    assert thresholds != OWN_THRESHOLDS and set(threads.values()) == {1}


def test_a_solve_inside_another_that_then_fails():
    def nested(record):
        ring().solve(backend="inprocess", max_slots=1)
        raise LookupError("nested")

    ring().solve(backend="inprocess", max_slots=1)
    before = settings()
    with pytest.raises(Exception, match="nested"):
        ring().solve(backend="inprocess", callback=nested)
    assert settings() == before


def test_a_solve_has_one_thread_within_the_programs_own_limit():
    during = []
    with threadpool_limits(limits=3):
        before = settings()
        ring().solve(backend="inprocess", max_slots=1, callback=lambda _: during.append(settings()))
        assert settings() == before
    assert set(during[0][1].values()) == {1}


def test_thresholds_chosen_during_a_solve_stay():
    with rare_collections():
        gc.set_threshold(5, 6, 7)
    assert gc.get_threshold()[:2] == (5, 6)


def test_a_collector_that_is_off_stays_off():
    gc.set_threshold(0)
    with rare_collections():
        assert gc.get_threshold()[0] == 0


def test_crossed_warning_blocks_leave_no_filter():
    before = list(warnings.filters)
    with same_warning_filters(), ExitStack() as first, ExitStack() as second:
        first.enter_context(warnings.catch_warnings(action="ignore"))
        second.enter_context(warnings.catch_warnings())
        first.close()
    assert warnings.filters == before


def test_what_the_program_changes_while_connected_stays(monkeypatch):
    log = logging.getLogger("ray")
    monkeypatch.setattr(log, "level", logging.INFO)
    monkeypatch.setenv("PYTHONBREAKPOINT", "before")

    @contextmanager
    def connection():
        os.environ["PYTHONBREAKPOINT"] = "ray's"
        log.setLevel(logging.CRITICAL)
        yield

    with tidied(connection()):
        os.environ["PYTHONBREAKPOINT"] = "chosen"
    assert (os.environ["PYTHONBREAKPOINT"], log.level) == ("chosen", logging.INFO)


BUSY_PROGRAM = """
import faulthandler, gc, logging, os, resource, signal, sys
from concurrent.futures import ThreadPoolExecutor
from tests.runtime.problems import ring

def settings():
    return [
        gc.get_threshold(), dict(os.environ), resource.getrlimit(resource.RLIMIT_NOFILE),
        faulthandler.is_enabled(), sys.excepthook, logging.getLogger("ray").level,
        signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM),
    ]

resource.setrlimit(resource.RLIMIT_NOFILE, (2000, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
files = [os.open(os.devnull, os.O_RDONLY) for _ in range(1100)]
signal.signal(signal.SIGTERM, lambda *_: print("handled"))
before = settings()
solve = lambda: ring().solve(actors=2).status
print(ThreadPoolExecutor().submit(solve).result() if sys.argv[1] == "thread" else solve())
assert settings() == before, [pair for pair in zip(before, settings()) if pair[0] != pair[1]]
signal.raise_signal(signal.SIGTERM)
"""


@pytest.mark.parametrize("where", ["main", pytest.param("thread", marks=pytest.mark.slow)])
def test_a_program_with_over_1024_open_files_solves_on_ray_and_keeps_its_settings(where, request):
    done = subprocess.run(
        [sys.executable, "-c", BUSY_PROGRAM, where],
        env={name: value for name, value in os.environ.items() if not name.startswith("RAY_")},
        cwd=request.config.rootpath,
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == ["optimal", "handled"], done.stderr
