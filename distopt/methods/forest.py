"""Sums and maxima up some trees whose vertices are spread over groups, and copies back down."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distopt.arrays import Floats, Ints, spans, starts_of
from distopt.methods.exchange import Exchange, Exchanges
from distopt.model.layout import Route

_SHORTEST_CHAIN = 4  # levels: fewer are quicker one at a time


class _Shift:
    """From some columns of a table to others, as flat indices, which ``ufunc.at`` is fast with."""

    def __init__(self, source: Ints, target: Ints, width: int) -> None:
        self._flat, self._count, self._width = (source, target), len(source), width

    def in_rows(self, rows: int) -> tuple[Ints, Ints]:
        (source, target), count = self._flat, self._count
        if len(source) < rows * count:
            shift = self._width * np.arange(rows)[:, None]
            source, target = (shift + source[:count]).ravel(), (shift + target[:count]).ravel()
            self._flat = source, target
        return source[: rows * count], target[: rows * count]


class _Level(NamedTuple):
    # Columns of some chains of only children, a row for each depth, which end at these children.
    chains: Ints | None
    to_parents: _Shift


class _Stage(NamedTuple):
    levels: list[_Level]  # the deepest first
    to_tops: _Shift
    up: Route
    down: Route


class Forest:
    """One group's part of it. Vertex v has ``size[v]`` entries, as many as its parent has.

    A vertex adds its children to itself in their order, wherever they are, so the grouping cannot
    change a sum. A *patch* is a largest subtree inside one group. Its stage is the most changes of
    group on any way down from it, and the patches of a stage share one round of messages.
    """

    def __init__(self, parent: Ints, size: Ints, group: Ints, me: int) -> None:
        has_parent, is_mine = parent >= 0, group == me
        crosses = has_parent & (group != group[parent])
        top, depth = patches(parent, group)
        stage = _stages(np.flatnonzero(crosses), top[parent[crosses]], len(parent))

        # A table has columns for this group's vertices, and then for their children elsewhere.
        is_under_mine = has_parent & is_mine[parent]
        is_guest = crosses & is_under_mine
        self.size = int(size[is_mine].sum())
        self._width = self.size + int(size[is_guest].sum())
        start = np.where(is_mine, starts_of(size * is_mine), self.size + starts_of(size * is_guest))
        self._top = spans(start[top[is_mine]], size[is_mine])

        def columns(vertices: Ints) -> Ints:
            return spans(start[vertices], size[vertices])

        def level(chains: list[Ints]) -> _Level:
            below = columns(np.concatenate(chains)).reshape(len(chains), -1) if chains[1:] else None
            children = np.sort(chains[-1])
            return _Level(below, _Shift(columns(children), columns(parent[children]), self._width))

        summed = by_key(np.flatnonzero(is_under_mine), stage[top[parent]])
        sent = by_key(np.flatnonzero(crosses & (is_mine | is_guest)), stage)
        none, self._stages = np.zeros(0, np.intp), []
        for number in sorted(summed.keys() | sent.keys()):
            children, tops = summed.get(number, none), sent.get(number, none)
            levels = by_key(children, -depth[parent]) if len(children) else {}
            below = group[tops], start[tops]
            self._stages.append(
                _Stage(
                    [level(chains) for chains in _chained(list(levels.values()), parent)],
                    _Shift(columns(children), columns(top[parent[children]]), self._width),
                    Route.of(me, *below, group[parent[tops]], start[tops], size[tops]),
                    Route.of(me, group[parent[tops]], start[top[parent[tops]]], *below, size[tops]),
                )
            )

    @property
    def has_branches(self) -> bool:
        return bool(self._stages)

    def up(self, sums: Sequence[Floats], peaks: Sequence[Floats] = ()) -> Exchanges[Floats]:
        """A row for each array given, in which a root has its tree's sum or maximum.

        An array may end early: the vertices after it only pass things on.
        """
        table = np.zeros((len(sums) + len(peaks), self._width))
        table[len(sums) :] = -np.inf
        for k, values in enumerate([*sums, *peaks]):
            table[k, : len(values)] = values
        added, compared = table[: len(sums)].ravel(), table[len(sums) :].ravel()
        for stage in self._stages:
            # The checks judge what is not finite.
            with np.errstate(invalid="ignore", over="ignore"):
                for chains, to_parents in stage.levels:
                    if chains is not None:
                        running = np.add.accumulate(table[: len(sums), chains], axis=1)
                        table[: len(sums), chains[-1]] = running[:, -1]
                    source, target = to_parents.in_rows(len(sums))
                    np.add.at(added, target, added[source])
                if peaks:
                    source, target = stage.to_tops.in_rows(len(peaks))
                    np.maximum.at(compared, target, compared[source])
            if stage.up.sends or stage.up.receives:
                yield Exchange(stage.up, table.T, table.T)
        return table[:, : self.size]

    def down(self, table: Floats) -> Exchanges[Floats]:
        """Gives every vertex its root's entries, which are along the last axis. Spoils the rest."""
        for stage in reversed(self._stages):
            if stage.down.sends or stage.down.receives:
                yield Exchange(stage.down, table.T, table.T)
        return table.take(self._top, axis=-1)


def patches(parent: Ints, group: Ints) -> tuple[Ints, Ints]:
    """The top of each vertex's patch and its depth there, by jumps that double in length."""
    is_top = (parent < 0) | (group != group[parent])
    top, depth = np.where(is_top, np.arange(len(parent)), parent), (~is_top).astype(np.intp)
    while (further := depth[top]).any():
        top, depth = top[top], depth + further
    return top, depth


def _stages(tops: Ints, tops_above: Ints, count: int) -> Ints:
    stage = np.zeros(count, np.intp)
    while (stage[tops_above] <= stage[tops]).any():
        np.maximum.at(stage, tops_above, stage[tops] + 1)
    return stage


def _chained(levels: list[Ints], parent: Ints) -> list[list[Ints]]:
    """Runs of levels in which each vertex is an only child, as on a path. One call sums a run."""
    runs: list[list[Ints]] = []
    for level in levels:
        if runs and np.array_equal(np.sort(above := parent[runs[-1][-1]]), level):
            runs[-1].append(above)
        else:
            runs.append([level])
    return [
        piece
        for run in runs
        for piece in ([run] if len(run) >= _SHORTEST_CHAIN else [[level] for level in run])
    ]


def by_key(vertices: Ints, key: Ints) -> dict[int, Ints]:
    """In the order of the keys, and otherwise as given."""
    ordered = vertices[np.argsort(key[vertices], kind="stable")]
    keys, first = np.unique(key[ordered], return_index=True)
    return dict(zip(keys.tolist(), np.split(ordered, first)[1:], strict=True))
