"""Lines that begin with # or %: comments, or links from a name such as a hashtag."""

import re
from collections.abc import Iterator

from distopt.errors import GraphError
from distopt.topology.hints import SPACES
from distopt.topology.messages import counted, line_error, quoted
from distopt.topology.table.preamble import LinkTable
from distopt.topology.table.rows import Lines, split_lines, take_dictionaries
from distopt.topology.values import are_integers, is_number

_MARKED_NAME = re.compile(r"[#%][^\w\s]*\w")
_IF_NAMES = "comments='' (--comments '') if names begin with # or %"
_IF_COMMENTS = "comments='#%' (--comments '#%') if such lines are comments"


def find_marked_links(
    comments: dict[int, str], table: LinkTable, names: set[str]
) -> tuple[set[int], list[str]]:
    """The comment lines that are links after all, and notices of those that might be.

    `#python #java {}` is a link between two tags, as networkx writes it, and `#a,b` beside a node
    `a` is a link that was switched off. Raises where a line is as likely the one as the other.
    """
    is_numbered, has_marked_names = are_integers(names), any(name[0] in "#%" for name in names)
    links, skipped = set(), []
    for line, cells, has_dictionary in _shaped_like_links(comments, table, names):
        is_switched_off = cells[0][1:] in names and cells[0] not in names
        is_among_links = table.separator != SPACES and (table.header or line > table.body.lines[0])
        has_node = cells[1] in names or _MARKED_NAME.match(cells[1])
        if is_switched_off or (is_numbered and are_integers([cells[0][1:]])):
            skipped.append(line)
        elif has_dictionary:
            links.add(line)
        elif not is_numbered and (is_among_links or has_marked_names or has_node):
            raise _comment_or_link(line, comments[line])
        elif not is_numbered or has_node or is_number(cells[1]):
            skipped.append(line)
    notices = []
    if links:
        notices.append(_notice(sorted(links), comments, "read as a link", _IF_COMMENTS))
    if skipped:
        notices.append(_notice(skipped, comments, "skipped as a comment", _IF_NAMES))
    return links, notices


def refuse_marked_rows(comments: dict[int, str], known: set[str]) -> None:
    """For rows of any length: a comment that holds a `known` word may be one of them."""
    for line, text in comments.items():
        words = {*re.split(r"[\s,;|]+", text), *map(str.strip, re.split(r"[\t,;|]", text))}
        if _MARKED_NAME.match(text) and not known.isdisjoint(words):
            raise _comment_or_link(line, text)


def _shaped_like_links(
    comments: dict[int, str], table: LinkTable, names: set[str]
) -> Iterator[tuple[int, list[str], bool]]:
    """Each such comment's line and cells, and whether it ends in networkx's dictionary."""
    widths = table.body.widths
    for line, text in comments.items():
        if line <= table.header_line or not _MARKED_NAME.match(text):
            continue
        alone = Lines([text], [line], {})
        try:
            has_dictionary = bool(take_dictionaries(alone))
            cells = split_lines(alone, table.separator, "#%").cells[0]
        except GraphError:  # prose, with a stray quote or brace
            continue
        may_be_uneven = table.separator != SPACES and not names.isdisjoint(cells[:2])
        if len(cells) > 1 and (len(cells) in widths or may_be_uneven):
            yield line, cells, has_dictionary


def _comment_or_link(line: int, text: str) -> GraphError:
    return line_error(
        line, f"{quoted(text)} could be a comment or a link. Pass {_IF_NAMES}, or {_IF_COMMENTS}."
    )


def _notice(lines: list[int], comments: dict[int, str], fate: str, remedy: str) -> str:
    others = f", with {counted(len(lines) - 1, 'other')} like it" * (len(lines) > 1)
    return f"line {lines[0]}, {quoted(comments[lines[0]])}, is {fate}{others}. Pass {remedy}."
