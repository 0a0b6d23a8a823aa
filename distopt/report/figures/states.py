"""Backlogs and other States over time, with those of one name in one figure."""

from collections import defaultdict
from functools import partial

import numpy as np

from distopt.arrays import Floats
from distopt.record import Record, StateHistory, Value
from distopt.report.figures.panel import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    Canvas,
    Panel,
    drawable,
    legend_above,
)
from distopt.report.wording import shown
from distopt.topology.messages import counted

_MOST_NAMES = 4  # past this, names are likely to be one for each node
_MOST_LINES = 60


def states_panels(result: Record) -> list[Panel]:
    panels = []
    for is_queue, kind in [(True, "Backlogs"), (False, "States")]:
        named: dict[str, list[StateHistory]] = defaultdict(list)
        for own in result.states.values():
            for name, state in own.items():
                if state.is_queue == is_queue:
                    named[f"{kind}: {shown(name)}"].append(state)
        if len(named) > _MOST_NAMES:
            named = {kind: [state for own in named.values() for state in own]}
        panels += [Panel(title, _caption(own), partial(_draw, own)) for title, own in named.items()]
    return panels


def _slots(states: list[StateHistory]) -> Value:
    return max((state.slots for state in states), key=len)


def _padded(state: StateHistory, count: int) -> Floats:
    """A node that was added later has only the last of the slots."""
    values = state.values.reshape(len(state.slots), -1)
    return np.r_[np.full((count - len(values), values.shape[1]), np.nan), values]


def _caption(states: list[StateHistory]) -> str:
    count = sum(state.average.size for state in states)
    caption = f"A line for each of {counted(count, 'value')}"
    if count > _MOST_LINES:
        caption = f"The {_MOST_LINES} of {count:,} values that end furthest from 0"
    caption += f", at {counted(len(_slots(states)), 'slot')} of the run."
    if any(state.grows for state in states):
        caption += " Those in orange grow without end: the load cannot be carried."
    return caption


def _draw(states: list[StateHistory], figure: Canvas) -> None:
    slots = _slots(states)
    lines: Floats = drawable(np.hstack([_padded(state, len(slots)) for state in states]))
    grows = np.concatenate([np.full(state.average.size, state.grows) for state in states])
    drawn = np.argsort(-np.abs(lines[-1]), kind="stable")[:_MOST_LINES]
    axes = figure.add_subplot(xlabel="slot")
    is_many = len(drawn) > 1
    for is_growing, colour, label in [
        (False, GREY if is_many else BLUE, "each"),
        (True, ORANGE, "growing"),
    ]:
        if len(own := drawn[grows[drawn] == is_growing]):
            first, *_ = axes.plot(
                slots, lines[:, own], color=colour, linewidth=0.8 if is_many else 1.2
            )
            first.set_label(label)
    if is_many:
        axes.plot(slots, np.nanmean(lines, axis=1), color=INK, label="mean")
        legend_above(axes)
    axes.set_xlim(left=0)
    axes.locator_params("x", integer=True, nbins=6)
