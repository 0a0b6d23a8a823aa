"""``--check``: the answer beside that of one central cvxpy solve."""

from collections import Counter

import cvxpy as cp
import numpy as np

from distopt.model.packing import dense
from distopt.result import Result


def compare(result: Result, central: cp.Problem) -> str:
    named = [(variable.name(), variable) for variable in central.variables()]
    uses = Counter(name for name, _ in named)  # a repeated name is no sure match
    ours = [(name, v) for name, v in named if name in result.common and uses[name] == 1]
    try:
        central.solve(solver=cp.HIGHS if central.is_mixed_integer() else cp.CLARABEL)
    except cp.SolverError as error:
        return f"Central cvxpy solve: failed ({error})"
    if central.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return f"Central cvxpy solve: {central.status}"
    optimum = float(central.value)
    difference = abs(result.value - optimum)
    relative = f", relative {difference / abs(optimum):.1e}" if optimum else ""
    lines = [
        f"Central cvxpy solve: {central.status}",
        f"  value: distopt {result.value:.8g}, central {optimum:.8g}, "
        f"difference {difference:.1e}{relative}",
    ]
    for name, variable in ours[:5]:
        here, there = result.common[name], dense(variable.value)
        if here.shape == there.shape:
            shown = f"distopt {_brief(here)}, central {_brief(there)}, " if here.size <= 4 else ""
            lines.append(
                f"  {ascii(name)[1:-1]}: {shown}largest difference {np.abs(here - there).max():.1e}"
            )
    return "\n".join(lines)


def _brief(value: np.ndarray) -> str:
    return np.array2string(value.ravel() if value.ndim else value, precision=4, suppress_small=True)
