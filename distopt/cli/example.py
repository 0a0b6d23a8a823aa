"""``distopt example``.

An example describes itself. Its docstring opens with a summary and holds the command that runs it.
It comes with each graph that it names, and each folder beside it whose path starts a string in it.
"""

import argparse
import ast
import os
import re
import shutil
import textwrap
from dataclasses import dataclass
from pathlib import Path

from distopt.errors import ModelError

_PACKAGE = Path(__file__).parents[1]
# A wheel carries examples/ and graphs/ inside the package. A checkout has them beside it.
_HOME = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent


@dataclass(frozen=True)
class Example:
    summary: str
    command: str
    files: dict[Path, Path]  # the copy, relative to the current folder: its original


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "example",
        help="list the examples, or copy one here",
        description="Copy an example, with its graph and data, into the current folder. "
        "No file is ever replaced.",
    )
    parser.add_argument("name", metavar="NAME", nargs="?", help="leave it out to list them all")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    import difflib

    scripts = {path.stem: path for path in sorted((_HOME / "examples").glob("*.py"))}
    if arguments.name is None:
        print(_listing({name: _read(script) for name, script in scripts.items()}))
        return 0
    name = arguments.name.removesuffix(".py").replace("-", "_")
    if name not in scripts:
        close = difflib.get_close_matches(name, scripts, 1)
        hint = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(scripts)}."
        raise ModelError(f"There is no example {arguments.name!r}. {hint}")
    example = _read(scripts[name])
    _copy(example.files)
    print(f"\nRun it with:\n  {example.command}")
    return 0


def _read(script: Path) -> Example:
    text = script.read_text(encoding="utf-8")
    docstring = ast.get_docstring(ast.parse(text)) or ""
    lines = [" ".join(line.split()) for line in docstring.splitlines()]
    command = next(line for line in lines if line.startswith(("distopt solve ", "python ")))
    command = re.sub(r" \[.*\]", "", command).replace("examples/", "")  # less optional arguments

    files = {Path(script.name): script}
    for graph in sorted(_HOME.glob("graphs/*.edges")):
        if f"graphs/{graph.name}" in text:
            files[graph.relative_to(_HOME)] = graph
    for original in sorted(script.parent.glob("*/**/*")):
        copy = original.relative_to(script.parent)
        folder = copy.parent.as_posix()
        if original.is_file() and (f'"{folder}"' in text or f'"{folder}/' in text):
            files[copy] = original
    return Example(lines[0], command, files)


def _listing(examples: dict[str, Example]) -> str:
    margin = max(map(len, examples)) + 2
    width = max(shutil.get_terminal_size().columns, 2 * margin)
    rows = [
        textwrap.fill(
            example.summary,
            width,
            initial_indent=name.ljust(margin),
            subsequent_indent=" " * margin,
        )
        for name, example in examples.items()
    ]
    return "\n".join([*rows, "", "Copy one into this folder with: distopt example NAME"])


def _copy(files: dict[Path, Path]) -> None:
    """Writes nothing unless every place is free or already holds the same bytes."""
    from distopt.files import atomic_write

    try:
        obstacles = {path for copy, original in files.items() for path in _in_way(copy, original)}
        if obstacles:
            names = ", ".join(sorted(map(str, obstacles)))
            raise ModelError(
                f"Copying the example would replace {names}, so nothing was copied. "
                "Move what is there, or run this in another folder."
            )
        for copy, original in files.items():
            if copy.exists():
                print(f"Already here: {copy}")
                continue
            copy.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(copy) as file:
                file.write(original.read_bytes())
            print(f"Copied {copy}")
    except OSError as error:
        raise ModelError(
            f"Cannot copy the example ({error}). Run this in a folder that you can write to."
        ) from None


def _in_way(copy: Path, original: Path) -> list[Path]:
    obstacles = [path for path in copy.parents if os.path.lexists(path) and not path.is_dir()]
    is_same = copy.is_file() and copy.read_bytes() == original.read_bytes()
    return obstacles if is_same or not os.path.lexists(copy) else [copy]
