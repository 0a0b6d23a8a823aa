"""A projection for 100 hosts, from costs measured on this one: python -m benchmarks.projection

With one actor a host, m nodes an actor, and a one-way delay L, an admm slot is modelled as

    m·solve + PEERS·message + L + (HOSTS·check + 2L) / SLOTS_A_CHECK.
"""

import time
from contextlib import closing

import numpy as np

from benchmarks.common import header, row, timed
from distopt.cluster.links import Links
from tests.reference.workloads import ev_charging

HOSTS, PEERS, SLOTS_A_CHECK = 100, 8, 10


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


def check_seconds(actors: int = 8) -> float:
    """The driver's CPU time for each actor at a check."""
    with ev_charging(actors).problem() as problem:
        problem.solve(tol=0, max_slots=10)
        began = time.process_time()
        result = problem.solve(tol=0, max_slots=390)
        return (time.process_time() - began) / len(result.history) / actors


if __name__ == "__main__":
    solve, message, check = solve_seconds(), message_seconds(), check_seconds()
    header("Measured", "A local solve", "A message", "A check, for each actor")
    row("", *(f"{1e6 * seconds:,.0f} µs" for seconds in (solve, message, check)))

    delays = {"one data centre, L = 0.1 ms": 1e-4, "a continent, L = 20 ms": 2e-2}
    header("Projected slot on 100 hosts", *delays, "On one core")
    for m in (1, 100, 1000):
        slots = [
            m * solve + PEERS * message + L + (HOSTS * check + 2 * L) / SLOTS_A_CHECK
            for L in delays.values()
        ]
        row(f"{HOSTS * m:,} vehicles", *(f"{1e3 * s:,.0f} ms" for s in [*slots, HOSTS * m * solve]))
