"""Which part gets each entry, cone and cost. It goes by the sparsity alone."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from distopt.arrays import Flags, Ints
from distopt.partitioning.bisection import bisect
from distopt.splitting.items import NO_LINE, Items
from distopt.splitting.program import LINEAR, ConeProgram

EVERY_USER = -1  # in place of a part: a bound goes wherever its column does
# Of the smaller side's share. Blocks are seldom of one size, and this lets two equal ones be the
# sides where three parts are wanted.
_SLACK = 0.55
_WORTH_A_PART = 0.2  # of an equal share: a side with less would save less than it costs


@dataclass(frozen=True)
class Split:
    count: int
    of_entry: Ints
    of_row: Ints  # for a cone's row, the part that has the cone
    of_column: Ints  # the part that has its cost


def split(program: ConeProgram, parts: int, most_shared: float) -> Split:
    """Into fewer parts if more would share too much, or more than ``most_shared`` lines."""
    A, height = program.A, len(program.b)
    is_single = (np.bincount(A.row, minlength=height) == 1) & (program.cone_of_row == LINEAR)
    entries = np.flatnonzero(~is_single[A.row])
    items = Items.of(program, entries)
    part = _dealt(items, parts, most_shared)

    of_line = np.zeros(len(items.home), np.intp)
    is_anchor = np.arange(len(part)) >= len(entries)
    for chosen in (~is_anchor, is_anchor):
        of_line[items.row[chosen]] = of_line[items.column[chosen]] = part[chosen]
    of_row, of_column = of_line[:height], of_line[height:-1]
    # Copies of an equality would leave its multiplier undetermined.
    of_entry = np.where(program.is_equality[A.row], of_column[A.col], EVERY_USER)
    of_entry[entries] = part[~is_anchor]
    return Split(int(part.max()) + 1, of_entry, of_row, of_column)


def _dealt(items: Items, parts: int, most_shared: float) -> Ints:
    """Halves them level by level, so that the limit on sharing stops all branches alike."""
    is_shared = np.zeros(len(items.home), bool)
    waiting, finished = deque([(np.arange(len(items.weight)), parts)]), []
    while waiting:
        members, count = waiting.popleft()
        own = items.only(members)
        sides = _halved(own, is_shared, count, most_shared) if count > 1 else None
        if sides is None:
            finished.append(members)
            continue
        is_shared |= _is_cut(own, sides)
        second = int(np.clip(round(count * np.average(sides, weights=own.weight)), 1, count - 1))
        waiting += [(members[~sides], count - second), (members[sides], second)]
    part = np.empty(len(items.weight), np.intp)
    for number, members in enumerate(sorted(finished, key=np.min)):
        part[members] = number
    return part


def _halved(items: Items, is_shared: Flags, parts: int, most_shared: float) -> Flags | None:
    """Each item's side in the cheapest cut that is worth making."""
    share = items.weight.sum() * (parts // 2) / parts
    best, least_cost = None, np.inf
    for graph, vertex in items.hypergraphs(is_shared, parts):
        cut = bisect(graph, share, _SLACK * share)
        sides = cut.sides[vertex].astype(bool)
        shared = is_shared | _is_cut(items, sides)
        is_allowed = shared.sum() <= most_shared and _is_worthwhile(items, sides, shared, parts)
        if is_allowed and cut.score.loaded_cost < least_cost:
            best, least_cost = sides, cut.score.loaded_cost
        if least_cost == 0:
            break
    return best


def _is_cut(items: Items, sides: Flags) -> Flags:
    return (items.only(sides).lengths() > 0) & (items.only(~sides).lengths() > 0)


def _is_worthwhile(items: Items, sides: Flags, is_shared: Flags, parts: int) -> bool:
    """Each side has some work, and together they keep as many lines as they share."""
    least = _WORTH_A_PART * items.weight.sum() / parts
    for side in (sides, ~sides):
        if items.weight[side].sum() < least or (items.column[side] == NO_LINE).all():
            return False
    is_used = items.lengths() > 0
    return bool((is_used & ~is_shared).sum() >= (is_used & is_shared).sum())
