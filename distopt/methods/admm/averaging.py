"""ADMM where messages can be lost or late. Halpern's steps need both ends of a link in time."""

from typing import Any, ClassVar

import numpy as np

from distopt.arrays import Flags, Floats
from distopt.methods.delivery.mail import Mail
from distopt.methods.part import Part, Site
from distopt.model.spaces import Space

# The mean gives slot k a weight of about k². A plain one lags too far behind a smooth problem.
_RECENCY = 3


class Averaging(Part):
    """An end moves only when a new message comes, and then halfway to it: z ← (z + T(z)) / 2.

    On a linear program that circles the answer, so a restart is from the mean of its slots.
    """

    SECTION, IS_OPTIONAL = "nodes", True
    STATE: ClassVar[dict[str, Space | None]] = {"mean_z": Space.END}

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._is_in_use = site.find(Mail).is_lossy
        self.mean_z = np.zeros(len(self.layout.end_entry))

    def state(self) -> dict[str, Any]:
        return super().state() if self._is_in_use else {}

    def step(self, z: Floats, image: Floats, is_new: Flags, age: int) -> Floats:
        z = np.where(is_new, (z + image) / 2, z)
        share = min(_RECENCY / age, 1.0)
        self.mean_z = (1 - share) * self.mean_z + share * z
        return z
