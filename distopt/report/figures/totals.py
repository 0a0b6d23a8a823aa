"""Each total against its bound, with its price."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from distopt.arrays import Floats
from distopt.limits import NO_LIMIT
from distopt.record import Record
from distopt.report.facts import excess, price_of, totals_by_interest
from distopt.report.figures.panel import (
    BLUE,
    GREEN,
    HEIGHT,
    INK,
    ORANGE,
    PALE,
    Canvas,
    Panel,
    drawable,
    legend_above,
)
from distopt.report.wording import SENSES, number, shown

_MAX_BARS, _MAX_PROFILES = 10, 4
_ROW_INCHES = 0.45
_DENSE = 1000  # entries


def totals_panels(result: Record) -> list[Panel]:
    ranked = totals_by_interest(result)
    scalars = [name for name in ranked if np.size(result.totals[name].value) == 1]
    arrays = [name for name in ranked if np.size(result.totals[name].value) > 1]
    panels = []
    if bars := scalars[:_MAX_BARS]:
        title = "Sums and prices"
        if len(scalars) > len(bars):
            title = f"The {len(bars)} highest prices of {len(scalars):,}"
        caption = "Each bar is a sum, on a scale of its own. The dark mark is its bound."
        height = min(_ROW_INCHES * (len(bars) + 1), HEIGHT + 0.6)
        panels.append(Panel(title, caption, partial(_draw_bars, result, bars), height))
    for name in arrays[:_MAX_PROFILES]:
        caption = "The sum and the price of each entry."
        dense = np.size(result.totals[name].value) > _DENSE
        panels.append(
            Panel(shown(name), caption, partial(_draw_profile, result, name), dense=dense)
        )
    if len(scalars) > _MAX_BARS or len(arrays) > _MAX_PROFILES:
        title = f"All {len(ranked):,} totals"
        caption = "Every entry, the tightest first. Room is relative, and below 0 is a violation."
        dense = sum(np.size(total.value) for total in result.totals.values()) > _DENSE
        panels.append(Panel(title, caption, partial(_draw_all, result), HEIGHT + 0.6, dense))
    return panels


def _draw_bars(result: Record, names: list[str], figure: Canvas) -> None:
    totals = [result.totals[name] for name in names]
    values = drawable([np.asarray(total.value).item() for total in totals])
    bounds = drawable([np.asarray(total.bound).item() for total in totals])
    prices = drawable([price_of(result, name).item() for name in names])
    # Beside a bound of 0, a sum of 1e-9 should look like nothing.
    scales = np.fmax(abs(values), np.where(abs(bounds) > 0, abs(bounds), 1))
    rows = np.arange(len(names))

    sums, costs = figure.subplots(1, 2, width_ratios=[3.5, 1], sharey=True)
    sums.set(xlim=(-1.02 if (np.fmin(values, bounds) < -0.01 * scales).any() else 0, 1.02))
    # Few bars in a tall figure keep their thickness.
    spare = max(figure.bbox.height / figure.dpi / _ROW_INCHES - 1 - len(names), 0) / 2
    sums.set(ylim=(len(names) - 0.7 + spare, -0.7 - spare))
    sums.barh(rows, 2, 0.24, left=-1, color=PALE)
    sums.barh(rows, np.nan_to_num(values / scales), 0.24, color=BLUE)
    sums.vlines(bounds / scales, rows - 0.2, rows + 0.2, color=INK, linewidth=2.2)
    costs.barh(rows, np.nan_to_num(prices), 0.24, color=GREEN)
    for row, (name, total) in enumerate(zip(names, totals, strict=True)):
        bound = number(np.asarray(total.bound).item(), 4)
        _write_above(sums, row, shown(name, 20), "left")
        _write_above(sums, row, f"{number(values[row], 4)}, {SENSES[total.sense]} {bound}", "right")
        _write_above(costs, row, f"price {number(prices[row], 4)}", "left")
    sums.set_axis_off()
    costs.set_axis_off()


def _write_above(axes: Axes, row: int, text: str, side: str) -> None:
    across = axes.get_yaxis_transform()
    axes.text(float(side == "right"), row - 0.3, text, transform=across, ha=side, fontsize=8.5)


def _draw_profile(result: Record, name: str, figure: Canvas) -> None:
    total = result.totals[name]
    shape = np.shape(total.value)
    sums = _above_prices(
        figure, price_of(result, name), "entry" + ", row by row" * (len(shape) > 1)
    )
    _steps(sums, total.value, BLUE, "sum")
    bound = np.broadcast_to(total.bound, shape)
    bound = np.where(abs(bound) < NO_LIMIT, bound, np.nan)
    _steps(sums, bound, ORANGE, SENSES[total.sense], filled=False)
    legend_above(sums)


def _draw_all(result: Record, figure: Canvas) -> None:
    room = -np.concatenate([excess(total).ravel() for total in result.totals.values()])
    prices = np.concatenate([price_of(result, name).ravel() for name in result.totals])
    order = np.lexsort((-abs(prices), room.round(3)))
    axes = _above_prices(figure, prices[order], "entries, the tightest first")
    _steps(axes, room[order], BLUE, "room")
    axes.axhline(0, color=ORANGE, linestyle="--", label="bound")
    legend_above(axes)


def _above_prices(figure: Canvas, prices: Floats, across: str) -> Axes:
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    _steps(lower, prices, GREEN, "price")
    lower.set(xlabel=across, ylabel="price", xlim=(-0.5, prices.size - 0.5))
    lower.locator_params("x", integer=True, nbins=6)
    return upper


def _steps(axes: Axes, values: Floats, colour: str, label: str, filled: bool = True) -> None:
    heights = drawable(values).ravel()
    edges = np.arange(heights.size + 1) - 0.5
    if heights.size > 2 * _DENSE:
        # There are more entries than pixels, so draw the extremes of each run of them.
        starts = np.linspace(0, heights.size, _DENSE, endpoint=False).astype(int)
        extremes = [np.fmin.reduceat(heights, starts), np.fmax.reduceat(heights, starts)]
        edges = np.linspace(edges[0], edges[-1], 2 * _DENSE + 1)
        heights = np.column_stack(extremes).ravel()
    x, y = edges.repeat(2)[1:-1], heights.repeat(2)
    axes.plot(x, y, "-" if filled else "--", color=colour, label=label, linewidth=1.4)
    if filled:
        axes.fill_between(x, y, color=colour, alpha=0.15, linewidth=0)
