"""Choosing how to show a run. Whatever is shown goes to standard error."""

import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager

from distopt.report.display import Display, Log

__all__ = ["Display", "open_display"]


@contextmanager
def open_display(verbose: bool) -> Iterator[Display]:
    with closing(_choose(verbose)) as display:
        yield display


def _choose(verbose: bool) -> Display:
    stream = sys.stderr
    if not verbose or stream is None or stream.closed:
        return Display()
    if not stream.isatty() or os.environ.get("TERM") in ("dumb", "unknown"):
        return Log(stream)
    from distopt.report.live import Terminal

    return Terminal(stream)
