"""What node 1 remembers between checks, and from one solve to the next."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

# Of the costs' coefficients: a smaller cost is no guide to their size.
LEAST_COST = 1e-6
# How long a warm start is given, in multiples of the cold one's slots. Most slow ones are done by
# then, and one that starts over takes about three times as long as a cold one in all.
_PATIENCE = 2
# The last cold start says little of other data. There, a run with no digit right after the slots in
# which most cold ones finish is no better off than a new one, given a few times as many.
_NO_DIGIT, _TRIAL_SLOTS, _TRIALS_LEFT = 0.1, 100, 4


def optional(default: Any) -> Any:
    """For a number or tuple of a `Memory` that a checkpoint may lack."""
    return field(default=default, metadata={"section": "optional"})


@dataclass
class Memory:
    """All that a control keeps between checks. Plain numbers, as a checkpoint needs.

    Other than ``next_check``, its slots are ages: they count from ``began``.
    """

    next_check: int = 1
    bound: float = -np.inf  # the best proven so far
    coefficients: float = 1.0  # the sum over nodes of the largest number in the cost
    curvature: float = 0.0  # and of the largest in its quadratic part
    first_cost_size: float = 0.0  # Σ|f| in the first slot
    # For spotting infeasibility: the state of things at the last look.
    looked_slot: int = 0
    looked_breach: float = np.inf
    began: int = optional(0)  # the slot after which the method last started
    is_warm: bool = optional(False)
    has_new_data: bool = optional(False)
    # From a cold start to the first status, which may take several solves that end at a limit.
    cold_slots: int = optional(0)
    earlier_slots: int = optional(0)  # those of them before this solve
    has_had_status: bool = optional(False)

    @property
    def can_start_warm(self) -> bool:
        """Whether the nodes' state is of use to a solve with other data."""
        return True

    def cost_scale(self, cost_size: float = 0.0) -> float:
        return max(cost_size, self.first_cost_size, LEAST_COST * self.coefficients)

    def inherit(self, previous: Self) -> None:
        self.is_warm, self.has_had_status = True, previous.has_had_status
        self.cold_slots = self.earlier_slots = previous.cold_slots

    def note_slots(self, age: int, has_status: bool) -> None:
        if not self.has_had_status:
            self.cold_slots, self.has_had_status = self.earlier_slots + age, has_status

    def is_overdue(self, age: int, slots_left: int, error: float) -> bool:
        """Whether a cold start looks the quicker way from here, and has the slots to finish."""
        is_late = age >= _PATIENCE * self.cold_slots and slots_left >= self.cold_slots
        is_lost = error > _NO_DIGIT and _TRIAL_SLOTS <= age <= slots_left / _TRIALS_LEFT
        reasons = self.has_had_status and is_late, self.has_new_data and is_lost
        return self.is_warm and any(reasons)

    def forget_proofs(self) -> None:
        self.bound = -np.inf
