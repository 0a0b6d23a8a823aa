"""A projection for 100 hosts, from costs measured on this one: python -m benchmarks.projection

With one actor a host, m nodes an actor, and a one-way delay L, an admm slot is modelled as

    m·solve + PEERS·message + L + (call + 2L + PASSES·pass) / SLOTS_A_CHECK,
    pass = DEPTH·(message + L) + PEERS·message.
"""

from contextlib import closing

import numpy as np

from benchmarks.common import header, row, timed
from distopt.cluster.links import Links
from tests.reference.workloads import ev_charging

HOSTS, PEERS, SLOTS_A_CHECK = 100, 8, 10
DEPTH = 4  # changes of host on the longest way down the spanning tree
PASSES = 4  # the command down, each channel up and down, and the figures up


def solve_seconds() -> float:
    """One vehicle's share of a slot, with the checks' work at the node."""
    result = ev_charging(400).problem().solve(tol=0, max_slots=200, backend="inprocess")
    return result.stats.solve_seconds / result.slots / 400


def message_seconds() -> float:
    """To send 24 numbers and receive them, encrypted, over loopback."""
    with closing(Links(0, run=1)) as a, closing(Links(1, run=1)) as b:
        at_a = a.listen("127.0.0.1", None, {1: b.public_key})
        at_b = b.listen("127.0.0.1", None, {0: a.public_key})
        a.dial({1: at_b})
        b.dial({0: at_a})

        def there_and_back() -> None:
            a.send(1, np.zeros(24))
            b.send(0, b.receive(0))
            a.receive(1)

        there_and_back()
        return timed(there_and_back, 5000) / 2


def call_seconds() -> float:
    """A whole check on one actor with next to no work, and so mostly the driver's call to it."""
    with ev_charging(2).problem() as problem:
        problem.solve(tol=0, max_slots=10, actors=1)
        result = problem.solve(tol=0, max_slots=2000, actors=1)
    return result.stats.check_seconds / len(result.history)


if __name__ == "__main__":
    solve, message, call = solve_seconds(), message_seconds(), call_seconds()
    header("Measured", "A local solve", "A message", "The driver's call at a check")
    row("", *(f"{1e6 * seconds:,.0f} µs" for seconds in (solve, message, call)))

    def slot(m: int, L: float) -> float:
        check = call + 2 * L + PASSES * (DEPTH * (message + L) + PEERS * message)
        return m * solve + PEERS * message + L + check / SLOTS_A_CHECK

    delays = {"one data centre, L = 0.1 ms": 1e-4, "a continent, L = 20 ms": 2e-2}
    header("Projected slot on 100 hosts", *delays, "On one core")
    for m in (1, 100, 1000):
        slots = [*(slot(m, L) for L in delays.values()), HOSTS * m * solve]
        row(f"{HOSTS * m:,} vehicles", *(f"{1e3 * seconds:,.1f} ms" for seconds in slots))
