"""Node-link JSON, as networkx and d3 write it.

networkx's reader looks under only one of `links` and `edges`, and makes a new node of any end
that is not an id, such as d3's positions in the list of nodes. So the ends are matched here.
"""

import json
from collections.abc import Sequence
from itertools import repeat
from typing import Any

from distopt.errors import GraphError
from distopt.topology.listing import Attributes, Listing
from distopt.topology.messages import line_error, quoted

_NAME_KEYS = ("id", "name", "key", "label")
_END_KEYS = (("source", "target"), ("from", "to"))


def parse_node_link(text: str) -> Listing:
    data = _load(text)
    nodes, links = data.get("nodes", []), _links(data)
    if not isinstance(nodes, list) or not (nodes or links):
        raise GraphError("this JSON has no list of nodes. Write it with networkx.node_link_data.")
    nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
    keys = next((keys for keys in _END_KEYS if links and keys[0] in links[0]), _END_KEYS[0])
    ends = [_end(link, key, number) for number, link in enumerate(links, 1) for key in keys]
    listing = Listing(["node-link JSON"], [], [], links, repeat(data.get("directed") is False))
    names = _match(nodes, ends, listing) if nodes else list(map(_text, ends))
    listing.sources, listing.targets = names[::2], names[1::2]
    return listing


def _load(text: str) -> dict[str, Any]:
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        raise line_error(
            error.lineno, f"this is not valid JSON: {error.msg}. Check that the file is whole."
        ) from None
    except (RecursionError, ValueError):
        raise GraphError("this JSON is nested too deeply, or has too long a number.") from None
    is_wrapped = "nodes" not in data and isinstance(data.get("graph"), dict)
    return data | data["graph"] if is_wrapped else data


def _links(data: dict[str, Any]) -> list[Attributes]:
    lists = [data[key] for key in ("links", "edges") if isinstance(data.get(key), list)]
    if not lists or (len(lists) == 2 and all(lists) and lists[0] != lists[1]):
        raise GraphError(
            "this JSON is not in node-link form, which has one list of 'links' or 'edges'. "
            "Write it with networkx.node_link_data, or export it as an edge list."
        )
    return [link if isinstance(link, dict) else {} for link in max(lists, key=len)]


def _end(link: Attributes, key: str, number: int) -> Any:
    """Take an end out of `link`, which leaves its attributes."""
    end = link.pop(key, None)
    if isinstance(end, dict):  # d3 puts the node itself there, once it has laid the graph out
        end = next((end[name] for name in (*_NAME_KEYS, "index") if name in end), None)
    if end is None or end == "":
        raise GraphError(f"link {number:,} of this JSON has no {key!r}. Complete it or delete it.")
    return end


def _match(nodes: list[Attributes], ends: list[Any], listing: Listing) -> list[str]:
    """Name the nodes in `listing`, and return the name at each of `ends`."""
    keys = [key for key in _NAME_KEYS if all(node.get(key) not in (None, "") for node in nodes)]
    names = {key: [_text(node[key]) for node in nodes] for key in keys}
    unique = [key for key in keys if len(set(names[key])) == len(nodes)]
    written = list(map(_text, ends))
    key = next((key for key in unique if set(names[key]).issuperset(written)), None)
    are_positions = all(type(end) is int and 0 <= end < len(nodes) for end in ends)
    if key and not (are_positions and ends and isinstance(nodes[0][key], str)):
        found = written
        listing.form.append(f"ends by {key}")
        is_doubtful = are_positions and not _is_in_node_order(written[::2], names[key])
    elif are_positions:
        key = unique[0] if unique else None
        found = [names[key][end] if key else str(end) for end in ends]
        listing.form += ["ends by position from 0", f"nodes by {key or 'position'}"]
        is_doubtful = bool(keys) and not set(names[keys[0]]).isdisjoint(written)
    else:
        raise _mismatch(written, names, unique)
    order = names[key] if key else list(map(str, range(len(nodes))))
    if is_doubtful and any(order[end] != name for end, name in zip(ends, written, strict=True)):
        listing.notices.append(
            f"the links' ends could be ids, or positions in the list of nodes, and are read as "
            f"{listing.form[1]}. Make the ids text, such as 'n1', to leave no doubt."
        )
    for name, node in zip(order, nodes, strict=True):
        listing.nodes[name] = {field: value for field, value in node.items() if field != key}
    return found


def _is_in_node_order(sources: Sequence[str], names: list[str]) -> bool:
    """networkx lists each node's links in turn. Its version 1 wrote positions for the ends."""
    position = {name: index for index, name in enumerate(names)}
    places = [position[source] for source in sources]
    return places == sorted(places)


def _mismatch(ends: list[str], names: dict[str, list[str]], unique: list[str]) -> GraphError:
    if not names:
        return GraphError("not every node of this JSON has an 'id'. Give each one.")
    key = max(names, key=lambda key: len(set(ends).intersection(names[key])))
    if key not in unique:
        return GraphError(f"two nodes of this JSON have the same {key!r}. Give each its own.")
    known = set(names[key])
    index, end = next((index, end) for index, end in enumerate(ends) if end not in known)
    return GraphError(
        f"link {index // 2 + 1:,} of this JSON ends at {quoted(end)}, which is no node's {key!r}. "
        "Correct the link, or add the node."
    )


def _text(name: Any) -> str:
    """A list stands for a tuple, such as a node of a networkx grid."""
    return str(tuple(name) if isinstance(name, list) else name)
