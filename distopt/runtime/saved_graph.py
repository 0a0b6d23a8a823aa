"""A changed graph in a checkpoint. Models are never saved, so those come from the Problem again."""

import ast
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from distopt.files import FilePath
from distopt.model.flows import Flows, to_save
from distopt.runtime.roster import Member, Roster, text_of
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
        "leavers_flows": roster.leavers_flows,
        "since": roster.since,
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
        leavers_flows, since = dict(saved["leavers_flows"]), int(saved["since"])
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
    return Roster(given.network.changed(labels, links), members, root, {}, leavers_flows, since)


def texts(labels: Iterable[Hashable]) -> list[str]:
    return list(map(text_of, labels))


def _node(label: str, member: Member, flows: Flows) -> dict[str, Any]:
    needs = to_save(flows, member.outline) if member.outline else {}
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
    return replace(member, pin=saved["pin"], saved_flows=dict(saved["flows"]))
