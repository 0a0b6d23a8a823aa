"""Putting text from a file into a message, where it must stay short and harmless."""

from collections.abc import Sequence

from distopt.errors import GraphError

# Enough to know the text by, while a message stays within a few lines.
_ROW_CHARACTERS, _NAME_CHARACTERS, _REASON_CHARACTERS, _NAMES = 60, 30, 200, 8


def line_error(line: int, complaint: str) -> GraphError:
    return GraphError(f"line {line}: {complaint}")


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def quoted(text: object, limit: int = _ROW_CHARACTERS) -> str:
    return repr(clipped(str(text), limit))


def listed(names: Sequence[object], limit: int = _NAMES) -> str:
    shown = [quoted(n, _NAME_CHARACTERS) if isinstance(n, str) else str(n) for n in names[:limit]]
    return ", ".join(shown + ["..."] * (len(names) > limit))


def relayed(reason: object) -> str:
    """Another parser's complaint, which may quote any amount of the file."""
    return printable(clipped(str(reason), _REASON_CHARACTERS))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def clipped(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 3] + "..."


def printable(text: str) -> str:
    """Spell out the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
