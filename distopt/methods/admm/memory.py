"""What node 1 remembers of an ADMM run."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from distopt.methods.memory import Memory, optional


@dataclass
class AdmmMemory(Memory):
    first_rho: float = 1.0
    cold_costs: tuple[float, ...] = optional(())  # from the last cold start's first slot
    # For restarts.py.
    epoch_start: int = 0
    last_residual: float = np.inf
    # For stopping.py.
    full_check_slot: int = 0  # of the last one
    full_check_error: float = 1.0  # the estimated error that will call for the next
    calm_slot: int = 0  # when the estimate was first good enough, and then when it was noted
    bound_at_no_prices: float | None = None
    # For rays.py.
    ray_slot: int = 0
    ray: str = ""  # once one is proven, what remains is whether any point is feasible

    @property
    def can_start_warm(self) -> bool:
        return not self.ray

    def inherit(self, previous: Self) -> None:
        super().inherit(previous)
        self.first_rho, self.cold_costs = previous.first_rho, previous.cold_costs

    def forget_proofs(self) -> None:
        super().forget_proofs()
        self.bound_at_no_prices = None
