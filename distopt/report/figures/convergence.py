"""How the errors, the objective and the queues moved from slot to slot."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from distopt.arrays import Floats
from distopt.methods import METHODS
from distopt.record import Progress, Record
from distopt.report.facts import gap
from distopt.report.figures.panel import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Canvas,
    Panel,
    drawable,
    label_plainly,
    legend_above,
)

_ROUNDING = 1e-14  # a smaller relative error is as good as 0


def convergence_panels(result: Record) -> list[Panel]:
    history = [record for record in result.history if record.slot > 0]
    if not history:
        return []
    captions = METHODS[result.method].captions
    panel = partial(Panel, width=3.9, height=2.9)  # three to a row
    panels = [
        panel(
            "Errors",
            "All are relative. The gap runs from the objective to the proven bound. A line breaks "
            "where its error is 0 or not known.",
            partial(_draw_errors, history),
        ),
        panel(
            "Objective",
            "No feasible point is better than the bound. The objective can be, while constraints "
            "are still violated." + (captions.on_common_values if result.common else ""),
            partial(_draw_objective, history),
        ),
        panel(captions.queues_title, captions.queues, partial(_draw_queues, history)),
    ]
    # Beside real backlogs, virtual queues that stay empty would only mislead.
    return panels[:-1] if result.states and not any(r.queue_norm for r in history) else panels


def _draw_errors(history: list[Progress], figure: Canvas) -> None:
    axes = _log_slot_axes(figure, history)
    values = drawable([record.value for record in history])
    series = {
        "gap": (drawable([gap(record) for record in history]), BLUE),
        "violation": (drawable([record.violation for record in history]), ORANGE),
        "disagreement": (drawable([record.disagreement for record in history]), GREEN),
        # Most checks prove no bound, so this is often the only sign of the objective settling.
        "to final objective": (abs(values - values[-1]) / max(1, abs(values[-1])), GREY),
    }
    visible = [e for errors, _ in series.values() for e in errors if e > _ROUNDING] or [1.0]
    axes.set_yscale("log")
    axes.set_ylim(_decades(min(visible) / 1.2, max(visible) * 1.2))
    label_plainly(axes.yaxis)
    for name, (errors, colour) in series.items():
        note = "" if (errors > _ROUNDING).any() else " (none)" if np.isnan(errors).all() else " (0)"
        _line(axes, history, np.where(errors > _ROUNDING, errors, np.nan), colour, name + note)
    legend_above(axes)


def _draw_objective(history: list[Progress], figure: Canvas) -> None:
    axes = _log_slot_axes(figure, history)
    values = drawable([record.value for record in history])
    bounds = drawable([record.bound for record in history])
    _line(axes, history, values, BLUE, "objective")
    label = "bound (none)" if np.isnan(bounds).all() else "bound"
    _line(axes, history, bounds, ORANGE, label, linestyle="--")
    # An early bound can be far enough off to flatten all that matters.
    framed = np.append(values, bounds[len(bounds) // 2 :])
    framed = framed[~np.isnan(framed)]
    if framed.size and (spread := np.ptp(framed)) > 1e-9 * np.abs(framed).max():
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, framed.min() - spread), min(high, framed.max() + spread))
    legend_above(axes)


def _draw_queues(history: list[Progress], figure: Canvas) -> None:
    axes = figure.add_subplot(xlabel="slot", ylabel="norm")
    _line(axes, history, drawable([record.queue_norm for record in history]), BLUE, "norm")
    axes.update_datalim([(0, 0)])
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.locator_params("x", integer=True, nbins=6)


def _log_slot_axes(figure: Canvas, history: list[Progress]) -> Axes:
    axes = figure.add_subplot(xscale="log", xlabel="slot")
    first, last = history[0].slot, history[-1].slot
    low, high = _decades(first, last)
    axes.set_xlim(low / 1.1, 1.1 * (last if last >= 10 * low else max(high, 10 * low)))
    label_plainly(axes.xaxis)
    return axes


def _decades(low: float, high: float) -> tuple[float, float]:
    """The powers of ten either side, so that a log axis always has two labels."""
    return 10.0 ** math.floor(math.log10(low)), 10.0 ** math.ceil(math.log10(high))


def _line(
    axes: Axes, history: list[Progress], values: Floats, colour: str, label: str, **style: Any
) -> None:
    # A point with no neighbour would be invisible without a marker.
    known = np.pad(~np.isnan(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    if alone.any():
        style |= {"marker": "o", "markersize": 3.5, "markevery": alone.tolist()}
    axes.plot([record.slot for record in history], values, color=colour, label=label, **style)
