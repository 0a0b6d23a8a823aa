"""From flat arrays over the ports back to the user's names, shapes and signs."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from distopt.arrays import Floats, joined, starts_of
from distopt.model.channels import Channel, Kind, unused_name
from distopt.model.narrowing import widened
from distopt.model.packing import unpack
from distopt.model.plan import Plan
from distopt.record import TotalValue

# A node's own entries of a variable are padded with the agreed ones, to the whole shape. If that
# would pass both this many entries and this many times its own, it has the agreed array itself.
_SMALL_COPY, _MOST_PADDING = 100, 4


def _shaped(channel: Channel, flat: Floats) -> Any:
    return unpack(flat.copy(), channel.shape.dimensions, channel.shape.is_complex)


def _ports(plan: Plan, flat: Floats) -> Iterator[tuple[int, int, Channel, Floats]]:
    """(port, node, channel, its entries) for every port."""
    wiring = plan.wiring
    columns = zip(
        wiring.node.tolist(), wiring.channel.tolist(), starts_of(wiring.size).tolist(), strict=True
    )
    for port, (node, index, start) in enumerate(columns):
        channel = plan.channels.all[index]
        yield port, node, channel, flat[start : start + channel.shape.size]


def own_ports(plan: Plan) -> dict[int, dict[str, int]]:
    """By modelled node and name: its own variables, its copies of common ones, and what it reads.

    One that it reads is ``x@owner`` if the node has another ``x``.
    """
    wiring, read = plan.wiring, []
    found: dict[int, dict[str, int]] = {node: {} for node in sorted(plan.outlines)}
    for port, (node, index) in enumerate(
        zip(wiring.node.tolist(), wiring.channel.tolist(), strict=True)
    ):
        channel = plan.channels.all[index]
        if node in channel.readers:
            read.append((node, port, channel))
        elif channel.kind == Kind.VARIABLE and wiring.own[port] and not channel.whole:
            found[node][channel.name] = port
    namesakes = Counter((node, channel.name) for node, _, channel in read)
    for node, port, channel in read:
        name = channel.name
        if name in found[node] or namesakes[node, name] > 1:
            name = _name_at_other_nodes(plan, channel)
        found[node][unused_name(name, set(found[node]))] = port
    return found


def own_values(
    plan: Plan, names: Mapping[int, Mapping[str, int]], flat: Floats
) -> Iterator[tuple[Hashable, dict[str, Any]]]:
    """``names`` are the plan's `own_ports`."""
    ports = [(channel, entries) for _, _, channel, entries in _ports(plan, flat)]
    for node, own in names.items():
        yield plan.network.labels[node], {name: _shaped(*ports[port]) for name, port in own.items()}


def _put_together(plan: Plan, flat: Floats, agreed: Floats, fields: dict[str, Any]) -> None:
    """Adds the variables that were cut up to `common` and `local`."""
    channels, starts = plan.channels.all, starts_of(plan.trees.size)
    copies: dict[tuple[int, int], Any] = {}
    for port, node, channel, entries in _ports(plan, flat) if plan.channels.cut else ():
        if channel.whole and plan.wiring.own[port]:
            copies[node, plan.wiring.channel[port]] = _shaped(channel, entries)

    def agreed_on(index: int) -> Any:
        piece = channels[index]
        if not piece.is_common:
            return copies[piece.users[0], index]
        return _shaped(piece, agreed[starts[index] : starts[index] + piece.shape.size])

    for index, pieces in plan.channels.cut.items():
        whole, values = plan.channels.declared[index], {k: agreed_on(k) for k in pieces}
        places = joined([channels[k].entries for k in pieces])
        common = widened(whole.leaf, places, joined(list(values.values())))
        fields["common"][whole.name] = common
        for node in whole.users:
            holding, copy = plan.channels.holdings[node][index], common
            held = common.size if holding.entries is None else len(holding.entries)
            if common.size <= max(_SMALL_COPY, _MOST_PADDING * held):
                own = values | {k: copies[node, k] for k in holding.channels}
                copy = widened(whole.leaf, places, joined(list(own.values())))
            fields["local"][plan.network.labels[node]][whole.name] = copy


