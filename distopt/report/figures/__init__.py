"""The figures of a result. The page shows each panel alone; `overview` sets them in a grid."""

from itertools import chain

from matplotlib.figure import Figure

from distopt.record import Record
from distopt.report.facts import outcome
from distopt.report.figures.convergence import convergence_panels
from distopt.report.figures.network import network_panels
from distopt.report.figures.panel import HEIGHT, WIDTH, Panel, house_style
from distopt.report.figures.states import states_panels
from distopt.report.figures.totals import totals_panels


def panels(result: Record) -> dict[str, list[Panel]]:
    return {
        "states": states_panels(result),
        "convergence": convergence_panels(result),
        "totals": totals_panels(result),
        "graph": network_panels(result),
    }


def overview(result: Record) -> Figure:
    from matplotlib import pyplot  # so that pyplot.show() and notebooks know of the figure

    every = list(chain.from_iterable(panels(result).values()))
    rows = [every[i : i + 3] for i in range(0, len(every), 3)]
    if len(rows) > 1 and len(rows[-1]) == 1:  # keep the two graphs side by side
        rows[-1].insert(0, rows[-2].pop())
    with house_style():
        figure = pyplot.figure(figsize=(2.7 * WIDTH, 0.5 + len(rows) * (HEIGHT + 0.6)))
        figure.suptitle(outcome(result), fontsize=14)
        for band, row in zip(figure.subfigures(len(rows), squeeze=False).flat, rows, strict=True):
            cells = band.subfigures(1, len(row), squeeze=False).flat
            for cell, panel in zip(cells, row, strict=True):
                cell.suptitle(panel.title, fontweight="bold", fontsize=11)
                panel.draw(cell)
    return figure
