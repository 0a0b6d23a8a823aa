"""When ADMM restarts from its newest point, and with what care its nodes then solve."""

import numpy as np

from distopt.methods.admm.estimate import ROUNDING, Estimate
from distopt.methods.admm.memory import AdmmMemory
from distopt.methods.admm.weights import Weights
from distopt.methods.commands import Nodes

_SHORTEST_EPOCH = 10  # slots: fewer show too little movement to set the weights by
# The three rules by which restarted first-order solvers for linear programs, such as PDLP, go.
# The distance from a fixed point, as a share of the epoch's first, has fallen far; or it has fallen
# some way and turned; or the epoch has lasted this share of the whole run.
_SUFFICIENT, _NECESSARY, _LONGEST_EPOCH = 0.2, 0.8, 0.3
# Precise local solves take half as long again, so they wait until their noise may matter: the
# breach is small, and either tol is below what plain solves reach or the run has proved slow.
_NEAR, _PLAIN_TOL, _SLOW = 1e-3, 1e-4, 100


def ends_epoch(memory: AdmmMemory, age: int, estimate: Estimate) -> bool:
    if age < memory.epoch_start + _SHORTEST_EPOCH:
        return False
    residual, first = estimate.residual**0.5, estimate.first_residual**0.5
    is_due = (
        residual <= _SUFFICIENT * first
        or memory.last_residual < residual <= _NECESSARY * first
        or age - memory.epoch_start > _LONGEST_EPOCH * age
    )
    memory.last_residual = residual
    if is_due:
        memory.epoch_start, memory.last_residual = age, np.inf
    return is_due


def restart(
    nodes: Nodes, memory: AdmmMemory, age: int, estimate: Estimate, unit: float, tol: float
) -> None:
    """``unit`` is about the size of one node's cost."""
    moves = nodes.ask(Weights.find_moves)
    if moves.total > ROUNDING * unit:
        nodes.tell(Weights.rebalance, moves.total / moves.moved, memory.first_rho)
    precise = tol > 0 and estimate.breach < _NEAR and (tol < _PLAIN_TOL or age >= _SLOW)
    # Rounded, so that a node whose weights stay the same can keep its solver as it is.
    nodes.tell(Weights.restart, float(2 ** np.round(np.log2(unit))), precise)
