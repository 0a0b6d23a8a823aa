"""From a path to the bytes of a text file: size limits, compression and binary formats."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zlib
from typing import IO

from distopt.errors import GraphError

MAX_BYTES = 200_000_000  # uncompressed, as a small archive can hold more than any memory
_MAX_LAYERS = 3  # a download may be compressed again, but a crafted file can be so without end

_COMPRESSIONS = (
    (rb"\x1f\x8b", "gzip", gzip.open),
    (rb"BZh[1-9](1AY&SY|\x17rE8P)", "bz2", bz2.open),
    (rb"\xfd7zXZ\x00", "xz", lzma.open),
)
_SAVE_AS_CSV = "Save the table of links as CSV and read that."
_UNPACK = "Unpack it and read the graph file inside."
_WORKBOOK = rb"\[Content_Types\]\.xml|_rels/|xl/|docProps/|opendocument\.spreadsheet"
_BINARY_FORMATS = (
    (rb"PK\x03\x04.{0,2000}(" + _WORKBOOK + rb")", "a workbook", _SAVE_AS_CSV),
    (rb"\xd0\xcf\x11\xe0", "a workbook", _SAVE_AS_CSV),
    (rb"PK\x03\x04|PK\x05\x06", "a zip archive", _UNPACK),
    (rb".{257}ustar(\x00|  \x00)", "a tar archive", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd", "a 7z, RAR or Zstandard archive", _UNPACK),
    (rb"%PDF-\d", "a PDF document", _SAVE_AS_CSV),
    (rb"\x93NUMPY|\x89HDF|MATLAB \d\.\d MAT|PAR1\x15", "a binary array file", _SAVE_AS_CSV),
)


def read_bytes(path: str) -> tuple[bytes, list[str]]:
    """The content of `path` (standard input for "-"), and the compressions taken off it."""
    data = _read_file(path)
    layers: list[str] = []
    for _ in range(_MAX_LAYERS):
        for magic, name, opener in _COMPRESSIONS:
            if re.match(magic, data):
                try:
                    with opener(io.BytesIO(data)) as stream:
                        data = _read_within_limit(stream)
                except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                    raise GraphError(
                        f"the {name} data are damaged or cut short ({error}). Get a fresh copy."
                    ) from None
                layers.append(name)
                break
    for magic, kind, remedy in _BINARY_FORMATS:
        if re.match(magic, data, re.DOTALL):
            raise GraphError(f"this is {kind}, not a text file. {remedy}")
    return data, layers


def _read_file(path: str) -> bytes:
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise GraphError("nothing is piped in. Pipe an edge list in, or give a file's path.")
        if not hasattr(sys.stdin, "buffer"):  # notebooks and tests put plain text in its place
            return _read_within_limit(io.BytesIO(sys.stdin.read(MAX_BYTES + 1).encode()))
        return _read_within_limit(sys.stdin.buffer)
    try:
        with open(path, "rb") as stream:
            return _read_within_limit(stream)
    except FileNotFoundError:
        raise GraphError("there is no such file. Check the path.") from None
    except IsADirectoryError:
        raise GraphError("this is a folder. Give the graph file inside it.") from None
    except GraphError:
        raise
    except (OSError, ValueError) as error:
        raise GraphError(f"the file cannot be opened ({error}). Check the path.") from None


def _read_within_limit(stream: IO[bytes] | io.BufferedIOBase) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(1 << 20):
        data.write(chunk)
        if data.tell() > MAX_BYTES:
            raise GraphError(
                f"it holds more than the limit of {MAX_BYTES / 1e6:g} MB, uncompressed. "
                "Cut it down, or build the networkx graph yourself."
            )
    return data.getvalue()
