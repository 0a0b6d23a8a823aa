"""What node 1 remembers of an interior-point run."""

from dataclasses import dataclass

import numpy as np

from distopt.methods.memory import Memory


@dataclass
class IpmMemory(Memory):
    best_error: float = np.inf  # relative, of the best point
    best_blur: float = np.inf
    # The nearest that it has come to an optimum or either certificate, and the steps since then.
    least_as_infeasible: float = np.inf
    least_as_unbounded: float = np.inf
    idle_steps: int = 0
    ray: str = ""  # once one is proven, what remains is whether any point is feasible
    has_ended: bool = False
    is_mended: bool = False  # how the best point was reported when it passed

    @property
    def can_start_warm(self) -> bool:
        """A point near the boundary is a poor start, so only a run that was cut short goes on."""
        return not self.has_ended
