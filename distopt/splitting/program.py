"""A whole problem as cvxpy compiles it: minimise ½xᵀPx + qᵀx + d, with b − Ax in the cones."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Flags, Floats, Ints, max_by
from distopt.errors import ModelError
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
    source: Ints  # which of cvxpy's constraints it comes from

    @classmethod
    def of(cls, data: dict[str, Any], offset: float, sizes: list[int]) -> Self:
        """``data`` is what cvxpy gives Clarabel, and ``sizes`` are those of its constraints."""
        q, b, dims = np.array(data["c"], float), np.array(data["b"], float), data["dims"]
        P = sp.csr_array(data.get("P", (len(q), len(q))), dtype=float)
        A = sp.csr_array(data["A"], dtype=float).tocoo()
        is_equality = np.arange(len(b)) < dims.zero
        source = np.repeat(np.arange(len(sizes)), sizes)
        # A limit of infinity is none, and no total can have it.
        is_void = (b == np.inf) & ~is_equality & (np.arange(len(b)) < dims.zero + dims.nonneg)
        b[is_void], A.data[is_void[A.row]] = 1.0, 0.0
        A.eliminate_zeros()
        if not all(np.isfinite(numbers).all() for numbers in (P.data, q, A.data, b)):
            raise ModelError(
                "The problem holds NaN, or an infinite number that is not a slack limit. Replace "
                "it with a finite one."
            )
        return cls((P + P.T) / 2, q, offset, A, b, cones_of(dims), is_equality, source)

    @cached_property
    def cone_of_row(self) -> Ints:
        """A cone goes by its first row."""
        cone = np.full(len(self.b), LINEAR)
        for alike in self.cones:
            cone[alike.rows] = alike.rows[:, :1]
        return cone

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
        size = max_by(self.source, terms, len(miss))[self.source]
        return float(np.max(miss / np.maximum(size, 1), initial=0))
