"""Whether Queues grow without end. It is judged from one run, and so is evidence and no proof."""

from typing import NamedTuple

import numpy as np

from distopt.arrays import Flags, Floats, Ints

_FEWEST_SLOTS = 100
_LEFT_OUT = 0.25  # of the run, in which queues fill from empty
# A backlog's mean over each of so many stretches must rise by so many standard errors, which one
# that wanders freely, as at a load of exactly 100%, seldom does.
_STRETCHES, _STANDARD_ERRORS = 24, 3.0
_STILL_RISING = 1 / 3  # of its mean rate, in the last third
# Queues are judged together, since they pass their backlog around: those that rise by these shares
# of the fastest's rate.
_SHARES = (0.1, 0.5)
_ROUNDING = 1e-6  # of the backlog: a solver's error in every slot adds up too
_MOST_SPARED = 0.5  # of the growth, or it is only the cost that holds their service back
_MOST_PASSED_ON = 0.5  # of what was spared, or that was no real relief


class Growth(NamedTuple):
    entries: Flags
    rate: float  # of their sum, in a slot
    is_endless: bool  # or else they are still filling


def find_growth(
    slots: Ints, values: Floats, spared: Floats, is_queue: Flags, relief: Floats, burden: float
) -> Growth | None:
    """The tables have a row for each of ``slots``, and a column for each entry of the States.

    methods/dpp/trials.py says what is spared, and measures its relief and its burden.
    """
    if not (is_long_enough(slots) and is_queue.any()):
        return None
    stretches = np.array_split(_judged(slots), _STRETCHES)
    times, values, spared = (
        np.array([own[stretch].mean(axis=0) for stretch in stretches])
        for own in (slots, values, spared)
    )
    rates = (values[-1] - values[0]) / (times[-1] - times[0]) * is_queue
    filling = None
    for share in _SHARES:
        entries = rates > share * max(rates.max(), 0.0)
        if entries.any() and _rises_steadily(times, values[:, entries].sum(axis=1)):
            rate, held_back = float(rates[entries].sum()), (spared[-1] - spared[0])[entries].sum()
            is_passed_on = burden > _MOST_PASSED_ON * abs(relief[entries].sum())
            if is_passed_on or held_back <= _MOST_SPARED * rate * (times[-1] - times[0]):
                return Growth(entries, rate, is_endless=True)
            filling = filling or Growth(entries, rate, is_endless=False)
    return filling


def is_long_enough(slots: Ints) -> bool:
    return bool(slots[-1] >= _FEWEST_SLOTS and len(_judged(slots)) >= _STRETCHES)


def _judged(slots: Ints) -> Ints:
    return np.flatnonzero(slots >= _LEFT_OUT * slots[-1])


def _rises_steadily(times: Floats, backlog: Floats) -> bool:
    slopes = np.diff(backlog) / np.diff(times)
    error = slopes.std(ddof=1) / len(slopes) ** 0.5
    return bool(
        slopes.mean() > max(_STANDARD_ERRORS * error, _ROUNDING * backlog[-1] / times[-1])
        and slopes[-len(slopes) // 3 :].mean() >= _STILL_RISING * slopes.mean()
    )