def _name_at_other_nodes(plan: Plan, channel: Channel) -> str:
    """An estimate of node n's x is ``x@n``."""
    return (
        channel.name
        if channel.is_common
        else f"{channel.name}@{plan.network.labels[channel.users[0]]}"
    )


def read_values(plan: Plan, bounds: Floats, found: Mapping[str, Floats]) -> dict[str, Any]:
    """The fields of a `Record` that hold values, from what the parts found."""
    flat, agreed, prices = found["values"], found["agreed"], found["prices"]
    bounds = bounds + found.get("limits", 0.0)
    labels, local = plan.network.labels, dict(own_values(plan, own_ports(plan), flat))
    if plan.formulation == "replicated":
        for port, node, channel, entries in _ports(plan, flat):
            if (
                channel.kind == Kind.VARIABLE
                and not plan.wiring.own[port]
                and not channel.is_common
            ):
                name = _name_at_other_nodes(plan, channel)
                local.setdefault(labels[node], {})[name] = _shaped(channel, entries)

    fields: dict[str, Any] = {"local": local, "common": {}, "prices": {}, "totals": {}}
    for channel, start in zip(plan.channels.all, starts_of(plan.trees.size).tolist(), strict=True):
        place = slice(start, start + channel.shape.size)
        if channel.is_common and not channel.whole:
            fields["common"][channel.name] = _shaped(channel, agreed[place])
        elif channel.total:
            fields["prices"][channel.name] = _shaped(channel, prices[place])
            bound, value = (
                _shaped(channel, channel.sign * a[place]) for a in (bounds, found["sums"])
            )
            fields["totals"][channel.name] = TotalValue(channel.total.sense, bound, value)
    _put_together(plan, flat, agreed, fields)
    fields["disagreement"] = dict(zip(labels, found["disagreement"].tolist(), strict=True))
    return fields | {"queues": _queues(plan, found["Q"], found["Z"]) if "Q" in found else {}}


def _queues(plan: Plan, Q: Floats, Z: Floats) -> dict[Hashable, dict[str, Any]]:
    wiring, labels = plan.wiring, plan.network.labels
    queues: dict[Hashable, dict[str, Any]] = {n: {"Q": [], "Z": {}, "J": {}} for n in labels}
    alone: list[tuple[Hashable, Any]] = []
    for port, node, channel, entries in _ports(plan, Q):
        if channel.kind == Kind.QUEUED:
            queues[labels[node]]["Q"].append(_shaped(channel, entries))
        elif channel.kind == Kind.TOTAL and len(channel.users) == 1:
            alone.append((labels[node], _shaped(channel, entries)))
        elif channel.kind == Kind.TOTAL and wiring.parent[port] < 0:
            queues[labels[node]]["J"][channel.name] = _shaped(channel, entries)
    for label, queue in alone:  # a total with one term is its node's queued constraint
        queues[label]["Q"].append(queue)

    starts = starts_of(wiring.size[wiring.end_port])
    for end in np.flatnonzero(wiring.end_owns):
        port, other = wiring.end_port[end], wiring.end_port[wiring.end_mate[end]]
        channel = plan.channels.all[wiring.channel[port]]
        on_link = queues[labels[wiring.node[port]]]["Z"].setdefault(labels[wiring.node[other]], {})
        entries = Z[starts[end] : starts[end] + channel.shape.size]
        on_link[_name_at_other_nodes(plan, channel)] = _shaped(channel, entries)
    return queues


def write_back(plan: Plan, fields: dict[str, Any] | None) -> None:
    """Puts the answer on the user's variables and totals. With no answer, as cvxpy does, None."""
    for channel in plan.channels.declared:
        if channel.total is not None:
            price = None if fields is None else fields["prices"][channel.name].copy()
            channel.total.dual_value = price if price is None or price.ndim else float(price)
        elif channel.leaf is not None and fields is None:
            channel.leaf.save_value(None)
        elif channel.leaf is not None and fields is not None:
            owner = plan.network.labels[channel.users[0]]
            values = fields["common"] if channel.is_common else fields["local"][owner]
            channel.leaf.save_value(values[channel.name].copy())
