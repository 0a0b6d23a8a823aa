"""What a caller may say about a graph file that the file does not say itself."""

import codecs
from dataclasses import dataclass

from distopt.errors import GraphError

SPACES = " "
SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": SPACES}
FORMATS = ("edgelist", "adjlist", "multiline-adjlist", "metis", "inet", "sif")
"""The formats that can pass for one another. Every other announces itself."""

# Remedies, each spelled for Python and for the command line.
NAME_COLUMNS = "name the two end columns with source= and target= (--source, --target)"
NUMBER_COLUMNS = "give the end columns by number, as in source=1, target=2 (--source 1 --target 2)"
SAY_HEADER = (
    "Pass header=True (--header) to leave the line out, "
    "or header=False (--no-header) to read it as a link."
)
QUOTE_NAMES = (
    "If names have spaces in them, quote any name that does, or put tabs or commas between cells."
)


def say_format(name: str) -> str:
    return f"format='{name}' (--format {name})"


@dataclass
class Hints:
    """The keywords of `read_graph`, checked once. None means "work it out from the file"."""

    directed: bool = False
    source: str | int | None = None
    target: str | int | None = None
    header: bool | None = None
    separator: str | None = None
    comments: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    format: str | None = None

    def __post_init__(self) -> None:
        if (self.source is None) != (self.target is None):
            raise GraphError("Give both source and target (--source, --target), or neither.")
        if self.separator is not None:
            self.separator = (SEPARATORS | {"\\t": "\t"}).get(self.separator, self.separator)
            if len(self.separator) != 1 or self.separator in "\"'\r\n":
                raise GraphError(
                    f"The separator cannot be {self.separator!r}. Give one character, "
                    f"or one of {', '.join(SEPARATORS)}."
                )
        if self.header not in (None, True, False):
            raise GraphError(f"header must be True or False, not {self.header!r}.")
        if self.decimal not in (None, ".", ","):
            raise GraphError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")
        if self.encoding is not None and not is_text_encoding(self.encoding):
            raise GraphError(
                f"There is no encoding {self.encoding!r}. Give one such as utf-8 or cp1250."
            )
        if self.format not in (None, *FORMATS):
            raise GraphError(
                f"The format cannot be {self.format!r}. Give one of {', '.join(FORMATS)}, "
                "or leave it out: any other is told from the file's content."
            )
        if self.format not in (None, "edgelist") and (self.names_columns or self.header):
            raise GraphError(
                f"The {self.format} format has no columns to choose from, and no header. "
                "Leave out source, target and header."
            )

    @property
    def names_columns(self) -> bool:
        return self.source is not None

    @property
    def comment_marks(self) -> str:
        return "#%" if self.comments is None else self.comments


def is_text_encoding(name: str) -> bool:
    try:
        "".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        return False
    return True
