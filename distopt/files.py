"""Writing files so that a crash, or a full disk, never leaves one half written."""

import errno
import os
import secrets
import shutil
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from distopt.errors import ModelError

FilePath = str | os.PathLike[str]

_ADVICE = {
    errno.ENOENT: "the folder {folder} does not exist. Create it, or choose another place",
    errno.ENOTDIR: "{folder} is not a folder. Choose another place",
    errno.EISDIR: "it is a folder. Give the name of a file",
    errno.EACCES: "no permission. Change the permissions, or choose another place",
    errno.EROFS: "the file system is read-only. Choose another place",
}
# Windows replaces no file that is open, and virus scanners open each new one for a moment.
_RETRY_SECONDS = (0.01, 0.03, 0.1, 0.3, 1.0)


@contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """Replace the file in one step, so that it holds either the old content or the new.

    A symbolic link is followed, and permissions are kept. Failures are ``OSError``.
    """
    try:
        with _draft_of(path) as (draft, target):
            with draft.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            _replace(draft, target)
            _sync_folder(target.parent)
    except OSError as error:
        if error.errno is None:
            raise
        # Name the file that was asked for, not the draft.
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def check_writable(path: FilePath) -> None:
    """Raise ``ModelError`` now if ``atomic_write(path)`` would fail later. Changes nothing."""
    try:
        with _draft_of(path) as (draft, _):
            draft.touch(exist_ok=False)
    except OSError as error:
        advice = _ADVICE.get(error.errno or 0, "{reason}. Choose another name or place")
        cause = advice.format(folder=repr(str(Path(path).parent)), reason=error.strerror)
        raise ModelError(f"Cannot write {os.fspath(path)!r}: {cause}.") from None


@contextmanager
def _draft_of(path: FilePath) -> Iterator[tuple[Path, Path]]:
    """A fresh name beside the file that ``path`` stands for, and that file."""
    target = Path(os.path.realpath(path))
    if target.is_dir() or os.fspath(path).endswith((os.sep, os.altsep or os.sep)):
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
    # A rename would replace even a device or a write-protected file, so look first.
    with suppress(FileNotFoundError):
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise OSError(errno.EINVAL, "it is not an ordinary file")
        os.close(os.open(target, os.O_WRONLY))
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}")
    try:
        yield draft, target
    finally:
        with suppress(OSError):
            draft.unlink()


def _replace(draft: Path, target: Path) -> None:
    for pause in _RETRY_SECONDS if sys.platform == "win32" else ():
        try:
            draft.replace(target)
            return
        except PermissionError:
            time.sleep(pause)
    draft.replace(target)


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut, on the systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
