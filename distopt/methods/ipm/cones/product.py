"""All of a group's cones as one, with their rows sorted by kind."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from distopt.arrays import Floats, Ints, joined, spans, starts_of
from distopt.methods.ipm.cones.cone import Cone, RowMap, as_matrix
from distopt.methods.ipm.cones.exponential import Exponential
from distopt.methods.ipm.cones.nonnegative import Nonnegative
from distopt.methods.ipm.cones.power import Power
from distopt.methods.ipm.cones.second_order import SecondOrder
from distopt.methods.ipm.cones.semidefinite import Semidefinite
from distopt.methods.ipm.cones.zero import Zero


class Product(Cone):
    def __init__(self, zero: Zero, nonnegative: Nonnegative, *others: Cone) -> None:
        cones = [zero, nonnegative, *others]
        self.inequalities = slice(zero.size, zero.size + nonnegative.size)
        self.size, self.degree = sum(c.size for c in cones), sum(c.degree for c in cones)
        self._parts: list[tuple[Cone, slice]] = []
        members, patterns, start = [], [], 0
        for cone in cones:
            beyond = self.size + self.further
            place = np.r_[start : start + cone.size, beyond : beyond + cone.further]
            patterns.append(place[np.array(cone.pattern)])
            members.append(start + cone.member)
            self._parts.append((cone, slice(start, start := start + cone.size)))
            self.further += cone.further
        rows, columns = np.hstack(patterns)
        self.member, self.pattern = joined(members, np.intp), (rows, columns)

    @classmethod
    def of(
        cls, equalities: Ints, inequalities: Ints, others: Iterable[tuple[int, list[Any]]]
    ) -> tuple["Product", Ints]:
        """Also returns which row goes to each place.

        Each of ``others`` is a row, and the cones that follow from there, as Clarabel names them.
        """
        kinds: dict[tuple[type[Cone], int], list[tuple[int, int, Any]]] = defaultdict(list)
        for start, cones in others:
            for cone in cones:
                kind, size, datum = describe(cone)
                kinds[kind, 0 if kind is SecondOrder else size].append((start, size, datum))
                start += size
        made, order = [], [equalities, inequalities]
        for (kind, _), alike in kinds.items():
            starts, sizes, data = map(np.array, zip(*alike, strict=True))
            made.append(_MAKERS[kind](data))
            order.append(spans(starts, sizes))
        product = cls(Zero(len(equalities)), Nonnegative(len(inequalities)), *made)
        return product, np.concatenate(order)

    def centre(self) -> Floats:
        return joined([cone.centre() for cone, _ in self._parts])

    def linearise(self, s: Floats, z: Floats) -> Floats:
        entries = joined([cone.linearise(s[rows], z[rows]) for cone, rows in self._parts])
        self.shadow = joined([cone.shadow for cone, _ in self._parts])
        return entries

    def times(self, dz: Floats) -> Floats:
        return joined([cone.times(dz[rows]) for cone, rows in self._parts])

    def correction(self, ds: Floats, dz: Floats) -> Floats:
        return joined([cone.correction(ds[rows], dz[rows]) for cone, rows in self._parts])

    def longest_step(self, ds: Floats, dz: Floats, most: float) -> float:
        for cone, rows in self._parts:
            most = cone.longest_step(ds[rows], dz[rows], most)
        return most

    def is_central(self, ds: Floats, dz: Floats, length: float, mu: float) -> bool:
        return all(cone.is_central(ds[rows], dz[rows], length, mu) for cone, rows in self._parts)

    def frame(self, A: sp.csr_array) -> RowMap:
        # Taking rows out is slow, and only these cones look at theirs.
        own = ((c, A[rows] if isinstance(c, SecondOrder) else A) for c, rows in self._parts)
        return _along_diagonal(cone.frame(rows) for cone, rows in own)

    def freedoms(self) -> RowMap:
        return _along_diagonal(cone.freedoms() for cone, _ in self._parts)

    def rescaling(self, logs: Floats) -> RowMap:
        return _along_diagonal(cone.rescaling(logs[rows]) for cone, rows in self._parts)


_MAKERS: dict[type[Cone], Any] = {
    SecondOrder: SecondOrder,
    Semidefinite: lambda orders: Semidefinite(len(orders), int(orders[0])),
    Exponential: lambda data: Exponential(len(data)),
    Power: Power,
}


def describe(cone: Any) -> tuple[type[Cone], int, Any]:
    """Its kind, its rows, and what its maker needs."""
    if isinstance(cone, clarabel.SecondOrderConeT):
        return SecondOrder, cone.dim, cone.dim
    if isinstance(cone, clarabel.PSDTriangleConeT):
        return Semidefinite, cone.dim * (cone.dim + 1) // 2, cone.dim
    if isinstance(cone, clarabel.ExponentialConeT):
        return Exponential, 3, 0
    alpha = cone.α
    weights = [alpha, 1 - alpha] if isinstance(cone, clarabel.PowerConeT) else alpha
    return Power, len(weights) + 1, weights


def _along_diagonal(blocks: Iterable[RowMap]) -> RowMap:
    maps = list(blocks)
    if all(isinstance(block, np.ndarray) for block in maps):
        return joined(maps)
    matrices = list(map(as_matrix, maps))
    sizes = np.array([matrix.shape[0] for matrix in matrices])
    columns = [m.indices + start for m, start in zip(matrices, starts_of(sizes), strict=True)]
    ends = np.cumsum(joined([[0], *(np.diff(matrix.indptr) for matrix in matrices)]))
    entries = joined([matrix.data for matrix in matrices]), joined(columns), ends
    return sp.csr_array(entries, (sizes.sum(),) * 2)
