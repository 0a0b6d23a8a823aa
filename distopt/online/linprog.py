"""`linprog`: run the threshold rule of §V-C, and say what the run has shown."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from distopt.limits import NO_LIMIT
from distopt.online.inputs import Floats, nonnegative, positive, whole_number
from distopt.online.linear_program import LinearProgram
from distopt.online.proofs import Proofs, WideBoxProofs
from distopt.online.scaling import Units
from distopt.online.steering import Steering
from distopt.online.threshold_rule import ThresholdRule
from distopt.online.tightening import Tightening

_TOL = 1e-2
_MAX_SLOTS = 100_000
# What a miss gains is only estimated, so the defaults, whose digits are cheap, go for one more.
_MARGIN = 0.1

Status = Literal["optimal", "infeasible", "slot_limit"]


@dataclass(frozen=True, eq=False)
class LinprogResult:
    """What `linprog` found.

    Attributes:
        status: ``optimal`` if ``violation`` and the relative gap between ``value`` and ``bound``
            are within ``tol``; ``infeasible`` if that was proved; otherwise ``slot_limit``.
        message: the same in a sentence, with what to try next.
        x: the time average of the decisions, which is always within the bounds.
        value: c·x. It can be below the optimum, since x can miss the constraints a little.
        violation: the worst row's miss at x, over the largest of 1 and the row's two sides.
        bound: a proven lower bound on the optimum; infinite if there is no feasible point.
        prices: the multipliers, of the rows of A_ub and then A_eq, that prove ``bound``.
        slots: how many slots were run.
        V, Q, Z: the final weight and queues. Q/V and Z/V estimate the multipliers too.
    """

    status: Status
    message: str
    x: Floats
    value: float
    violation: float
    bound: float
    prices: Floats
    slots: int
    V: float
    Q: Floats
    Z: Floats

    @property
    def fun(self) -> float:
        """scipy's name for ``value``."""
        return self.value

    @property
    def success(self) -> bool:
        """Whether ``status`` is ``optimal``, as in scipy."""
        return self.status == "optimal"


def linprog(
    c: ArrayLike,
    A_ub: Any = None,
    b_ub: ArrayLike | None = None,
    A_eq: Any = None,
    b_eq: ArrayLike | None = None,
    bounds: Any = (0, None),
    *,
    V: float | None = None,
    max_slots: int | None = None,
    tol: float | None = None,
) -> LinprogResult:
    """Minimise c·x subject to A_ub x ≤ b_ub, A_eq x = b_eq and finite bounds, with no solver.

    The first six arguments are those of `scipy.optimize.linprog`, and the matrices may be sparse.
    A slot costs one product with them and one with their transposes.

    Args:
        V: the paper's weight. If given, §V-C runs to the letter and x averages every slot. If not,
            the program is scaled, V is steered, the slots run over a window of the box that closes
            on the answer, and x averages the latest of them. Bounds may then be as wide as 1e30.
        max_slots: the most slots to run; 100,000 by default.
        tol: the relative accuracy at which to stop; 0 runs every slot. It is 0.01 by default, and
            if ``V`` and ``max_slots`` are both given, that default is checked only at the end.
    """
    program = LinearProgram.read(c, A_ub, b_ub, A_eq, b_eq, bounds)
    stops_early = tol != 0 if tol is not None else V is None or max_slots is None
    tol = _TOL if tol is None else nonnegative(tol, "tol")
    max_slots = _MAX_SLOTS if max_slots is None else whole_number(max_slots, "max_slots", 1)

    if V is None:
        tightening = Tightening(program)
        units = Units.of(program, tightening.tight)
        steering = Steering(program, tightening.tight, units)
        rule, stretches, goal = steering.rule, steering.stretches(max_slots), _MARGIN * tol
        proofs: Proofs = WideBoxProofs(program, tightening, units)
    else:
        rule = ThresholdRule(program, positive(V, "V"))
        stretches, goal, proofs = rule.stretches(max_slots), tol, Proofs(program)

    for averages in stretches:
        # After the last stretch the best bound is wanted, whether or not it closes the gap.
        proofs.weigh(rule, averages, tol if rule.slots < max_slots else np.inf)
        if stops_early and (proofs.error <= goal or proofs.bound == np.inf):
            break

    x, bound, prices, slots = averages.x, proofs.bound, proofs.prices, rule.slots
    status, message = _verdict(bound, proofs.error, tol, slots, V)
    if status != "infeasible" and V is None:
        message += _warning_of_no_end(program, x)
    Q, Z = np.split(rule.queues, [program.K])
    value, violation = float(program.c @ x), program.violation(x)
    return LinprogResult(status, message, x, value, violation, bound, prices, slots, rule.V, Q, Z)


def _verdict(
    bound: float, error: float, tol: float, slots: int, V: float | None
) -> tuple[Status, str]:
    if bound == np.inf:
        return "infeasible", (
            "No x within the bounds meets the constraints: "
            "their sum, weighted by prices, fails everywhere."
        )
    if error <= tol:
        return "optimal", f"The violation and the gap are within {tol:g} after {slots:,} slots."
    advice = "" if V is None else ", change V or leave it out"
    return "slot_limit", (
        f"After {slots:,} slots the accuracy shown is {error:.2g}, not {tol:g}: "
        f"raise max_slots{advice}, or tighten the bounds."
    )


def _warning_of_no_end(program: LinearProgram, x: Floats) -> str:
    ends = np.where(x > 0, program.high, program.low)
    is_far_out = (np.abs(ends) >= NO_LIMIT) & (np.abs(x - ends) <= np.abs(ends) / 2)
    if not (far_out := np.flatnonzero(is_far_out)).size:
        return ""
    i = far_out[0]
    return (
        f" x[{i}] has run out to its bound of {ends[i]:g}. "
        "If that stands for infinity, the program is unbounded."
    )
