"""A run's state, from the plan of one graph to that of the next."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from functools import cache
from typing import Any

import numpy as np

from distopt.arrays import Floats, Ints, spans, starts_of
from distopt.methods.part import Move
from distopt.methods.state import Item, State
from distopt.model.identity import origin
from distopt.model.spaces import Space
from distopt.runtime.history import Trace
from distopt.runtime.stage import Stage

# What a run of entries stands for in any plan. Its last part names its channel, if it has one.
Name = tuple[Hashable, ...]


class Places:
    """Where each thing is in the arrays of one plan."""

    def __init__(self, stage: Stage) -> None:
        plan, self._spaces = stage.plan, stage.team.spaces
        wiring, trees = plan.wiring, plan.trees
        tickets = [member.ticket for member in stage.roster.members]
        channels = [
            origin(c.leaf)
            if c.leaf is not None
            else c.name
            if c.total
            else (tickets[c.users[0]], c.kind, c.name)
            for c in plan.channels.all
        ]

        def pairs(nodes: Ints, indices: Ints) -> list[Name]:
            return [(tickets[n], channels[k]) for n, k in zip(nodes, indices, strict=True)]

        ports, outlines = pairs(wiring.node, wiring.channel), plan.outlines.items()
        ends = zip(wiring.end_port, wiring.end_port[wiring.end_mate], wiring.end_owns, strict=True)
        self._names: dict[Space, list[Name]] = {
            Space.NODE: [(ticket, None) for ticket in tickets],
            Space.PORT: ports,
            Space.COPY: ports,
            Space.END: [(bool(owns), ports[mate][0], *ports[port]) for port, mate, owns in ends],
            Space.ROW: pairs(trees.seat_node[trees.row_seats], trees.seat_channel[trees.row_seats]),
            Space.GENERATOR: [(tickets[n], None) for n, own in outlines if own.has_events],
            Space.STATE: [(tickets[n], k) for n, own in outlines for k in range(len(own.states))],
            Space.CHANNEL: [(channel,) for channel in channels],
            Space.COORDINATE: [(channel,) for channel in channels],
        }
        self.users = [name for name, is_own in zip(ports, wiring.own, strict=True) if is_own]
        self.carriers: dict[Hashable, Name] = {  # by total, the row that holds its bound
            row.total.name: (tickets[n], row.total.name)
            for n, own in outlines
            for row in own.rows
            if row.total and row.carries_bound
        }
        self._runs = cache(self._find_runs)

    def of(self, space: Space) -> dict[Name, slice]:
        return self._runs(space)

    def _find_runs(self, space: Space) -> dict[Name, slice]:
        sizes = self._spaces.run_sizes(space)
        runs = zip(self._names[space], starts_of(sizes).tolist(), sizes.tolist(), strict=True)
        return {name: slice(start, start + size) for name, start, size in runs if size}


class Moving:
    def __init__(self, old: Stage, new: Stage) -> None:
        self._old, self._new = Places(old), Places(new)
        self._pairs = cache(self._find_pairs)

    def state(self, old: State, fresh: State, schema: Mapping[str, Item]) -> State:
        """``fresh`` is that of a run that has just started on the new plan."""
        found = dict(fresh)
        for key in fresh.keys() & old.keys():
            space, _, move = schema[key]
            if space is None:
                found[key] = old[key]
            elif space is not Space.TAGGED and move is not Move.AFRESH:
                found[key] = self._array(old[key], fresh[key], space, move)
        return found

    def trace(self, old: Trace, entries: int) -> Trace:
        """A newcomer's States are NaN until it came."""
        if not (entries and len(old.slots)):
            return Trace()
        blank = np.full((entries, len(old.slots), 2), np.nan)
        table = self._array(old.table.swapaxes(0, 1), blank, Space.STATE, None)
        return Trace(old.slots, table.swapaxes(0, 1))

    def _array(self, old: Any, fresh: Any, space: Space, move: Move | None) -> Any:
        found, (sources, targets) = fresh.copy(), self._pairs(space, move is Move.ALIKE)
        found[targets] = old[sources]
        if move is Move.SUMMED:
            heirs = {name[-1]: place for name, place in self._new.of(space).items()}
            for name, place in self._old.of(space).items():
                if name not in self._new.of(space) and name[-1] in heirs:
                    found[heirs[name[-1]]] += old[place]
        elif move is Move.CARRIED:
            found, was, now = fresh.copy(), self._old.carriers, self._new.carriers
            for total in was.keys() & now.keys():
                found[self._new.of(space)[now[total]]] = old[self._old.of(space)[was[total]]]
        elif move is Move.REROUTED:
            self._reroute(old, found)
        return found

    def _find_pairs(self, space: Space, is_alike: bool) -> tuple[Ints, Ints]:
        """Entries of the old array, and the new ones that take their values."""
        old = self._old.of(space)
        donors = {name[-1]: old[name] for name in self._old.users} if is_alike else {}
        runs = [
            (source.start, place.start, place.stop - place.start)
            for name, place in self._new.of(space).items()
            if (source := old.get(name) or donors.get(name[-1]))
        ]
        sources, targets, sizes = np.array(runs, np.intp).reshape(-1, 3).T
        return spans(sources, sizes), spans(targets, sizes)

    def _reroute(self, old_queues: Floats, queues: Floats) -> None:
        """So that, as far as the new links allow, each node is charged what it was."""
        old, new = self._old.of(Space.END), self._new.of(Space.END)
        lost: dict[Hashable, dict[Hashable, Any]] = defaultdict(dict)  # by channel, and then node
        for (owns, _, node, channel), place in ((n, p) for n, p in old.items() if n not in new):
            charge = old_queues[place] if owns else -old_queues[place]
            lost[channel][node] = lost[channel].get(node, 0.0) + charge
        links: dict[Hashable, list[tuple[Hashable, Hashable]]] = defaultdict(list)
        for owns, head, tail, channel in (name for name in new if name not in old):
            if owns and channel in lost:
                links[channel].append((tail, head))
        for channel, own in links.items():
            nodes = list(dict.fromkeys(node for link in own for node in link))
            incidence = np.array([[(n == tail) - (n == head) for tail, head in own] for n in nodes])
            none = 0 * next(iter(lost[channel].values()))
            wanted = np.array([lost[channel].get(node, none) for node in nodes])
            for (tail, head), queue in zip(
                own, np.linalg.lstsq(incidence, wanted, rcond=None)[0], strict=True
            ):
                queues[new[True, head, tail, channel]] = queues[new[False, tail, head, channel]] = (
                    queue
                )
