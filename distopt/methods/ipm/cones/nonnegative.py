"""Inequalities: s ≥ 0 and z ≥ 0."""

import numpy as np

from distopt.arrays import Floats
from distopt.methods.ipm.cones.cone import Cone, step_before


class Nonnegative(Cone):
    def __init__(self, size: int) -> None:
        self.size, self.degree, self.member = size, size, np.arange(size)
        self.pattern = self.member, self.member

    def centre(self) -> Floats:
        return np.ones(self.size)

    def linearise(self, s: Floats, z: Floats) -> Floats:
        self._s, self._H, self.shadow = s, s / z, 1 / z
        return -self._H

    def times(self, dz: Floats) -> Floats:
        return self._H * dz

    def correction(self, ds: Floats, dz: Floats) -> Floats:
        return ds * dz * self.shadow

    def longest_step(self, ds: Floats, dz: Floats, most: float) -> float:
        return step_before(np.minimum(ds / self._s, dz * self.shadow), most)
