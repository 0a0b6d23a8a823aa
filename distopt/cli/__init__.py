"""The ``distopt`` command. Each subcommand imports its heavy libraries only when it runs."""

import argparse
import sys
from collections.abc import Sequence

from distopt import __version__
from distopt.cli import example, graph, solve
from distopt.errors import DistoptError, GraphError, ModelError

FAILED, BAD_INPUT = 1, 2


def main(argv: Sequence[str] | None = None) -> int:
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
