"""The wireless downlink of §I-B: least average power that keeps up with random arrivals.

Each slot the base station sees the channels and the new packets, and serves at most one user. The
controller knows no probabilities. A linear program that knows them all gives the optimum.

    python examples/wireless_downlink.py [FIGURE.png] [--slots N]
"""

import argparse
import itertools

import numpy as np
import scipy.optimize
from matplotlib.figure import Figure

import distopt

ARRIVAL_RATES = np.array([0.5, 0.7, 0.9])  # Poisson, in packets a slot
GAINS = np.array([0.5, 2.0, 6.0])  # each channel is bad, fair or good...
GAIN_ODDS = np.array([[0.5, 0.3, 0.2], [0.3, 0.4, 0.3], [0.2, 0.4, 0.4]])  # ...with these odds
POWERS = [0.5, 1.0, 2.0, 4.0]
USERS = len(ARRIVAL_RATES)

# The set P: stay silent, or give one user one of the powers.
P = np.vstack([np.zeros(USERS), *(power * np.eye(USERS) for power in POWERS)])
STATES = np.array(list(itertools.product(range(len(GAINS)), repeat=USERS)))
STATE_ODDS = GAIN_ODDS[np.arange(USERS), STATES].prod(axis=1)
RATES = np.log2(1 + GAINS[STATES][:, None, :] * P)  # μ(p, S), by state, choice and user


def simulate(V, slots, seed=0):
    """The controller after a run, and the mean number of packets waiting."""
    rng = np.random.default_rng(seed)
    states = rng.choice(len(STATES), size=slots, p=STATE_ODDS)
    arrivals = rng.poisson(ARRIVAL_RATES, size=(slots, USERS))

    controller = distopt.Controller(V, at_most=np.zeros(USERS))
    power, backlog = P.sum(axis=1), 0.0
    for S, a in zip(states, arrivals, strict=True):
        controller.choose(np.column_stack([power, a - RATES[S]]))  # (11)
        backlog += controller.Q.sum()  # here the virtual queues are the real ones
    return controller, backlog / slots


def least_power():
    """(15) to (17), as a linear program in the odds of each choice in each channel state."""
    return scipy.optimize.linprog(
        np.outer(STATE_ODDS, P.sum(axis=1)).ravel(),
        A_ub=-(STATE_ODDS[:, None, None] * RATES).reshape(-1, USERS).T,
        b_ub=-ARRIVAL_RATES,
        A_eq=np.kron(np.eye(len(STATES)), np.ones(len(P))),
        b_eq=np.ones(len(STATES)),
    ).fun


def drift_constant():
    """B of (28): the most that any policy can make ½E‖a − μ‖². A Poisson variance is its mean."""
    worst = ((ARRIVAL_RATES - RATES) ** 2).sum(axis=2).max(axis=1)
    return (ARRIVAL_RATES.sum() + STATE_ODDS @ worst) / 2


def plot(path, Vs, backlogs, powers, optimum):
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.semilogx(backlogs, powers, "o-", label="drift-plus-penalty")
    axes.axhline(optimum, color="black", linestyle="--", label="optimum, from the linear program")
    for V, *point in zip(Vs, backlogs, powers, strict=True):
        axes.annotate(f"V = {V}", point, xytext=(4, 6), textcoords="offset points")
    axes.set(xlabel="average backlog (packets)", ylabel="average power")
    axes.margins(0.18, 0.1)
    axes.legend()
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("figure", nargs="?", help="where to draw power against backlog")
    parser.add_argument("--slots", type=int, default=100_000)
    arguments = parser.parse_args()

    optimum, B = least_power(), drift_constant()
    print(f"The least possible power is {optimum:.4f}, and B is {B:.2f}.")
    print("    V    power   excess      B/V  backlog  violation")
    Vs, backlogs, powers = [1, 2, 5, 10, 20, 50, 100], [], []
    for V in Vs:
        controller, backlog = simulate(V, arguments.slots)
        power = controller.averages[0]
        print(
            f"{V:5} {power:8.4f} {power - optimum:8.4f}",
            f"{distopt.theorem.objective_bound(B=B, V=V):8.4f}",
            f"{backlog:8.1f} {controller.violation_bound.max():10.1e}",
        )
        backlogs.append(backlog)
        powers.append(power)
    if arguments.figure:
        plot(arguments.figure, Vs, backlogs, powers, optimum)


if __name__ == "__main__":
    main()
