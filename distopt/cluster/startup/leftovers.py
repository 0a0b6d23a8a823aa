"""Putting back the settings of this process that Ray changes, and leaves changed on shutdown."""

import faulthandler
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from distopt.cluster.startup import environment


class _Setting(NamedTuple):
    get: Callable[[], Any]
    put: Callable[[Any], object]


@contextmanager
def tidied(connection: AbstractContextManager[None]) -> Iterator[None]:
    """Undoes what opening and closing it change. What the program changes in between stays."""
    settings = _settings()
    wanted = {setting: setting.get() for setting in settings}
    try:
        with connection:
            rays = {setting: setting.get() for setting in settings}
            try:
                yield
            finally:
                wanted |= {s: s.get() for s in settings if s.get() != rays[s]}
    finally:
        for setting, value in wanted.items():
            if setting.get() != value:
                # Only the main thread may set a signal's handler, and only to one of Python's.
                with suppress(ValueError, TypeError):
                    setting.put(value)


def _settings() -> list[_Setting]:
    log = logging.getLogger("ray")
    settings = [
        _variable("PYTHONBREAKPOINT"),
        _variable("RAY_CLIENT_MODE"),
        _Setting(lambda: log.level, log.setLevel),
        _Setting(lambda: sys.excepthook, partial(setattr, sys, "excepthook")),
        _Setting(faulthandler.is_enabled, _switch_faulthandler),
    ]
    if sys.platform == "win32":
        settings.append(_handler(signal.SIGBREAK))
    else:
        import resource

        files = resource.RLIMIT_NOFILE
        limit = _Setting(partial(resource.getrlimit, files), partial(resource.setrlimit, files))
        settings += [_handler(signal.SIGTERM), limit]
    return settings


def _variable(name: str) -> _Setting:
    return _Setting(partial(os.environ.get, name), lambda value: environment.put({name: value}))


def _handler(number: int) -> _Setting:
    return _Setting(partial(signal.getsignal, number), partial(signal.signal, number))


def _switch_faulthandler(is_on: bool) -> None:
    if is_on:
        faulthandler.enable()
    else:
        faulthandler.disable()
