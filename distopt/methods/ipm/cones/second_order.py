"""Second-order cones, head ≥ ‖tail‖, of any mix of sizes, with Nesterov and Todd's scaling."""

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Floats, Ints, over, starts_of
from distopt.methods.ipm.cones.cone import ROUNDING, Cone, RowMap, step_before


class SecondOrder(Cone):
    """H = W², where W = η·(the boost that takes (1, 0) to w), and W·z = W⁻¹·s = λ.

    H is η²·I but for two eigenvectors, (1, ±tail of w). Each has a further unknown, which keeps the
    Newton system as sparse as the cone's rows are.

    A *rotated* cone, 2ab ≥ ‖c‖², has a in its head's row and b in a partner's. Where one is far
    larger, a ± b would lose the other. So each step first evens them out, and then rotates.
    """

    def __init__(self, sizes: Ints) -> None:
        count = len(sizes)
        self.size, self.degree, self.further = int(sizes.sum()), count, 2 * count
        self.member, self._heads = np.repeat(np.arange(count), sizes), starts_of(sizes)
        self._is_head = np.zeros(self.size, bool)
        self._is_head[self._heads] = True
        self._J = np.where(self._is_head, 1.0, -1.0)
        diagonal, rows = np.arange(self.size + self.further), np.arange(self.size)
        stretched = self.size + self.member
        self.pattern = np.r_[diagonal, rows, rows], np.r_[diagonal, stretched, stretched + count]
        self._a = self._b = self._heads[:0]  # the rows of the rotated cones

    def centre(self) -> Floats:
        return self._rotated(self._is_head.astype(float))

    def linearise(self, s: Floats, z: Floats) -> Floats:
        each, heads = self.member, self._heads
        self._even = np.ones(self.size)
        self._even[self._b] = (s[self._a] / s[self._b] * z[self._b] / z[self._a]) ** 0.25
        self._even[self._a] = 1 / self._even[self._b]
        s, z = self._upright(s, z)
        s_norm, z_norm = self._hyperbolic_norm(s), self._hyperbolic_norm(z)
        unit_s, unit_z = s / s_norm[each], z / z_norm[each]
        self._points = (unit_s, s_norm), (unit_z, z_norm)
        self.shadow = self._as_slack(self._J * unit_z / z_norm[each])

        gamma = np.sqrt((1 + self._sum(unit_s * unit_z)) / 2)
        self._w = w = (unit_s + self._J * unit_z) / (2 * gamma[each])
        tail = self._tail_norm(w)
        w[heads] = np.hypot(1, tail)
        self._eta = eta = np.sqrt(s_norm / z_norm)[each]
        self._lambda_norm = np.sqrt(s_norm * z_norm)
        mixed = (gamma + unit_z[heads])[each] * unit_s + (gamma + unit_s[heads])[each] * unit_z
        self._unit_lambda = mixed / (unit_s[heads] + unit_z[heads] + 2 * gamma)[each]
        self._unit_lambda[heads] = gamma

        stretch = (w[heads] + tail)[each]  # W's eigenvalues are η times this, and η over it
        axis = np.where(self._is_head, 1.0, over(w, tail[each]))
        longer = eta * np.sqrt(tail[each] * stretch) * axis
        longer, shorter = self._as_slack(longer), self._as_slack(self._J * longer / stretch)
        diagonal, ones = (eta / self._even) ** 2 + ROUNDING * longer**2, np.ones(self.degree)
        return np.concatenate([-diagonal, ones, -ones, longer, shorter])

    def times(self, dz: Floats) -> Floats:
        dz = self._rotated(dz / self._even)
        return self._as_slack(self._eta**2 * self._boost(self._w, self._boost(self._w, dz)))

    def correction(self, ds: Floats, dz: Floats) -> Floats:
        """W·(λ \\ (W⁻¹ds ∘ W·dz)), in the cone's Jordan algebra."""
        each, heads, unit = self.member, self._heads, self._unit_lambda
        ds, dz = self._upright(ds, dz)
        a, b = self._boost(self._J * self._w, ds), self._boost(self._w, dz)
        product = a[heads][each] * b + b[heads][each] * a
        product[heads] = self._sum(a * b)
        head = self._sum(self._J * unit * product)
        quotient = (product - head[each] * unit) / unit[heads][each]
        quotient[heads] = head
        return self._as_slack(self._eta * self._boost(self._w, quotient / self._lambda_norm[each]))

    def longest_step(self, ds: Floats, dz: Floats, most: float) -> float:
        rates = []
        for (unit, norm), move in zip(self._points, self._upright(ds, dz), strict=True):
            seen_from_centre = self._boost(self._J * unit, move) / norm[self.member]
            rates.append(seen_from_centre[self._heads] - self._tail_norm(seen_from_centre))
        return step_before(np.concatenate(rates), most)

    def frame(self, A: sp.csr_array) -> RowMap:
        """cvxpy writes a·b ≥ ‖c‖² as a + b ≥ ‖(a − b, 2c)‖, where a and b may differ in units.

        This parts them again, wherever a row has the head's columns and some of them cancel.
        """
        marks = np.random.default_rng(0).integers(2**40, size=A.shape[1])
        columns = (A != 0).astype(np.int64) @ marks
        alike = np.flatnonzero((columns == columns[self._heads][self.member]) & ~self._is_head)
        heads = self._heads[self.member[alike]]
        entries = sum(np.diff(rows.indptr) for rows in (A[heads] + A[alike], A[heads] - A[alike]))
        alike = alike[entries < 2 * np.diff(A.indptr)[heads]]
        cones, first = np.unique(self.member[alike], return_index=True)
        self._a, self._b = self._heads[cones], alike[first]

        # All of such a cone is scaled by √2, so that what cancels does so exactly.
        diagonal = np.where(np.isin(self.member, cones), np.sqrt(2), 1.0)
        diagonal[self._a], diagonal[self._b] = 1.0, -1.0
        if not len(cones):
            return diagonal
        rows, a, b = np.arange(self.size), self._a, self._b
        values = np.r_[diagonal, np.ones(2 * len(a))]
        return self._matrix(values, np.r_[rows, a, b], np.r_[rows, b, a])

    def freedoms(self) -> sp.csr_array:
        """One for the whole cone, and in a rotated one another, which trades a against b."""
        ones, a, b = np.ones(len(self._a)), self._a, self._b
        rows, columns = np.r_[: self.size, b, a], np.r_[self._heads[self.member], b, b]
        return self._matrix(np.r_[np.ones(self.size), ones, -ones], rows, columns)

    def _upright(self, s: Floats, z: Floats) -> tuple[Floats, Floats]:
        return self._rotated(s * self._even), self._rotated(z / self._even)

    def _as_slack(self, upright: Floats) -> Floats:
        return self._rotated(upright) / self._even

    def _rotated(self, v: Floats) -> Floats:
        """This is its own inverse."""
        turned, a, b = v.copy(), v[self._a], v[self._b]
        turned[self._a], turned[self._b] = (a + b) / np.sqrt(2), (a - b) / np.sqrt(2)
        return turned

    def _matrix(self, values: Floats, rows: Ints, columns: Ints) -> sp.csr_array:
        return sp.csr_array((values, (rows, columns)), shape=(self.size, self.size))

    def _sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._heads)

    def _tail_norm(self, v: Floats) -> Floats:
        return np.sqrt(self._sum(np.where(self._is_head, 0.0, v * v)))

    def _hyperbolic_norm(self, v: Floats) -> Floats:
        head, tail = v[self._heads], self._tail_norm(v)
        return np.sqrt((head - tail) * (head + tail))

    def _boost(self, w: Floats, v: Floats) -> Floats:
        """The hyperbolic rotation that takes (1, 0) to w. That of J·w is its inverse."""
        heads = self._heads
        head = self._sum(w * v)
        moved = v + ((head + v[heads]) / (1 + w[heads]))[self.member] * w
        moved[heads] = head
        return moved
