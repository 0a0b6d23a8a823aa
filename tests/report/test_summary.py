import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from distopt.report import tables
from distopt.report.wording import duration, preview, shown
from distopt.result import TotalValue


def words(result):
    return " ".join(str(result).split())


def test_it_gives_status_answer_prices_and_time(result):
    for phrase in [
        "optimal after 500 slots of dpp with V = 100 Every error is under 0.01.",
        "objective 12.5 bound 12.4375 (gap 5.0e-03) violation 2.0e-03",
        "theta [0.5, -1.25, 2]",
        "power 13.19, at most 13.2, price 0.75",
        "feeder [3, 5, 5, 4], at most 5 price [0, 1.5, 0.25, 0]",
        "0 x = [0.63696, 0.26979]",
        "3.50 s: setup 1.50 s, slots 1.50 s, checks 0.38 s, snapshots 0.12 s",
        "6 processes on 2 hosts; 12,000 messages, 3.4 MB; 1 restart",
    ]:
        assert phrase in words(result)
    assert repr(result) == "<Result optimal: value=12.5, violation=0.002, slots=500>"


def test_the_gap_of_a_maximum_is_positive_too(result):
    assert "bound 12.625 (gap 1.0e-02)" in words(replace(result, bound=12.625))


def test_a_result_without_an_answer(infeasible):
    assert "objective inf bound none violation -" in words(infeasible)


def test_a_large_result_fits_a_screen_and_says_what_it_leaves_out(large):
    lines = str(large).splitlines()
    assert len(lines) <= 35
    assert max(map(len, lines)) <= 80
    assert f"totals {max(large.prices, key=large.prices.get)} " in words(large)
    for phrase in ("100,000 entries", "200 x 300", "295 more in result.totals", "3,994 more in"):
        assert phrase in words(large)


def test_names_cannot_steer_a_terminal(awkward):
    assert all(line.isprintable() for line in str(awkward).split("\n"))
    assert r"\x1b[2J\x07\r\n" in str(awkward)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (preview(np.array(-0.0)), "0"),
        (preview(np.array([1 + 2j])), "[1+2j]"),
        (preview(np.eye(2, dtype=bool)), "[[1, 0], [0, 1]]"),
        (preview(np.arange(10.0)), "[0, 1, 2, ...] (10 entries, 0 to 9)"),
        (preview(np.zeros((10**6, 0))), "[...] (1000000 x 0)"),
        (shown("worker-in-a-far-away-rack-17", 16), "worker-i...ck-17"),
        (duration(59.99), "1 min 0 s"),
        (duration(7260), "2 h 1 min"),
    ],
)
def test_wording(text, expected):
    assert text == expected


def test_a_quiet_run_loads_no_heavy_library():
    script = """
import sys, distopt.result, distopt.report.json_writing, distopt.report.json_reading
from distopt.report.progress import open_display

with open_display(False) as display:
    display.stage("Starting")
print(sorted({"cvxpy", "jinja2", "matplotlib", "networkx", "ray", "rich"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_estimates_of_other_nodes_variables_are_left_out(make_result):
    one = np.array(1.0)
    result = make_result(local={0: {"x": one, "x@1": one, "a@b": one}, 1: {"x": one, "x@0": one}})
    assert "local 0 x = 1; a@b = 1 1 x = 1 run" in words(result)


def test_the_tables_and_the_summary_agree_on_what_is_rounding(make_result):
    total = TotalValue("equals", np.array([0.0, 40.0]), np.array([7.1e-15, 40.0 + 7.1e-15]))
    result = make_result(
        totals={"flow": total},
        prices={"flow": np.array([3.0, 7.1e-15])},
        common={"theta": np.array([7.1e-15, 2.0])},
        local={0: {"x": np.array([1.0, -7.1e-15])}},
    )
    shown = [tables.totals_table(result), tables.common_table(result), tables.nodes_table(result)]
    assert "e-15" not in str(result) + repr(shown)
    assert shown[0].rows[0][1:] == ["0", "equal to 0", "0", "3"]
