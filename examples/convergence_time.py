"""Theorem 1, measured on a problem with an equality, where no Slater point can exist.

    minimise x1 + 2 x2 + 4 x3  subject to  x1 + x2 + x3 = 1.7,  2 x1 + x2 ≤ 2.1,  0 ≤ x ≤ 1

Nothing is random, so with V = 1/ε the bounds (31) and (37) must hold at every slot of the run.

    python examples/convergence_time.py [FIGURE.png] [--largest-V N]
"""

import argparse
import itertools

import numpy as np
import scipy.optimize
from matplotlib.figure import Figure

import distopt
from distopt import theorem

COST, G, C, W, D = [1, 2, 4], [2, 1, 0], 2.1, [1, 1, 1], 1.7
# A linear function is least at a corner of the box, so those are the options: rows (y0, y1, w1).
OPTIONS = np.array(list(itertools.product([0, 1], repeat=3))) @ np.transpose([COST, G, W])
B = ((OPTIONS[:, 1:] - [C, D]) ** 2).sum(axis=1).max() / 2  # (19) and (28)

EXACT = scipy.optimize.linprog(COST, [G], [C], [W], [D], bounds=(0, 1))
MU_NORM = np.hypot(EXACT.ineqlin.marginals[0], EXACT.eqlin.marginals[0])


def measure(V):
    """Each slot's objective error and violation, until (37) keeps the violation under ε."""
    controller = distopt.Controller(V, at_most=[C], equals=[D])
    averages = []
    for _ in range(theorem.slots_needed(B=B, mu_norm=MU_NORM, V=V, violation=1 / V)):
        controller.choose(OPTIONS)
        averages.append(controller.averages)
    y0, y1, w1 = np.transpose(averages)
    return y0 - EXACT.fun, np.maximum(y1 - C, np.abs(w1 - D))


def bounds(V, slots):
    """(31), and (37) at each slot."""
    t = np.arange(1, slots + 1)
    return theorem.objective_bound(B=B, V=V), theorem.violation_bound(
        B=B, mu_norm=MU_NORM, V=V, t=t
    )


def convergence_time(V, error, violation):
    """The slot from which (7) and (8) hold for good, with Bε and ε as their O(ε)."""
    return np.flatnonzero((error > B / V) | (violation > 1 / V))[-1] + 2


def plot(path, runs, times, slope):
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    for V in list(runs)[::2]:
        error, violation = runs[V]
        t = np.arange(1, len(error) + 1)
        error_bound, violation_bound = bounds(V, len(t))
        (line,) = left.semilogx(t, error, label=f"ε = 1/{V}")
        left.axhline(error_bound, color=line.get_color(), linestyle="--")
        middle.loglog(t, violation, t, violation_bound, "--", color=line.get_color())
    left.set(xlabel="slot", title="Objective error, and (31) dashed")
    left.set_yscale("symlog", linthresh=0.1)
    left.legend(loc="center left")
    middle.set(xlabel="slot", title="Violation, and (37) dashed")
    right.loglog(list(runs), times, "ko-", label=f"measured: slope {slope:.2f}")
    right.loglog(list(runs), [len(e) for e, _ in runs.values()], "k--", label="theorem: slope 2")
    right.set(xlabel="1/ε", title="Slots to converge")
    right.set_xticks(list(runs), [str(V) for V in runs])
    right.set_xticks([], minor=True)
    right.legend()
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("figure", nargs="?", help="where to draw the runs and their bounds")
    parser.add_argument("--largest-V", type=int, default=128, choices=[16, 32, 64, 128, 256])
    arguments = parser.parse_args()

    print(f"The optimum is {EXACT.fun:.3f}, B is {B:.3f}, and ‖μ‖ is {MU_NORM:.3f}.")
    print("  1/ε    slots  theorem's  worst error/(31)  worst violation/(37)")
    runs = {2**k: measure(2**k) for k in range(3, arguments.largest_V.bit_length())}
    times = [convergence_time(V, *run) for V, run in runs.items()]
    for (V, (error, violation)), time in zip(runs.items(), times, strict=True):
        error_bound, violation_bound = bounds(V, len(error))
        print(
            f"{V:5} {time:8} {len(error):10} {error.max() / error_bound:17.3f}",
            f"{(violation / violation_bound).max():21.3f}",
        )
    slope = np.polyfit(np.log(list(runs)), np.log(times), 1)[0]
    print(f"The slope of log slots against log 1/ε is {slope:.2f}; the theorem's is 2.")
    if arguments.figure:
        plot(arguments.figure, runs, times, slope)


if __name__ == "__main__":
    main()
