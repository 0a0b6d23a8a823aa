import io
import math
import re
import sys

import numpy as np
import pytest

from distopt.report.display import Log
from distopt.report.pace import Pace
from distopt.report.progress import open_display
from distopt.result import Progress

HIDE_CURSOR, SHOW_CURSOR = "\x1b[?25l", "\x1b[?25h"


class Screen(io.StringIO):
    def isatty(self):
        return True

    def text(self):
        return re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", self.getvalue())


@pytest.fixture
def attach_screen(monkeypatch):
    """Called from the test, since pytest sets sys.stderr again after the fixtures."""

    def attach(term="xterm"):
        for name in ("TTY_COMPATIBLE", "TTY_INTERACTIVE", "FORCE_COLOR"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("TERM", term)
        monkeypatch.setenv("COLUMNS", "100")
        monkeypatch.setattr(sys, "stderr", Screen())
        return sys.stderr

    return attach


def play(result, verbose=True):
    with open_display(verbose) as display:
        display.stage("Compiling [bold]6[/red] nodes\x1b]0;title\x07")
        display.begin(1000, 1e-2, None)
        for record in result.history:
            display.tick(record.slot - 1)
            display.record(record)
        display.finish(result)


def record(slot, error):
    return Progress(slot, 0.0, 1.0, -math.inf, error, 0.0, 1.0)


def test_a_quiet_run_prints_nothing(result, capsys):
    play(result, verbose=False)
    assert capsys.readouterr() == ("", "")


def test_a_log_has_the_first_and_last_records_and_then_the_summary(result, capsys):
    play(result)
    out, err = capsys.readouterr()
    assert out == ""
    assert all(line.isprintable() for line in err.split("\n"))
    lines, summary = (part.splitlines() for part in err.split("optimal after"))
    assert "Compiling [bold]6[/red] nodes" in lines[0]
    assert "slot 10  objective 11.6  bound 11.85  violation 1.0e-01  disagreement 4" in lines[1]
    assert "slot 500 " in lines[-1]
    assert any("price 0.75" in line for line in summary)


def test_a_single_record_is_logged_once(infeasible, capsys):
    play(infeasible)
    assert capsys.readouterr().err.count("slot 0  objective inf  bound none") == 1


@pytest.mark.parametrize("slots_between_checks", [1, 10**6])
def test_an_hour_of_log_is_neither_a_flood_nor_silent(slots_between_checks):
    now, stream = 0.0, io.StringIO()
    log = Log(stream, clock=lambda: now)
    log.begin(10**6, 0, None)
    for slot in range(1, 7201):
        now = slot / 2
        log.tick(slot)
        if slot % slots_between_checks == 0:
            log.record(record(slot, 1.0))
    slots = [int(slot) for slot in re.findall(r"slot (\d+)", stream.getvalue())]
    assert len(slots) < 150
    assert np.diff([0, *slots, 7200]).max() <= 120
    assert "2 slots/s  up to 6 days left (slot limit)" in stream.getvalue()


def test_a_broken_pipe_does_not_end_the_run(result, monkeypatch):
    class Broken(io.StringIO):
        attempts = 0

        def write(self, text):
            self.attempts += 1
            raise BrokenPipeError

    monkeypatch.setattr(sys, "stderr", stream := Broken())
    play(result)
    assert stream.attempts >= 4


def test_a_terminal_gets_live_progress_and_names_stay_text(result, capsys, attach_screen):
    screen = attach_screen()
    play(result)
    assert r"Compiling [bold]6[/red] nodes\x1b]0;title\x07" in screen.text()
    for phrase in ("slot 500 of at most 1,000", "objective 12.482", "slots/s", "left ("):
        assert phrase in screen.text()
    assert "optimal after 500 slots" in screen.getvalue().split(SHOW_CURSOR)[-1]
    assert capsys.readouterr().out == ""


def test_a_terminal_is_restored_after_an_error_and_a_pipe_keeps_its_output(capsys, attach_screen):
    screen = attach_screen()
    with pytest.raises(KeyboardInterrupt), open_display(True):
        print("from a callback")
        raise KeyboardInterrupt
    assert 0 <= screen.getvalue().rfind(HIDE_CURSOR) < screen.getvalue().rfind(SHOW_CURSOR)
    assert sys.stderr is screen
    assert capsys.readouterr().out == "from a callback\n"


def test_a_dumb_terminal_gets_plain_lines(result, attach_screen):
    screen = attach_screen("dumb")
    play(result)
    assert "slot 10 " in screen.getvalue()
    assert "\x1b" not in screen.getvalue()


def forecast(error_at, tol=1e-4, max_slots=10**6, time_limit=None):
    """After 1,000 slots at 100 a second."""
    pace = Pace(max_slots, tol, time_limit, now=0)
    for slot in range(1, 1001):
        pace.observe(record(slot, error_at(slot)), now=slot / 100)
    return pace.forecast(now=10)


@pytest.mark.parametrize(
    ("error_at", "seconds"), [(lambda t: 10 ** (-t / 500), 10), (lambda t: 1 / t, 90)]
)
def test_the_trend_is_followed_to_the_tolerance(error_at, seconds):
    assert forecast(error_at).basis == "trend"
    assert forecast(error_at).seconds == pytest.approx(seconds)


@pytest.mark.parametrize(
    "error_at", [lambda t: 0.5, lambda t: t, lambda t: 2 + math.sin(t), lambda t: math.nan]
)
def test_without_a_trend_only_the_limit_is_promised(error_at):
    assert str(forecast(error_at, max_slots=7000)) == "up to 1 min 0 s left (slot limit)"


def test_the_nearest_end_wins():
    assert str(forecast(lambda t: 1 / t, time_limit=25)) == "up to 15 s left (time limit)"
    assert forecast(lambda t: 1 / t, max_slots=2000).basis == "slot limit"
    assert forecast(lambda t: 1 / t, tol=0).basis == "slot limit"


def test_the_rate_survives_a_resumed_run_and_a_recovery():
    pace = Pace(10**6, 0, None, now=0)
    pace.advance(50_000, now=1)
    assert pace.rate is None
    pace.advance(50_100, now=2)
    assert pace.rate == 100
    pace.advance(50_050, now=30)
    pace.advance(50_100, now=31)
    assert pace.rate == 50


def test_a_long_start_up_does_not_thin_out_the_first_lines():
    now, stream = 0.0, io.StringIO()
    log = Log(stream, clock=lambda: now)
    now = 600.0
    log.begin(100, 0, None)
    for slot in (1, 2, 3):
        now += 1
        log.record(record(slot, 1.0))
    assert re.findall(r"slot (\d+)", stream.getvalue()) == ["1", "2", "3"]
