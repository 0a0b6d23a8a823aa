"""What the driver keeps of a run's past, in a size that does not grow with it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from distopt.arrays import Floats, Ints
from distopt.model.plan import Plan
from distopt.model.regime import trace_stride
from distopt.record import Progress
from distopt.runtime.leader import Standing

_MOST_RECORDS = 1000


def progress_of(plan: Plan, standing: Standing, seconds: float) -> Progress:
    sign, reading = -1.0 if plan.maximize else 1.0, standing.reading
    assert reading is not None
    return Progress(
        standing.slot,
        seconds,
        sign * reading.value,
        sign * standing.bound,
        reading.violation,
        reading.disagreement,
        reading.queue_norm,
    )


def with_record(history: list[Progress], record: Progress) -> list[Progress]:
    kept = history[:-1] if history and history[-1].slot == record.slot else history
    return [*(kept[::2] if len(kept) >= _MOST_RECORDS else kept), record]


@dataclass(frozen=True)
class Trace:
    """The States at the start of evenly spaced slots."""

    slots: Ints = field(default_factory=lambda: np.zeros(0, np.intp))
    # By slot and then entry: its value, and what the run had spared of it.
    table: Floats = field(default_factory=lambda: np.zeros((0, 0, 2)))

    def with_samples(self, samples: Sequence[tuple[int, Floats]], length: int) -> "Trace":
        if not samples:
            return self
        new_slots, new = zip(*samples, strict=True)
        slots = np.r_[self.slots, new_slots]
        table = np.concatenate([self.table, new]) if len(self.slots) else np.array(new)
        is_kept = slots % trace_stride(int(slots[-1]), length) == 0
        return Trace(slots[is_kept], table[is_kept])
