import io
import math
from dataclasses import replace

import matplotlib
import networkx as nx
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text

from distopt.report.figures import panels
from distopt.report.figures.panel import house_style
from distopt.result import Progress, TotalValue

pytestmark = pytest.mark.filterwarnings("error", "ignore:Glyph .* missing")


@pytest.fixture(autouse=True)
def _no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def drawn(result, title):
    [panel] = [p for group in panels(result).values() for p in group if p.title == title]
    with house_style():
        panel.draw(figure := Figure())
    figure.draw_without_rendering()
    return figure


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def test_plot_holds_every_panel_and_leaves_the_settings_alone(result):
    settings = dict(matplotlib.rcParams)
    figure = result.plot()
    titles = ["Errors", "Objective", "Queues", "Sums and prices", "feeder", "Disagreement", "Hosts"]
    assert [axes.figure.get_suptitle() for axes in figure.axes if axes.get_yscale() == "log"] == [
        "Errors"
    ]
    assert set(titles) <= set(texts(figure))
    assert pyplot.gcf() is figure
    assert dict(matplotlib.rcParams) == settings


def test_names_are_not_mathtext_when_the_user_saves_the_figure(awkward):
    figure = replace(awkward, history=[]).plot()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture := io.StringIO(), format="svg")
    assert picture.getvalue().count(r"$\frac{1$</text>") == 4  # a total, a host and a node twice


def test_errors_are_the_history_on_log_axes(result):
    [axes] = drawn(result, "Errors").axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    lines = {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
    assert lines["violation"] == [[record.slot, record.violation] for record in result.history]
    assert lines["gap"][0] == [10, pytest.approx(0.25 / 11.6)]
    assert lines["to final objective"][0] == [10, pytest.approx(0.882 / 12.482)]


def test_one_record_with_nothing_for_a_log_axis(make_result):
    result = make_result(history=[Progress(1, 0.0, 3.0, -math.inf, 0.0, math.inf, 0.0)])
    assert {"gap (none)", "violation (0)"} <= set(texts(drawn(result, "Errors")))
    assert drawn(result, "Objective").axes[0].lines[0].get_marker() == "o"
    assert drawn(result, "Queues").axes[0].get_ylim()[0] == 0


def test_a_wild_early_bound_does_not_flatten_the_objective(result):
    history = [replace(result.history[0], bound=-1e9), *result.history[1:]]
    low, high = drawn(replace(result, history=history), "Objective").axes[0].get_ylim()
    assert 10 < low < 11.6 < 12.5 < high < 14


def test_a_spike_in_a_long_total_stays_visible(make_result):
    sums = np.zeros(100_000)
    sums[54_321] = 7
    result = make_result(totals={"t": TotalValue("at_most", np.array(math.inf), sums)}, prices={})
    line = drawn(result, "t").axes[0].lines[0]
    assert len(line.get_xdata()) < 5000
    assert line.get_xdata()[line.get_ydata().argmax()] == pytest.approx(54_321, abs=100)


def test_room_is_measured_on_the_right_side_of_each_bound(make_result):
    senses = ["at_most", "at_least", "equals"] * 4
    totals = {str(i): TotalValue(s, np.array(10.0), np.array(8.0)) for i, s in enumerate(senses)}
    room = drawn(make_result(totals=totals, prices={}), "All 12 totals").axes[0].lines[0]
    assert room.get_ydata()[::2].tolist() == [-0.2] * 8 + [0.2] * 4


def test_nodes_are_coloured_by_disagreement_and_by_host(result):
    dots = drawn(result, "Disagreement").axes[0].collections[-1]
    assert dots.get_array().tolist() == sorted(result.disagreement.values())
    hosts = drawn(result, "Hosts")
    _, owners, relays = hosts.axes[0].collections
    assert np.unique(owners.get_facecolor(), axis=0, return_counts=True)[1].tolist() == [3, 2]
    assert len(relays.get_offsets()) == 1
    assert {"3 on host-0", "3 on host-1"} <= set(texts(hosts))


def test_on_one_host_the_processes_are_shown(make_result):
    assert "2 on process 100" in texts(drawn(make_result(nx.path_graph(16), hosts=1), "Hosts"))


def test_a_graph_of_one_node(make_result):
    assert "only" in texts(drawn(make_result(nx.empty_graph(["only"])), "Disagreement"))
