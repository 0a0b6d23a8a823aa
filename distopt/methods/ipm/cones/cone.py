"""What the method asks of a cone."""

from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Floats, Ints

# Of H's size, what is added to its diagonal lest rounding leave its least eigenvalue negative.
ROUNDING = 1e-15

# A square matrix, or a vector that stands for a diagonal one.
RowMap: TypeAlias = Floats | sp.csr_array


class Cone(ABC):
    """All of a group's cones of one kind, with their rows end to end.

    The slack s is inside the cone and the multiplier z inside its dual, whose barrier is g. On the
    central path s = μ·s̃, where s̃ = −∇g(z). A step towards it obeys

        ds + H·dz = −s + σμ·s̃ − correction,

    where H is positive semidefinite and H·z = s. Rounding that leaves the cone gives NaN and never
    an exception, since every group must take the same turns.
    """

    size: int
    degree: int  # of the barrier
    member: Ints  # by row, which of the cones it is in
    # Where −H has its entries, each pair once. Rows past `size` are further unknowns, whose
    # elimination would leave −H.
    pattern: tuple[Ints, Ints]
    further: int = 0
    shadow: Floats  # s̃, at the point of the last `linearise`

    @abstractmethod
    def centre(self) -> Floats:
        """The point at which s = z = s̃."""

    @abstractmethod
    def linearise(self, s: Floats, z: Floats) -> Floats:
        """Sets H at this point, for the next four methods. Returns the entries of `pattern`."""

    @abstractmethod
    def times(self, dz: Floats) -> Floats:
        """H·dz, from H's factors, since its entries lose the small eigenvalues."""

    @abstractmethod
    def correction(self, ds: Floats, dz: Floats) -> Floats:
        """Mehrotra's second-order term, for the predictor's step."""

    @abstractmethod
    def longest_step(self, ds: Floats, dz: Floats, most: float) -> float:
        """How much of a step stays inside, up to ``most``."""

    def is_central(self, ds: Floats, dz: Floats, length: float, mu: float) -> bool:
        """Whether a step ends near enough to the path for the next step to be a long one."""
        return True

    def frame(self, A: sp.csr_array) -> RowMap:
        """A change of the rows that suits this matrix. All else is then about the changed rows."""
        return np.ones(self.size)

    def freedoms(self) -> RowMap:
        """A square matrix whose range is the logarithms by which the rows may be scaled."""
        return np.ones(self.size)

    def rescaling(self, logs: Floats) -> RowMap:
        """The map of the cone onto itself that scales the rows so."""
        return np.exp(logs)


def mapped(rows: RowMap, vector: Floats) -> Floats:
    return rows * vector if isinstance(rows, np.ndarray) else rows @ vector


def as_matrix(rows: RowMap) -> sp.csr_array:
    if not isinstance(rows, np.ndarray):
        return rows
    return sp.csr_array((rows, np.arange(len(rows)), np.arange(len(rows) + 1)), (len(rows),) * 2)


def dense_pattern(count: int, width: int) -> tuple[Ints, Ints]:
    """The upper triangles of blocks along a diagonal, each in the order of ``triu_indices``."""
    starts = width * np.arange(count)[:, None]
    rows, columns = np.triu_indices(width)
    return (starts + rows).ravel(), (starts + columns).ravel()


def step_before(rates: Floats, most: float) -> float:
    """The longest step at which every 1 + step·rate is still positive."""
    fastest = -rates.min(initial=0.0)
    return most if fastest * most <= 1 else float(most / (fastest * most))
