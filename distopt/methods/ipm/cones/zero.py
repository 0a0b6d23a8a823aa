"""Equalities: s = 0, and z is free."""

import numpy as np

from distopt.arrays import Floats
from distopt.methods.ipm.cones.cone import Cone


class Zero(Cone):
    def __init__(self, size: int) -> None:
        self.size, self.degree, self.member = size, 0, np.arange(size)
        self.pattern = self.member[:0], self.member[:0]
        self.shadow = np.zeros(size)

    def centre(self) -> Floats:
        return np.zeros(self.size)

    def linearise(self, s: Floats, z: Floats) -> Floats:
        return np.zeros(0)

    def times(self, dz: Floats) -> Floats:
        return np.zeros(self.size)

    def correction(self, ds: Floats, dz: Floats) -> Floats:
        return np.zeros(self.size)

    def longest_step(self, ds: Floats, dz: Floats, most: float) -> float:
        return most
