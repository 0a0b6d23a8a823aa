"""Which file gets which format, and whether it can be written."""

import os
from pathlib import Path

from distopt.errors import ModelError
from distopt.files import FilePath, atomic_write, check_writable
from distopt.record import Record
from distopt.report.csv_writing import write_csv
from distopt.report.json_writing import to_json


def check_output(path: FilePath) -> None:
    """Raise ``ModelError`` if ``Result.save(path)`` would, so that no solve is wasted."""
    _check(path, "a result", (".json", ".csv"))


def check_report(path: FilePath) -> None:
    """The same for ``Result.report(path)``."""
    _check(path, "a report", (".html", ".htm"))


def save(result: Record, path: FilePath) -> None:
    check_output(path)
    with atomic_write(path) as file:
        if Path(path).suffix.lower() == ".csv":
            write_csv(result, file)
        else:
            file.write(f"{to_json(result)}\n".encode())


def _check(path: FilePath, content: str, suffixes: tuple[str, ...]) -> None:
    check_writable(path)
    if Path(path).suffix.lower() not in suffixes:
        raise ModelError(
            f"Cannot write {content} to {os.fspath(path)!r}. "
            f"End the name in {' or '.join(suffixes)}."
        )
