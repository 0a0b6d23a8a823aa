"""A changed graph in a checkpoint. Models are never saved, so those come from the Problem again."""

import ast
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from distopt.files import FilePath
from distopt.runtime.roster import Member, Roster
from distopt.runtime.snapshot import damage, refusal

SavedGraph = dict[str, Any]


def describe(roster: Roster, known: Iterable[str]) -> SavedGraph:
    """``known`` are the `texts` of the labels that a Problem which resumes the run may have."""
    network, flows = roster.network, roster.all_flows
    labels = texts(network.labels)
    return {
        "nodes": [_node(*pair, flows) for pair in zip(labels, roster.members, strict=True)],
        "links": network.links,
        "root": network.number[roster.root],
        "gone": sorted(set(known).difference(labels)),
    }


def restored(path: FilePath, saved: SavedGraph, given: Roster) -> Roster:
    """``given`` is the Problem's, of the graph as it first was, as it is, or between."""
    at_hand = dict(zip(texts(given.network.labels), given.network.labels, strict=True))
    try:
        nodes = {node["label"]: node for node in saved["nodes"]}
        strangers = at_hand.keys() - nodes.keys() - set(saved["gone"])
        labels = [at_hand[text] if text in at_hand else _label(text) for text in nodes]
        members = [_member(given, *pair) for pair in zip(labels, nodes.values(), strict=True)]
        links, root = [(labels[a], labels[b]) for a, b in saved["links"]], labels[saved["root"]]
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise damage(path, error) from None
    for text in sorted(strangers):
        raise refusal(path, f"is from another problem, which has no node {text}")
    for (text, node), label, member in zip(nodes.items(), labels, members, strict=True):
        if label is None or (node["has_model"] and not (member.model or member.build)):
            raise refusal(
                path,
                f"has node {text}, which was added during the run, and holds no models. To resume, "
                "put that node in the Problem's graph and nodes",
            )
    return Roster(given.network.changed(labels, links), members, root)


def texts(labels: Iterable[Hashable]) -> list[str]:
    return [repr(label.item() if isinstance(label, np.generic) else label) for label in labels]


def _node(label: str, member: Member, flows: Mapping[Any, Any]) -> dict[str, Any]:
    """A flow's flags are saved with one of its users, for the entries that this has."""
    needs = {}
    for position, use in enumerate(member.outline.variables if member.outline else ()):
        if use.origin in flows:
            used = np.arange(flows[use.origin].shape[1]) if use.entries is None else use.entries
            needs[position] = [used[row[used]].tolist() for row in flows[use.origin]]
    pin = dict(member.pin) if isinstance(member.pin, Mapping) else member.pin
    return {"label": label, "has_model": bool(member.outline), "pin": pin, "flows": needs}


def _label(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (SyntaxError, ValueError):
        return None


def _member(given: Roster, label: Hashable, saved: Mapping[str, Any]) -> Member:
    member = Member(build=given.members[0].build)
    if not saved["has_model"]:
        member = Member()
    elif label in given.network.number:
        member = given.members[given.network.number[label]]
    flows = {int(position): entries for position, entries in saved["flows"].items()}
    return replace(member, pin=saved["pin"], saved_flows=flows)
