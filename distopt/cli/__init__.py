"""The ``distopt`` command. Each subcommand imports its heavy libraries only when it runs."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from typing import Any, TextIO, cast

from distopt import __version__
from distopt.cli import example, graph, solve
from distopt.errors import DistoptError, GraphError, ModelError

FAILED, BAD_INPUT = 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    output = _Output(sys.stdout)
    try:
        with redirect_stdout(cast(TextIO, output)):
            return _run(argv)
    finally:
        output.flush()  # at exit, Python would complain of a closed pipe


def _run(argv: Sequence[str] | None) -> int:
    parser = argparse.ArgumentParser(
        prog="distopt", description="Convex optimisation over a graph."
    )
    parser.add_argument("--version", action="version", version=f"distopt {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in (solve, graph, example):
        command.add_parser(commands)
    arguments = parser.parse_args(argv)
    try:
        return arguments.run(arguments)
    except DistoptError as error:
        print(f"distopt: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, ModelError | GraphError) else FAILED
    except KeyboardInterrupt:
        print("distopt: interrupted", file=sys.stderr)
        return FAILED


class _Output:
    """Standard output, whose reader may leave early, as `head` does.

    The rest is then discarded and the command goes on, so that it still saves its files.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        # A pipe on Windows has a code page, which may lack a label's letters.
        encoding = getattr(self._stream, "encoding", None) or "utf-8"
        writable = text.encode(encoding, "backslashreplace").decode(encoding)
        self._unless_closed(lambda: self._stream.write(writable))
        return len(text)

    def flush(self) -> None:
        self._unless_closed(lambda: self._stream.flush())

    def _unless_closed(self, send: Callable[[], object]) -> None:
        try:
            if self._stream is not None:
                send()
        except BrokenPipeError:
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
