"""Runs ``distopt`` with the given arguments, on what looks to it like Windows.

Only distopt's own modules are fooled, since the libraries would go looking for their DLLs.
"""

import builtins
import errno
import os
import re
import sys
from contextlib import suppress
from types import ModuleType

import psutil

ABSENT_MODULES = {"curses", "fcntl", "grp", "posix", "pty", "pwd", "resource", "termios", "tty"}
ABSENT_NAMES = {
    "os": r"sched_.*|fork.*|killpg|wait|wait[34]|WNOHANG|[gs]ete?[ug]id|[gs]etpg.*|setsid|nice"
    r"|uname|sysconf|f?statvfs|[fl]?chown|fchmod|fdatasync|sync|mkfifo|pread|pwrite|getloadavg"
    r"|register_at_fork|O_(DIRECTORY|NONBLOCK|CLOEXEC|NOFOLLOW|SYNC|TMPFILE)",
    "signal": r"SIG(?!_|(ABRT|FPE|ILL|INT|SEGV|TERM)$).*|alarm|[gs]etitimer|pause|pthread_.*",
    "select": r"select|e?poll",  # Windows has select, but for sockets alone
    "socket": r"AF_UNIX",
    "sys": r"abiflags",
}
real_import, real_open, real_replace, real_unlink = __import__, os.open, os.replace, os.unlink


class Stripped(ModuleType):
    def __getattr__(self, name):
        if re.fullmatch(ABSENT_NAMES[self.__name__], name):
            raise AttributeError(f"Windows has no {self.__name__}.{name}")
        return getattr(sys.modules[self.__name__], name)


STRIPPED = {name: Stripped(name) for name in ABSENT_NAMES}
vars(STRIPPED["sys"]).update(platform="win32")
vars(STRIPPED["os"]).update(name="nt")
vars(STRIPPED["signal"]).update(SIGBREAK=sys.modules["signal"].SIGTERM)


def windows_import(name, globals=None, locals=None, fromlist=(), level=0):
    if not (globals or {}).get("__name__", "").startswith("distopt"):
        return real_import(name, globals, locals, fromlist, level)
    if name.split(".")[0] in ABSENT_MODULES | {"ray"}:  # Ray, to show that it is not needed
        raise ModuleNotFoundError(f"No module named {name!r}")
    module = real_import(name, globals, locals, fromlist, level)
    return STRIPPED.get(name, module)


def refuse_if_open(*paths):
    with suppress(psutil.AccessDenied):
        held = {file.path for file in psutil.Process().open_files()}
        if held & {os.path.realpath(path) for path in paths}:
            raise PermissionError(errno.EACCES, "The file is in use")


def windows_open(path, *rest, **options):
    if os.path.isdir(path):
        raise PermissionError(errno.EACCES, "A folder cannot be opened")
    return real_open(path, *rest, **options)


def windows_replace(source, target):
    refuse_if_open(source, target)
    real_replace(source, target)


def windows_unlink(path, **options):
    refuse_if_open(path)
    real_unlink(path, **options)


if __name__ == "__main__":
    builtins.__import__ = windows_import
    os.open, os.replace, os.unlink = windows_open, windows_replace, windows_unlink
    from distopt.cli import main

    sys.exit(main())
