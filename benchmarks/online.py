"""The Controller's decisions a second, and the cost of a linprog slot against the nonzeros.

    python benchmarks/online.py

Every figure is the best of five repeats, in CPU time on one thread.
"""

import time
import timeit
from functools import partial

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import distopt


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


if __name__ == "__main__":
    with threadpool_limits(1):
        controller(np.random.default_rng(0))
        linprog(np.random.default_rng(0))
