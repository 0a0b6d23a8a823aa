"""How long the driver waits, on a clock that the test moves."""

import pytest

from distopt.cluster import deadlines
from distopt.cluster.deadlines import Deadlines


@pytest.fixture
def turn(monkeypatch):
    """Waits for calls that take these seconds. Gives those that ended, and the seconds waited."""
    now, waiting = [0.0], Deadlines()
    monkeypatch.setattr(deadlines, "monotonic", lambda: now[0])

    def wait(*seconds, relays=(), patience=0.1):
        now[0] = 0.0

        def ended(calls, wanted, limit):
            now[0] = max(now[0], min(sorted(calls)[wanted - 1], now[0] + limit))
            return [own for own in calls if own <= now[0]][:wanted]

        return waiting.wait(ended, list(seconds), [*relays, *seconds], patience), now[0]

    return wait


def test_a_laggard_gets_as_long_again_as_the_first_and_twice_the_patience(turn):
    assert turn(0.5, 1.1, 9) == ([0.5, 1.1], pytest.approx(1.2))


def test_work_that_is_slow_for_all_is_waited_for(turn):
    assert turn(30, 40) == ([30, 40], 40)


def test_a_relay_does_not_set_the_pace(turn):
    assert turn(0.6, 0.7, relays=[0.1]) == ([0.1, 0.6, 0.7], 0.7)


def test_when_all_fall_silent_a_step_returns_and_later_ones_allow_for_slower_work(turn):
    turn(0.01, 0.01)
    assert turn(5, 5) == ([], pytest.approx(1.1))
    assert turn(5, 5) == ([5, 5], 5)
