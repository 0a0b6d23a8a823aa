"""What node 1 remembers of an interior-point run."""

from dataclasses import dataclass

import numpy as np

from distopt.methods.memory import Memory, optional


@dataclass
class IpmMemory(Memory):
    # At the last step.
    mu: float = 1.0
    tau: float = 1.0
    miss: float = 0.0  # or 0 if there is no going on from there
    # Of the best point so far.
    best_rank: float = np.inf
    best_error: float = np.inf
    best_bound: float = -np.inf  # by its residuals' sizes, which may overlook a faint slope
    best_is_clear: bool = False  # whether nothing else casts doubt on that,
    best_is_fair: bool = False  # or at least nothing that a stalled run need mind
    is_mended: bool = False  # whether it was, when it passed
    # The least that the residual of each certificate has been.
    as_infeasible: float = np.inf
    as_unbounded: float = np.inf
    # Since those or the rank last fell, and of them, the last few that got nowhere along the path.
    idle_steps: int = 0
    failed_steps: int = 0
    before_idling: tuple[float, ...] = optional(())  # the three then, since short steps add up
    # Whether any point is feasible is settled by a run with no cost.
    with_cost: bool = True
    ray: str = ""  # the reason for that run, if it is a direction of endless descent
    has_looked: bool = False  # whether one is over, and found no certificate
    status: str = ""  # once it has one

    @property
    def can_start_warm(self) -> bool:
        return self.with_cost and self.status in ("", "optimal")
