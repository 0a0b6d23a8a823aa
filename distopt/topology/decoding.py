"""From bytes to text with "\\n" line ends."""

import codecs
import re

import charset_normalizer

from distopt.errors import GraphError
from distopt.topology.hints import is_text_encoding
from distopt.topology.messages import line_at, line_error, quoted

MAX_LINES = 5_000_000  # a million links take over 500 MB as a graph
MAX_CELLS = 8 * MAX_LINES  # a cell takes some 60 bytes once split off, so these are 2.4 GB
_PROBE_BYTES = 4096  # UTF-16 shows within a few lines
_BINARY_PROBE_BYTES = 65536  # a binary file shows a control byte long before this
_ZERO_RATIO = 8  # UTF-16 has one ASCII character in so many, and so many more zeros on one side
_LEGACY_SHARE = 0.8  # of the accented lines; the rest of a code page may be UTF-8 by chance
_GUESS_LINES = 500  # ample to tell code pages apart

_BYTE_ORDER_MARKS = (  # UTF-32 comes first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN = "cp1252"
_OTHER_CODE_PAGES = [f"cp{n}" for n in (1250, 1251, *range(1253, 1258), 874, 932, 936, 949, 950)]
# Western names have an accent here and there, not runs of them nor symbols inside a word.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[\xa1-\xbf×÷][À-ÿ]|[a-zÀ-ÿ][£¥¹³¾][a-z]|\b[£¥][a-z]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_CELL_OR_GAP = bytes(ord(" " if chr(byte) in " \t\n\r,;|" else "x") for byte in range(256))
_NAME_ENCODING = "encoding= (--encoding)"


def decode(data: bytes, encoding: str | None) -> tuple[str, str, list[str]]:
    """The text, its encoding, and a notice if that is a guess."""
    # A cell and its separator take two bytes at least, so few files need counting.
    if len(data) > 2 * MAX_CELLS and data.translate(_CELL_OR_GAP).count(b"x ") > MAX_CELLS:
        raise GraphError(
            f"it has more than the limit of {MAX_CELLS:,} cells. If it is an adjacency matrix, "
            "put one link on each line. If not, cut it down or build the networkx graph yourself."
        )
    encoding = encoding or _marked_encoding(data)
    notices: list[str] = []
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise line_error(
                data.count(b"\n", 0, error.start) + 1,
                f"this is not {encoding} text. Save the file as UTF-8, or pass {_NAME_ENCODING}.",
            ) from None
        _refuse_binary(data[:_BINARY_PROBE_BYTES].decode("latin-1").rstrip("\x1a"))
        encoding, notices = _guess_code_page(data)
        text = data.decode(encoding)
    # Joined files carry byte-order marks in the middle, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    for line_end in ("\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029"):
        text = text.replace(line_end, "\n")
    if text.count("\n") > MAX_LINES:
        raise GraphError(
            f"it has more than the limit of {MAX_LINES:,} lines. "
            "Cut it down, or build the networkx graph yourself."
        )
    _refuse_binary(text)
    return text, encoding or "utf-8", notices


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero on the same side of every ASCII character.
    even, odd = data[0:_PROBE_BYTES:2], data[1:_PROBE_BYTES:2]
    for side, other, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if side.count(0) > max(len(side) / _ZERO_RATIO, _ZERO_RATIO * other.count(0)):
            return encoding
    declared = re.match(rb"""<\?xml[^>]{0,80}encoding=["']((?!utf)[\w-]+)""", data, re.IGNORECASE)
    return declared[1].decode() if declared and is_text_encoding(declared[1].decode()) else None


def _guess_code_page(data: bytes) -> tuple[str, list[str]]:
    """No file says which code page it is in, so show the reader what the guess made of it."""
    accented = [(n, line) for n, line in enumerate(data.splitlines(), 1) if not line.isascii()]
    legacy = [(n, line) for n, line in accented if not _decodes(line, "utf-8")]
    number, example = legacy[0]
    if len(legacy) < _LEGACY_SHARE * len(accented):  # one name would become two nodes
        raise line_error(
            number,
            "this line is not UTF-8, though others are. "
            f"Save the whole file as UTF-8, or pass {_NAME_ENCODING}.",
        )
    sample = b"\n".join(line for _, line in legacy[:_GUESS_LINES])
    encoding = _WESTERN
    if not _decodes(data, _WESTERN) or _NOT_WESTERN.search(sample.decode(_WESTERN)):
        guesses = charset_normalizer.from_bytes(sample, cp_isolation=_OTHER_CODE_PAGES)
        candidates = [*(guess.encoding for guess in guesses), _WESTERN, "latin-1"]
        encoding = next(name for name in candidates if _decodes(data, name))
    notice = (
        f"the file is not UTF-8. Taken as {encoding}, line {number} reads "
        f"{quoted(example.decode(encoding, 'replace'))}; if that is wrong, pass {_NAME_ENCODING}."
    )
    return encoding, [notice]


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _refuse_binary(text: str) -> None:
    if control := _CONTROL.search(text):
        raise line_error(
            line_at(text, control.start()),
            f"the byte {ord(control[0]):#04x} marks a binary file, not text. "
            "Save the links as CSV or another text format.",
        )
