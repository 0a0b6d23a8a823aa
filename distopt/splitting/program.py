"""A whole problem as cvxpy compiles it: minimise ½xᵀPx + qᵀx + d, with b − Ax in the cones."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats, Ints, max_by
from distopt.errors import ModelError
from distopt.local.rounding import Sources, has_suspect_row, rounding_rows
from distopt.splitting.cones import Cones, cones_of

LINEAR = -1  # in place of a cone's number


@dataclass(frozen=True)
class ConeProgram:
    P: sp.csr_array
    q: Floats
    d: float
    A: sp.coo_array  # with no zeros stored
    b: Floats
    cones: list[Cones]
    # By row.
    is_equality: Flags
    sources: Sources

    @classmethod
    def of(cls, data: dict[str, Any], offset: float, sources: Sources) -> Self:
        """``data`` is what cvxpy gives Clarabel."""
        q, b, dims = np.array(data["c"], float), np.array(data["b"], float), data["dims"]
        P = sp.csr_array(data.get("P", (len(q), len(q))), dtype=float)
        A = sp.csr_array(data["A"], dtype=float).tocoo()
        if not len(q):  # every variable was empty or in empty constraints, but a part needs one
            q, P, A = np.zeros(1), sp.csr_array((1, 1)), sp.coo_array((len(b), 1))
        is_equality = np.arange(len(b)) < dims.zero
        # A limit of infinity is none, and no total can have it.
        is_void = (b == np.inf) & ~is_equality & (np.arange(len(b)) < dims.zero + dims.nonneg)
        b[is_void], A.data[is_void[A.row]] = 1.0, 0.0
        A.eliminate_zeros()
        if not all(np.isfinite(numbers).all() for numbers in (P.data, q, A.data, b)):
            raise ModelError(
                "The problem holds NaN, or an infinite number that is not a slack limit. Replace "
                "it with a finite one."
            )
        return cls((P + P.T) / 2, q, offset, A, b, cones_of(dims), is_equality, sources)

    @cached_property
    def cone_of_row(self) -> Ints:
        """A cone goes by its first row."""
        cone = np.full(len(self.b), LINEAR)
        for alike in self.cones:
            cone[alike.rows] = alike.rows[:, :1]
        return cone

    @property
    def has_suspect_row(self) -> bool:
        return has_suspect_row(self.A, self.b, self._linear_count)

    def without_rounding(self) -> Self:
        is_void = rounding_rows(self.A, self.b, self.sources.only(slice(self._linear_count)))
        A = sp.coo_array((self.A.data * ~is_void[self.A.row], self.A.coords), self.A.shape)
        A.eliminate_zeros()
        return replace(self, A=A, b=self.b * ~is_void)

    def violation(self, x: Floats) -> float:
        """The worst miss of any of cvxpy's constraints, over max(1, its own largest term)."""
        slack = self.b - self.A @ x
        miss = np.where(self.is_equality, np.abs(slack), np.maximum(-slack, 0))
        is_in_cone = self.cone_of_row != LINEAR
        is_felt = (slack <= 0) | self.is_equality | is_in_cone
        miss[is_in_cone] = 0
        for alike in self.cones:
            miss[alike.rows[:, 0]] = alike.distances(slack[alike.rows])
        terms = np.maximum(abs(self.A) @ np.abs(x), np.abs(self.b) * is_felt)
        size = max_by(self.sources.constraint, terms, len(miss))[self.sources.constraint]
        return float(np.max(miss / np.maximum(size, 1), initial=0))

    @property
    def _linear_count(self) -> int:
        return int(np.count_nonzero(self.cone_of_row == LINEAR))
