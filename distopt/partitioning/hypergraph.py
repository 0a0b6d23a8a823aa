"""Weighted vertices, and nets that each join any number of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Ints, sum_by


@dataclass
class Hypergraph:
    pins: sp.csr_array  # a row for each net, with a 1 at each of its vertices
    costs: Ints  # of cutting each net
    weights: Ints

    @classmethod
    def of(cls, nets: Ints, vertices: Ints, costs: Ints, weights: Ints) -> "Hypergraph":
        """From pairs, which may repeat. Nets that cannot be cut go, and equal ones become one."""
        shape = len(costs), len(weights)
        pins = sp.csr_array((np.ones(len(nets), bool), (nets, vertices)), shape).astype(np.intp)
        # Sums of random numbers tell sets apart. A collision could cost only a poorer cut.
        marks = np.random.default_rng(0).integers(2**40, size=len(weights))
        cuttable = np.flatnonzero(np.diff(pins.indptr) > 1)
        _, first, same = np.unique((pins @ marks)[cuttable], return_index=True, return_inverse=True)
        return cls(pins[cuttable[first]], whole_sums(same, costs[cuttable]), weights)

    @cached_property
    def nets_of(self) -> sp.csr_array:
        """A row for each vertex."""
        return self.pins.T.tocsr()

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.pins.indptr).astype(np.intp)

    @cached_property
    def net_of_pin(self) -> Ints:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def merged(self, into: Ints) -> "Hypergraph":
        weights = whole_sums(into, self.weights)
        return Hypergraph.of(self.net_of_pin, into[self.pins.indices], self.costs, weights)


def whole_sums(index: Ints, values: Ints) -> Ints:
    return sum_by(index, values, 0).astype(np.intp)
