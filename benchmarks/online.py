"""The Controller's speed, the cost of a linprog slot, and how many random programs it proves.

    python -m benchmarks.online [controller] [linprog] [proofs]

Every time is the best of five repeats, in CPU time on one thread.
"""

import sys
import time
import timeit
from functools import partial

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import distopt
from tests.online.random_programs import DISGUISES, FAMILIES, draw


def seconds(action, number=1):
    return min(timeit.repeat(action, timer=time.process_time, number=number, repeat=5)) / number


def controller(rng):
    print("Controller                                      decisions a second (target: 50,000)")
    for count, constraints in [(4, 2), (16, 4), (100, 10)]:
        options = rng.normal(size=(count, 1 + constraints))
        limits = np.zeros(constraints // 2)
        subject = distopt.Controller(10, at_most=limits, equals=limits)
        calls = {"choose, array": partial(subject.choose, options)}
        if count == 4:
            calls["choose, lists"] = partial(subject.choose, options.tolist())
        for name, call in calls.items():
            rate = 1 / seconds(call, number=10_000)
            print(f"  {name}: {count:3} options, {constraints:2} constraints {rate:14,.0f}")


def linprog(rng):
    print("\nlinprog      rows   columns    nonzeros   µs a slot   ns a nonzero")
    # First a growing matrix with ten entries a row, then a fixed one that fills up.
    shapes = [(10**3, 10), (10**4, 10), (10**5, 10), (10**4, 30), (10**4, 100), (10**4, 300)]
    nonzeros, times = [], []
    for size, per_row in shapes:
        A = sparse.random_array(
            (size, size), density=per_row / size, format="csr", random_state=rng
        )
        solve = partial(
            distopt.linprog, -rng.random(size), A, A @ rng.random(size), bounds=(0, 1), V=10
        )
        # The difference between two lengths of run leaves out the reading of the input.
        extra = max(100, 10**7 // A.nnz)
        short, long = (seconds(partial(solve, max_slots=slots)) for slots in (1, 1 + extra))
        slot = (long - short) / extra
        print(f"{size:17,} {size:9,} {A.nnz:11,} {slot * 1e6:11,.0f} {slot * 1e9 / A.nnz:14.2f}")
        nonzeros.append(A.nnz)
        times.append(slot)
    slope = np.polyfit(np.log(nonzeros), np.log(times), 1)[0]
    print(f"The slope of log time against log nonzeros is {slope:.2f}; proportional is 1.")


def proofs(rng, draws=5):
    """Wrong means called optimal while over 1% from HiGHS's optimum, or a bound above it."""
    print("\nlinprog's defaults   programs   proved   wrong   median slots   most slots")
    everything = []
    for family in FAMILIES:
        runs = []
        for disguise in DISGUISES * draws:
            program, optimum = draw(family, *disguise, seed=rng)
            result = distopt.linprog(**program)
            size = max(1, abs(optimum))
            is_off = result.success and abs(result.fun - optimum) > 0.01 * size
            is_wrong = is_off or result.bound > optimum + 1e-9 * size
            runs.append((result.success, is_wrong, result.slots))
        print_proofs(family.__name__, runs)
        everything += runs
    print_proofs("all", everything)


def print_proofs(name, runs):
    proved, wrong, slots = np.transpose(runs)
    counts = f"{len(runs):8} {proved.sum():8} {wrong.sum():7}"
    print(f"  {name:18} {counts} {np.median(slots):14,.0f} {slots.max():12,}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (controller, linprog, proofs)}
    with threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            parts[name](np.random.default_rng(0))
