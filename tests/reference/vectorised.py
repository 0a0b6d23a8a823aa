"""Models with blocks, as people write them for a central solve: one array for all the blocks."""

import cvxpy as cp
import numpy as np


def vehicles(count=40, hours=24, feeder_kw=None, has_batteries=False):
    """Only the feeder's rows, one an hour, tie the vehicles together."""
    rng = np.random.default_rng(0)
    power = cp.Variable((count, hours), name="power", nonneg=True)
    tariff = 1 + 0.5 * np.cos(np.linspace(0, 2 * np.pi, hours))
    need = hours * rng.uniform(0.5, 1.5, count)
    feeder = cp.sum(power, axis=0) <= (1.3 * count if feeder_kw is None else feeder_kw)
    constraints = [feeder, power <= rng.uniform(3, 7, (count, 1))]
    if has_batteries:
        stored = cp.Variable((count, hours + 1), name="stored")
        constraints += [stored[:, 0] == 0, cp.diff(stored, axis=1) == power, stored[:, -1] >= need]
    else:
        constraints.append(cp.sum(power, axis=1) == need)
    return cp.Problem(
        cp.Minimize(cp.sum(power @ tariff) + 0.05 * cp.sum_squares(power)), constraints
    )


def two_stage(scenarios=30, plants=6):
    """Only the capacities, which are chosen before the demand is known, tie the scenarios."""
    rng = np.random.default_rng(0)
    capacity = cp.Variable(plants, name="capacity", nonneg=True)
    made = cp.Variable((scenarios, plants), name="made", nonneg=True)
    unmet = cp.Variable(scenarios, name="unmet", nonneg=True)
    running = made @ np.linspace(1, 4, plants) + 20 * unmet
    cost = np.linspace(3, 1, plants) @ capacity + cp.sum(running) / scenarios
    constraints = [
        cp.sum(capacity) <= 2 * plants,
        made <= rng.uniform(0.5, 1, made.shape) @ cp.diag(capacity),
        cp.sum(made, axis=1) + unmet == plants * rng.uniform(0.5, 2, scenarios),
    ]
    return cp.Problem(cp.Minimize(cost), constraints)
