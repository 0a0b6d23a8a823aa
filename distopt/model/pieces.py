"""A common variable cut into *pieces*, each of the entries that have the same users."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distopt.arrays import Ints, spans, starts_of


class Piece(NamedTuple):
    entries: Ints
    users: list[int]


class Holding(NamedTuple):
    """What one node has of such a variable."""

    entries: Ints | None  # in order, or None if the node keeps the variable as it is
    channels: list[int]  # of its pieces
    order: Ints  # where each of the variable's real numbers is among the pieces', end to end


def cut_up(size: int, used: Mapping[int, Ints]) -> list[Piece]:
    """``used`` is by node. The pieces are in the order of their first entries."""
    kind, count = np.zeros(size, np.intp), 1
    for entries in used.values():
        kinds, among = np.unique(kind[entries], return_inverse=True)
        kind[entries], count = count + among, count + len(kinds)
    in_use = np.flatnonzero(kind)
    _, first, among = np.unique(kind[in_use], return_index=True, return_inverse=True)
    kind[in_use] = number = np.argsort(np.argsort(first))[among]
    ends = np.cumsum(np.bincount(number))[:-1]
    pieces = [Piece(own, []) for own in np.split(in_use[np.argsort(number, kind="stable")], ends)]
    for node, entries in used.items():
        for k in np.unique(kind[entries]).tolist():
            pieces[k].users.append(node)
    return pieces


def packed_order(pieces: list[Ints], is_complex: bool) -> Ints:
    """`Holding.order`. Each piece, like the whole, has its imaginary parts after its real ones."""
    order = np.argsort(np.concatenate(pieces))
    if not is_complex:
        return order
    sizes = np.array(list(map(len, pieces)))
    real = spans(2 * starts_of(sizes), sizes)
    return np.r_[real[order], (real + sizes.repeat(sizes))[order]]
