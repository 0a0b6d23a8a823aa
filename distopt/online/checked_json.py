"""JSON files in which damage is noticed."""

import json
import zlib
from pathlib import Path
from typing import Any

from distopt.errors import ModelError
from distopt.files import FilePath, atomic_write


def write_checked(path: FilePath, content: dict[str, Any]) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps({**content, "crc32": _checksum(content)}).encode())


def read_checked(path: FilePath) -> dict[str, Any]:
    try:
        content = json.loads(Path(path).read_bytes())
    except ValueError:
        content = None
    if not isinstance(content, dict) or content.pop("crc32", None) != _checksum(content):
        raise ModelError(
            f"{path} is damaged, was edited, or was not written by save(). "
            "Restore it from a copy, or start afresh."
        )
    return content


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())
