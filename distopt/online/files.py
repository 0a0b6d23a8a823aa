"""JSON files that a crash cannot leave half written, and in which damage is noticed."""

import json
import os
import secrets
import shutil
import zlib
from pathlib import Path
from typing import Any

from distopt.errors import ModelError


def write_checked(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    """Replace the file in one step, so that it holds either the old content or the new."""
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}")
    try:
        with draft.open("x", encoding="utf-8") as file:
            if target.is_file():
                shutil.copymode(target, draft)
            json.dump({**content, "crc32": _checksum(content)}, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        # Name the file that was asked for, not the draft.
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if draft.exists():
            draft.unlink()


def read_checked(path: str | os.PathLike[str]) -> dict[str, Any]:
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
